"""What every method gives back, and the plain tests that the paper's methods end in."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from .._design import Model

SMALLEST_P = 1e-300


class Options(NamedTuple):
    """What the paper's methods need to know beyond the levels and the model."""

    weighted: bool
    n_permutations: int
    seed: int | None


class Test(NamedTuple):
    """Each gene's test of a contrast."""

    statistic: np.ndarray  # t for one row, and F for several
    df: np.ndarray
    pvals: np.ndarray


class Coefficients(NamedTuple):
    """Columns × genes estimates, each per unit of its column."""

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray

    def test(self, column: int) -> Test:
        """Wald's t test."""
        t, df = self.estimate[column] / self.se[column], self.df[column]
        return Test(t, df, (2 * special.stdtr(df, -np.abs(t))).clip(SMALLEST_P, 1))


@dataclass(frozen=True)
class Outcome:
    """A method's test of the model's contrast, with its coefficients."""

    test: Test
    coefficients: Coefficients  # on the metric's scale
    as_tested: Coefficients  # on the scale that was tested, from which the covariates get their p-values
    variances: dict[str, np.ndarray] = field(default_factory=dict)  # columns of the result
    smallest_p: float = 0.0  # that the test can give
    converged: np.ndarray | bool = True  # genes


def wald(model: Model, estimate: np.ndarray, variance: np.ndarray, df: np.ndarray) -> Outcome:
    """Finish a fit of the standardised columns with the t test of the first tested one.

    Complete separation leaves no variance. But N cells cannot fix an effect to better than one part in N, which is
    therefore the least standard error. It has the residual degrees of freedom.
    """
    least_se = np.maximum(np.abs(estimate) / model.cells.sum(), 1e-100)
    se, scales = np.sqrt(np.maximum(variance, 0)), model.scales[:, None]
    df = np.where(se > least_se, df, model.residual_df)
    coefficients = Coefficients(estimate / scales, np.maximum(se, least_se) / scales, df)
    return Outcome(coefficients.test(model.tested.start), coefficients, coefficients)


def wald_f(model: Model, statistic: np.ndarray, df: np.ndarray) -> Test:
    """The F test of several columns, with the same limit under complete separation."""
    largest = model.cells.sum() ** 2
    statistic, df = np.minimum(statistic, largest), np.where(statistic < largest, df, model.residual_df)
    return Test(statistic, df, special.fdtrc(model.n_tested, df, statistic).clip(min=SMALLEST_P))
