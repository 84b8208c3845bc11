"""What every method is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from .._design import Model

SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Options:
    """What a method needs to know beyond the levels and the model."""

    scale: str = "fold"  # on which the default tests: "fold", "rank", "shift" or "metric"
    lfc_threshold: float = 0.0
    weighted: bool = False
    n_permutations: int = 0
    seed: int | None = 0


class Test(NamedTuple):
    """Each gene's test of the tested columns."""

    statistic: np.ndarray  # t for one column, and F for several
    df: np.ndarray
    pvals: np.ndarray


class Coefficients(NamedTuple):
    """Columns × genes estimates, for the standardised columns of the model."""

    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray

    def pvals(self, column: int) -> np.ndarray:
        return two_sided(self.estimate[column] / self.se[column], self.df[column])


@dataclass(frozen=True)
class ModeratedFit:
    """The default's fit on one scale."""

    coefficients: Coefficients
    test: Test
    pvals_against_zero: np.ndarray  # genes, whatever the threshold
    signed_root: np.ndarray  # genes: of the change in deviance from zero, over the gene's scale
    critical_root: np.ndarray  # genes: where that reaches a p-value of 0.05
    expected_se: np.ndarray  # genes: of the first tested column, if the gene were typical of its abundance
    subject_variance: np.ndarray  # genes: between samples, beyond what their cells explain
    weights: np.ndarray  # samples × genes: inverse variances at the gene's mean level, before its own scale


@dataclass(frozen=True)
class Fit:
    """A method's test, with coefficients on the metric's scale."""

    test: Test
    coefficients: Coefficients
    variances: dict[str, np.ndarray] = field(default_factory=dict)  # columns of the result
    smallest_p: float = 0.0  # that the test can give
    moderated: ModeratedFit | None = None  # for the default, on the scale that it tested


def wald(model: Model, estimate: np.ndarray, variance: np.ndarray, df: np.ndarray) -> Fit:
    """Finish a fit with the t test of its first tested column.

    Complete separation leaves no variance. But N cells cannot fix an effect to better than one part in N, which is
    therefore the least standard error. It has the residual degrees of freedom.
    """
    least_se = np.maximum(np.abs(estimate) / model.cells.sum(), 1e-100)
    se = np.sqrt(np.maximum(variance, 0))
    coefficients = Coefficients(estimate, np.maximum(se, least_se), np.where(se > least_se, df, model.residual_df))
    return Fit(Test(estimate[1] / coefficients.se[1], coefficients.df[1], coefficients.pvals(1)), coefficients)


def wald_f(model: Model, statistic: np.ndarray, df: np.ndarray) -> Test:
    """The F test of several columns, with the same limit under complete separation."""
    largest = model.cells.sum() ** 2
    return f_test(np.minimum(statistic, largest), model.n_tested, np.where(statistic < largest, df, model.residual_df))


def f_test(statistic: np.ndarray, df_num: int | np.ndarray, df: np.ndarray) -> Test:
    """Give an F statistic its p-value."""
    return Test(statistic, df, special.fdtrc(df_num, df, statistic).clip(min=SMALLEST_P))


def two_sided(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The p-value of a t statistic."""
    return (2 * special.stdtr(df, -np.abs(t))).clip(SMALLEST_P, 1)
