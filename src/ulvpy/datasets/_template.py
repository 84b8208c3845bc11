"""Parameters of the count model, estimated from real counts and resampled."""

from __future__ import annotations

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._utils.in_memory import cells_by_label, whole_counts
from .._utils.messages import listing, warn
from ._zinb import POISSON_OVERDISPERSION, Parameters

_MIN_CELLS = 10
_DEPTH_BINS = 10
_BISECTIONS = 12
# Beyond this, clipping the normal of equation 7 would visibly shrink its variance.
_MAX_VARIABILITY = 0.3


def resample(
    like: AnnData, sample_key: str, n_subjects: int, n_genes: int, n_cells: int, rng: np.random.Generator
) -> tuple[np.ndarray, Parameters, np.ndarray]:
    """Draw the real gene that each simulated one takes after, the parameters, and the depths of the cells."""
    counts, subjects, totals = _usable_part(like, sample_key)
    used = np.zeros(len(totals))
    used[np.concatenate(subjects)] = 1
    depths = totals / totals[np.concatenate(subjects)].mean()
    # A detected gene is repeated only when all have been used.
    genes = np.resize(rng.permutation(np.flatnonzero(used @ counts)), n_genes)

    distinct, columns = np.unique(genes, return_inverse=True)
    estimates = np.stack([estimate(counts[rows][:, distinct], depths[rows]) for rows in subjects], axis=1)
    # Each subject and gene takes the estimates of a random real subject. That is drawn anew for every gene and blind
    # to the condition, so no real effect survives.
    sources = rng.integers(len(subjects), size=(n_subjects, n_genes))
    relative_depths = np.concatenate([depths[rows] / depths[rows].mean() for rows in subjects])
    return genes, Parameters(*estimates[:, sources, columns]), rng.choice(relative_depths, n_cells)


def _usable_part(like: AnnData, sample_key: str) -> tuple[sparse.csr_array, list[np.ndarray], np.ndarray]:
    """Check a user's data. Give its counts, the rows of each subject that estimates can rest on, and all totals."""
    advice = "If they are in a layer, pass `AnnData(adata.layers['counts'], obs=adata.obs, var=adata.var)`."
    counts = whole_counts(like, None, f"raw counts are needed. {advice}", "like")
    labelled, unlabelled = cells_by_label(like, sample_key, "like")
    totals = counts @ np.ones(counts.shape[1])
    subjects = {label: rows[totals[rows] > 0] for label, rows in labelled.items()}
    kept = [rows for rows in subjects.values() if len(rows) >= _MIN_CELLS]
    if len(kept) < 2:
        raise ValueError(
            f"like.obs[{sample_key!r}] must name at least 2 subjects with {_MIN_CELLS} or more cells that "
            f"have counts, but {len(kept)} of its {len(subjects)} do."
        )
    notes = []
    if len(unlabelled):
        notes.append(f"Left out {len(unlabelled)} cell(s) of `like` with no label in {sample_key!r}.")
    if n_empty := np.count_nonzero(totals == 0):
        notes.append(f"Left out {n_empty} cell(s) of `like` with no counts.")
    if small := [label for label, rows in subjects.items() if len(rows) < _MIN_CELLS]:
        notes.append(f"Left out subjects of `like` with fewer than {_MIN_CELLS} cells: {listing(small)}.")
    warn(notes)
    return counts, kept, totals


def estimate(counts: sparse.csr_array, depths: np.ndarray) -> np.ndarray:
    """Match each gene's mean, variance and share of zeros in one subject; a row per parameter."""
    values = counts.data.astype(np.float64)

    def gene_sums(weights: np.ndarray) -> np.ndarray:
        return np.bincount(counts.indices, weights, minlength=counts.shape[1])

    mean = gene_sums(values) / depths.sum()
    zero_share = 1 - gene_sums(values > 0) / len(depths)
    # E[Y(Y - 1)] / E[Y]² is 1 for Poisson counts, and (1 + excess) / (1 - z) under the model.
    factorial_moment = gene_sums(values * (values - 1)) / (depths**2).sum()
    ratio = np.maximum(np.divide(factorial_moment, mean**2, out=np.ones_like(mean), where=mean > 0), 1)

    # With those two moments fixed, the share of zeros rises with z.
    typical_depths = np.array([part.mean() for part in np.array_split(np.sort(depths), _DEPTH_BINS)])
    dropout, ceiling = np.zeros_like(mean), 1 - 1 / ratio
    for _ in range(_BISECTIONS):
        trial = (dropout + ceiling) / 2
        excess = np.maximum(ratio * (1 - trial) - 1, POISSON_OVERDISPERSION)
        log_zero = -np.log1p(np.outer(typical_depths, excess * mean / (1 - trial))) / excess
        too_few = trial + (1 - trial) * np.exp(log_zero).mean(axis=0) < zero_share
        dropout, ceiling = np.where(too_few, trial, dropout), np.where(too_few, ceiling, trial)

    # Counts reveal only the product (1 + σ²/μ²)(1 + 1/φ) = 1 + excess, so the two share it.
    excess = np.maximum(ratio * (1 - dropout) - 1, 0)
    variability = np.minimum(np.sqrt(np.sqrt(1 + excess) - 1), _MAX_VARIABILITY)
    overdispersion = np.maximum((1 + excess) / (1 + variability**2) - 1, POISSON_OVERDISPERSION)
    return np.stack([mean / (1 - dropout), overdispersion, dropout, variability])
