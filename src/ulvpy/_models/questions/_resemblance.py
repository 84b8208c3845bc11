"""Whether a sample, or a pair, looks as if it had the other group's label (equation 27)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._compare import SampleLevels
from ..._design import Model

_PRIOR_DF, _TYPICAL_VARIANCE = 4, 0.03  # steady each gene's variance, as in the default's first guess
_TELLING_T = 2.0  # Genes weigh by how far their t lies beyond this.
_LEAST_EVIDENCE = 100  # as from one gene with a t of 5
_MOST_GENES = 2000
_FEWEST_UNITS = 5


class Resemblance(NamedTuple):
    """For each sample. Both samples of a pair get the pair's values."""

    score: np.ndarray  # 0 is typical of its own group and 1 of the other; NaN where the groups cannot be told apart
    is_plain: np.ndarray  # whether that leaves little doubt


def resemblance(levels: SampleLevels, model: Model) -> Resemblance:
    """Place each unit on the axis between the groups, which is learnt without it."""
    score, is_plain = np.full(len(model.x), np.nan), np.zeros(len(model.x), bool)
    units = _units(model)
    if units is None:
        return Resemblance(score, is_plain)
    coding, x, towards_other = units
    y = coding @ levels.metric
    prior = levels.cell_variance * np.mean(levels.per_cell) + _TYPICAL_VARIANCE * levels.slope**2
    prior *= np.mean(np.sum(coding**2, axis=1))
    if y.shape[1] > _MOST_GENES:  # The genes that vary most beyond their noise, whatever the labels.
        variation = np.einsum("ug,ug->g", y, y) / np.maximum(prior, 1e-300)
        genes = variation >= np.partition(variation, -_MOST_GENES)[-_MOST_GENES]
        y, prior = y[:, genes], prior[genes]
    positions = _left_out_positions(y, x, prior) * towards_other
    if not np.isfinite(positions).any():
        return Resemblance(score, is_plain)
    # A wrong label spoils the axis for all the others. So they are placed again without the most suspect unit.
    others = np.arange(len(positions)) != np.nanargmax(positions)
    if np.nanmax(positions) > 0.5 and np.linalg.matrix_rank(x[others]) == x.shape[1]:
        positions[others] = _left_out_positions(y[others], x[others], prior) * towards_other[others]
    placed = positions[others & np.isfinite(positions)]
    if len(placed) < _FEWEST_UNITS - 1:
        return Resemblance(score, is_plain)

    # Genes that were chosen by chance put every unit half way. Real differences put the others well before that.
    typical = np.median(placed)
    margin = (0.5 - typical) / max(1.4826 * np.median(np.abs(placed - typical)), 0.05)
    if margin > 2:
        unit_of = np.abs(coding).argmax(axis=0)
        score = np.where(coding.any(axis=0), (positions[unit_of] - typical) / (1 - 2 * typical), np.nan)
        is_plain = (score > 0.75) & (margin > 3) & (np.sum(placed > 0.5) <= len(placed) // 8)
    return Resemblance(score, is_plain)


def _units(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Units × samples coding, the units' design with the tested column first, and the other group's direction.

    A unit is a sample, or where most subjects are in both groups, a subject's difference between them.
    """
    tested = model.x[:, 1]
    if model.n_tested > 1 or len(np.unique(tested.round(9))) != 2:
        return None
    is_case = tested > tested.mean()
    members = model.subject == np.arange(model.subject.max() + 1)[:, None]
    cases, controls = members & is_case, members & ~is_case
    in_both = cases.any(axis=1) & controls.any(axis=1)
    if in_both.mean() > 0.5:
        cases, controls = cases[in_both], controls[in_both]
        coding = cases / cases.sum(axis=1, keepdims=True) - controls / controls.sum(axis=1, keepdims=True)
        towards_other = np.full(len(coding), -0.5)  # Swapping a pair takes its difference from 1 to -1.
    else:
        coding, towards_other = np.eye(len(tested)), np.where(is_case, -1.0, 1.0)
    x = coding @ np.column_stack([tested, np.delete(model.x, 1, axis=1)])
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
    room = np.where(leverage < 1 - 1e-6, 1 - leverage, np.nan)
    left_out = residuals / room
    effects = coefficients[0] - inverse[0][:, None] * left_out
    squares = np.sum(residuals**2, axis=0) - residuals * left_out
    variances = (squares.clip(min=0) + _PRIOR_DF * prior) / (len(x) - x.shape[1] - 1 + _PRIOR_DF) + 1e-300
    t = effects / np.sqrt(variances * (np.sum(inverse[0] ** 2) + inverse[0][:, None] ** 2 / room))
    weights = np.sign(t) * np.maximum(np.abs(t) - _TELLING_T, 0) ** 2 / np.sqrt(variances)
    gaps = np.sum(weights * effects, axis=1)
    evidence = np.sum(weights**2 * variances, axis=1)
    return np.sum(weights * left_out, axis=1) / np.where(evidence > _LEAST_EVIDENCE, gaps, np.nan)
