"""Find samples that express genes which a fit without them says they should not (equation 28)."""

from __future__ import annotations

import numpy as np

from ..._compare import SampleLevels
from ..._design import Model
from ..._utils.tuning import TUNING

_SURPRISING_T = 3.0
# Cells of another type bring many genes that the rest hardly express, each with few counts. Those count from a lower t.
_FOREIGN_FOLD, _FOREIGN_T = 3.0, 1.0
_LARGEST_EXCESS = 4.0  # so that one private gene makes no outlier
_CHANCE = 0.003  # for each gene, so that a very tidy study does not make an outlier of little


def outlier_scores(levels: SampleLevels, model: Model, are_counts: bool) -> np.ndarray:
    """Each sample's excess of surprising genes, as a multiple of the typical sample's."""
    if are_counts:
        # On the scale of square roots, counting noise is the same at every level.
        y, mean = 2 * np.sqrt(levels.fold), levels.fold.mean(axis=0)
        noise = levels.per_count[:, None] + np.outer(levels.per_cell, levels.overdispersion * mean)
        variances = noise + TUNING.typical_variance * mean
    else:
        y = levels.metric
        variances = np.outer(levels.per_cell, levels.cell_variance) + 1e-300
        variances += TUNING.typical_variance * levels.slope**2
    weights = 1 / np.mean(variances / variances.mean(axis=0), axis=1)
    root = np.sqrt(weights)[:, None]
    hat = model.x @ np.linalg.pinv(model.x * root) * root.T
    freedom = 1 - np.diag(hat)[:, None]
    standardised = (y - hat @ y) / np.sqrt(variances * np.where(freedom > 1e-6, freedom, np.inf))
    squares = freedom * standardised**2
    others = (squares.sum(axis=0) - standardised**2).clip(min=0)
    scale = (others + TUNING.weak_prior_df) / (model.residual_df - 1 + TUNING.weak_prior_df)
    t = standardised / np.sqrt(np.maximum(scale, 1))
    if are_counts:  # A gene that is missing by chance says little, so only high levels count.
        is_foreign = levels.fold > _FOREIGN_FOLD * (levels.fold.sum(axis=0) - levels.fold) / (len(y) - 1)
        surprise = t - np.where(is_foreign, _FOREIGN_T, _SURPRISING_T)
    else:
        surprise = np.abs(t) - _SURPRISING_T
    excess = surprise.clip(0, _LARGEST_EXCESS).sum(axis=1)
    typical = np.array([np.median(np.delete(excess, sample)) for sample in range(len(excess))])
    return excess / (typical + _CHANCE * y.shape[1] + _LARGEST_EXCESS)
