"""What every method is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from .._compare import Levels
from .._design import Model

SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Problem:
    """One comparison's levels and model.

    The cell-level variance of a level is `per_cell * cell_variance - per_thinning * thinning_variance`.
    """

    levels: Levels
    model: Model
    per_cell: np.ndarray
    per_thinning: np.ndarray
    weighted: bool = False
    n_permutations: int = 0
    seed: int | None = 0


@dataclass(frozen=True)
class Fit:
    """Coefficients × genes estimates, and the test of the tested columns.

    `statistic` is t for one tested column, and F for several.
    """

    coef: np.ndarray
    se: np.ndarray
    coef_df: np.ndarray
    statistic: np.ndarray
    df: np.ndarray
    pvals: np.ndarray
    variances: dict[str, np.ndarray] = field(default_factory=dict)
    smallest_p: float = 0.0


def wald(
    model: Model,
    coef: np.ndarray,
    variance: np.ndarray,
    df: np.ndarray,
    f_test: Sequence[np.ndarray] | None = None,
    *,
    variances: dict[str, np.ndarray],
) -> Fit:
    """Finish a fit with its t test, or with the F statistic and degrees of freedom of several columns.

    Complete separation leaves no variance. But N cells cannot fix an effect to better than one part in N, so t
    stops at N, on the residual degrees of freedom.
    """
    most = model.cells.sum()
    floor = np.maximum(np.abs(coef) / most, 1e-100)
    se = np.sqrt(np.maximum(variance, 0))
    df, se = np.where(se > floor, df, model.residual_df), np.maximum(se, floor)
    if not f_test:
        statistic, test_df = coef[1] / se[1], df[1]
        pvals = two_sided(statistic, test_df)
    else:
        statistic, test_df = (
            np.minimum(f_test[0], most**2),
            np.where(f_test[0] < most**2, f_test[1], model.residual_df),
        )
        pvals = special.fdtrc(model.n_tested, test_df, statistic).clip(min=SMALLEST_P)
    return Fit(coef, se, df, statistic, test_df, pvals, variances)


def two_sided(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The p-value of a t statistic."""
    return (2 * special.stdtr(df, -np.abs(t))).clip(SMALLEST_P, 1)
