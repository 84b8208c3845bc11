"""Split the residuals into strata, as an analysis of variance with several error terms does (equation 12).

The first stratum is what is left when every random term is fitted as if it were fixed: in a paired design, the samples
around their subject's mean. Each later one is what is added when the next term becomes random. A contrast is tested on
the strata that inform it, so one between subjects never borrows the degrees of freedom within them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._design import Model
from ._regression import LeastSquares, Regression
from ._scales import Normal
from ._stacks import invert

_AS_IF_FIXED = 1e7  # times the variance of a term and a sample. More would cost digits.


class Stratum(NamedTuple):
    """Residuals that share a scale."""

    df: int
    mean_square: np.ndarray  # genes
    response: np.ndarray  # genes: the derivative of its expectation in the stratum's own variance
    fit: LeastSquares  # on this stratum and those before it


@dataclass(frozen=True)
class Strata:
    """The strata of a model. One without degrees of freedom joins its neighbour."""

    regression: Regression
    n_random: list[int]  # for each stratum: how many terms are random in the fit that it ends with
    dfs: list[int]

    @classmethod
    def of(cls, model: Model) -> Strata:
        *finer, whole = (_residual_df(model, n_random) for n_random in range(len(model.random) + 1))
        ends = {k: df for k, df in enumerate(finer) if df not in (0, *finer[:k], whole)} | {len(finer): whole}
        return cls(Regression(model.x, model.random), list(ends), np.diff([0, *ends.values()]).tolist())

    @property
    def sources(self) -> list[int]:
        """Whose variance each stratum shows: 0 for that between samples, and k for the kth random term's."""
        return [0, *(n_random + 1 for n_random in self.n_random[:-1])]

    def split(self, working: Normal, factors: np.ndarray, components: np.ndarray) -> list[Stratum]:
        """Fit some genes once for each stratum. `factors` are the samples', and `components` the random terms'."""
        strata, total_before = [], np.zeros(1)
        for source, n_random, df in zip(self.sources, self.n_random, self.dfs, strict=True):
            loosened = components.copy()
            loosened[n_random:] = _AS_IF_FIXED * (components[n_random:] + 1 / working.weights.mean(axis=0))
            fit = self.regression.least_squares(working, loosened)
            if source:
                response = fit.term_expected[source - 1] / components[source - 1]
            else:
                response = np.sum(fit.expected * working.weights * factors, axis=0)
            strata.append(Stratum(df, np.maximum(fit.total - total_before, 1e-30) / df, response / df, fit))
            total_before = fit.total
        return strata


def contrast_shares(contrast: np.ndarray, strata: list[Stratum]) -> np.ndarray:
    """Strata × genes shares of the information about a contrast."""
    variances = [contrast @ np.tensordot(contrast, stratum.fit.covariance, 1) for stratum in strata]
    so_far = [np.einsum("rqg,rqg->g", invert(variance), variances[-1]) / len(contrast) for variance in variances]
    return np.diff(so_far, axis=0, prepend=0)


def _residual_df(model: Model, n_random: int) -> int:
    """With the later terms fixed. The first of those is projected out, which is quick even if it has many levels."""
    if n_random == len(model.random):
        return model.residual_df
    z, *later = (term.z for term in model.random[n_random:])
    columns, sizes = np.hstack([model.x, *(one.toarray() for one in later)]), z.power(2).sum(axis=0)
    within = columns - z @ (z.T @ columns / np.where(sizes > 0, sizes, 1)[:, None])
    return int(len(columns) - np.count_nonzero(sizes) - np.linalg.matrix_rank(within, tol=1e-8))
