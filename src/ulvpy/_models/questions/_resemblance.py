"""Whether a sample, or a pair, looks as if it had the other group's label (equation 27)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._compare import SampleLevels
from ..._design import Model
from ..._utils.tuning import TUNING

_TELLING_T = 2.0  # Genes weigh by how far their t lies beyond this.
_LEAST_EVIDENCE = 100  # as from one gene with a t of 5
_MOST_GENES = 2000
_FEWEST_UNITS = 5


class Resemblance(NamedTuple):
    """For each sample. Both samples of a pair get the pair's values."""

    score: np.ndarray  # 0 is typical of its own group and 1 of the other; NaN where the groups cannot be told apart
    is_checked: np.ndarray  # the rest lie clearly apart, so that a wrong label would show
    is_suspect: np.ndarray  # and it lies with the other group
    is_plain: np.ndarray  # and they lie so far apart that little doubt is left


def resemblance(levels: SampleLevels, model: Model) -> Resemblance:
    """Place each unit on the axis between the groups, which is learnt without it."""
    unplaced = Resemblance(np.full(len(model.x), np.nan), *np.zeros((3, len(model.x)), bool))
    units = _units(model)
    if units is None:
        return unplaced
    coding, x, towards_other = units
    y = coding @ levels.metric
    prior = levels.cell_variance * np.mean(levels.per_cell) + TUNING.typical_variance * levels.slope**2
    prior *= coding.power(2).sum() / len(x)
    if y.shape[1] > _MOST_GENES:  # The genes that vary most beyond their noise, whatever the labels.
        variation = np.einsum("ug,ug->g", y, y) / np.maximum(prior, 1e-300)
        genes = variation >= np.partition(variation, -_MOST_GENES)[-_MOST_GENES]
        y, prior = y[:, genes], prior[genes]
    positions = _left_out_positions(y, x, prior) * towards_other
    if not np.isfinite(positions).any():
        return unplaced
    # A wrong label spoils the axis for all the others. So they are placed again without the most suspect unit.
    others = np.arange(len(positions)) != np.nanargmax(positions)
    if np.nanmax(positions) > 0.5 and np.linalg.matrix_rank(x[others]) == x.shape[1]:
        positions[others] = _left_out_positions(y[others], x[others], prior) * towards_other[others]
    placed = positions[others & np.isfinite(positions)]
    if len(placed) < _FEWEST_UNITS - 1:
        return unplaced

    # Genes that were chosen by chance put every unit half way. Real differences put the others well before that.
    typical = np.median(placed)
    margin = (0.5 - typical) / max(1.4826 * np.median(np.abs(placed - typical)), 0.05)
    if margin <= 2:
        return unplaced
    score = unplaced.score.copy()
    unit, sample = coding.nonzero()
    score[sample] = (positions[unit] - typical) / (1 - 2 * typical)
    is_checked = np.isfinite(score) & (margin > 3) & (np.sum(placed > 0.5) <= len(placed) // 8)
    is_suspect = is_checked & (score > 0.75)
    return Resemblance(score, is_checked, is_suspect, is_suspect & (margin > 5))


def _units(model: Model) -> tuple[sparse.csr_array, np.ndarray, np.ndarray] | None:
    """Units × samples coding, the units' design with the tested column first, and the other group's direction.

    A unit is a sample, or where most subjects are in both groups, a subject's difference between them.
    """
    tested = model.x[:, model.tested.start]
    if model.n_tested > 1 or len(np.unique(tested.round(9))) != 2:
        return None
    is_case = tested > tested.mean()
    n_cases, n_controls = (np.bincount(model.subject, side) for side in (is_case, ~is_case))
    in_both = (n_cases > 0) & (n_controls > 0)
    if in_both.mean() > 0.5:
        signs = np.where(is_case, 1, -1) / np.where(is_case, n_cases[model.subject], n_controls[model.subject])
        coding = sparse.csr_array((signs, (model.subject, np.arange(len(signs)))))[np.flatnonzero(in_both)]
        towards_other = np.full(in_both.sum(), -0.5)  # Swapping a pair takes its difference from 1 to -1.
    else:
        coding, towards_other = sparse.eye_array(len(tested), format="csr"), np.where(is_case, -1.0, 1.0)
    x = coding @ np.column_stack([tested, np.delete(model.x, model.tested, axis=1)])
    x = x[:, np.abs(x).max(axis=0) > 1e-9]
    if len(x) < max(_FEWEST_UNITS, x.shape[1] + 3):
        return None
    return coding, x, towards_other


def _left_out_positions(y: np.ndarray, x: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Each unit's residual from a fit without it, in units of that fit's effect, averaged over the telling genes."""
    inverse = np.linalg.pinv(x)
    leverage = np.einsum("uc,cu->u", x, inverse)[:, None]
    coefficients = inverse @ y
    residuals = y - x @ coefficients
    freedom = np.where(leverage < 1 - 1e-6, 1 - leverage, np.nan)
    left_out = residuals / freedom
    effects = coefficients[0] - inverse[0][:, None] * left_out
    squares = np.sum(residuals**2, axis=0) - residuals * left_out
    prior_df = TUNING.weak_prior_df
    variances = (squares.clip(min=0) + prior_df * prior) / (len(x) - x.shape[1] - 1 + prior_df) + 1e-300
    t = effects / np.sqrt(variances * (np.sum(inverse[0] ** 2) + inverse[0][:, None] ** 2 / freedom))
    weights = np.sign(t) * np.maximum(np.abs(t) - _TELLING_T, 0) ** 2 / np.sqrt(variances)
    gaps = np.sum(weights * effects, axis=1)
    evidence = np.sum(weights**2 * variances, axis=1)
    return np.sum(weights * left_out, axis=1) / np.where(evidence > _LEAST_EVIDENCE, gaps, np.nan)
