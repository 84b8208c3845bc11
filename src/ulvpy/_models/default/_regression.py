"""Maximise the quasi-likelihood of many genes at once, with random effects (equation 11).

This solves Henderson's mixed model equations. A sample has only one effect of the first random term, so those are
eliminated one by one. The effects of later terms join the coefficients, as columns with a penalty.

Genes run along the last axis of every array, so that numpy works on long rows. `components` holds the variances of the
random terms, as terms × genes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..._compare import PerGene
from ..._design import Model, RandomTerm
from ..._utils.threads import Threads, ranges_of
from ._scales import Likelihood, Normal
from ._stacks import diagonal, invert, multiply

R = TypeVar("R")

_MOST_STEPS = 60
LONGEST_STEP = 1.5  # in the linear predictor
_CONVERGED = 1e-4  # A step this short leaves an error of about its square.
_LEVELS_PER_TASK = 2**17  # With smaller arrays, the threads mostly wait for each other's turn in Python.


def map_genes(task: Callable[[slice], R], model: Model, n_genes: int, threads: Threads) -> list[R]:
    """Run a task on runs of genes."""
    n_samples, n_columns = model.x.shape
    per_task = max(_LEVELS_PER_TASK // (n_samples * (1 + n_columns // 8)), 32)
    return threads.map(lambda span: task(slice(*span)), ranges_of(np.ones(n_genes), per_task), "Fitting")


@dataclass(frozen=True)
class Estimate(PerGene):
    """The maximum of some genes' likelihoods."""

    coefficients: np.ndarray  # columns × genes: those of the model, and then the effects of the later random terms
    effects: np.ndarray  # levels × genes: those of the first random term
    converged: np.ndarray  # genes


class LeastSquares(NamedTuple):
    """What a generalised least-squares fit leaves over."""

    fitted: np.ndarray  # samples × genes
    squares: np.ndarray  # samples × genes: weighted squared residuals
    expected: np.ndarray  # samples × genes: what the model expects them to be, which is one less their leverage
    term_expected: np.ndarray  # terms × genes: the same for the sum of each term's squared effects over their variance
    total: np.ndarray  # genes: the sum of both kinds of squares
    covariance: np.ndarray  # columns × columns × genes: of the model's coefficients


class _Inverse(NamedTuple):
    """The blocks of the inverse of the equations."""

    covariance: np.ndarray  # columns × columns × genes
    effect_variance: np.ndarray  # levels × genes, if the coefficients were known
    coupling: np.ndarray  # columns × levels × genes: how far an effect falls when a coefficient rises


class Regression:
    """A design matrix and its random terms, with the products of columns that every gene needs."""

    def __init__(self, x: np.ndarray, random: Sequence[RandomTerm]) -> None:
        first, *later = [term.z for term in random] or [np.empty((len(x), 0))]
        self._x, self._z, self._fixed = np.hstack([x, *(z.toarray() for z in later)]), first, slice(x.shape[1])
        term_of_column = np.repeat([-1, *range(1, len(random))], [x.shape[1], *(z.shape[1] for z in later)])
        # Which columns, and which effects, belong to each term.
        self._columns_of = (np.arange(len(random))[:, None] == term_of_column) * 1.0
        self._effects_of = (np.arange(len(random))[:, None] == np.zeros(first.shape[1])) * 1.0
        self._products = np.einsum("sa,sb->abs", self._x, self._x).reshape(-1, len(x))
        self._zt, self._z2t = first.T, first.T**2
        self._xzt = sparse.vstack([self._zt * column for column in self._x.T], format="csr") if random else self._zt

    def fit(self, likelihood: Likelihood, components: np.ndarray, offset: np.ndarray | float = 0.0) -> Estimate:
        """Take Newton's steps from a weighted least-squares fit, until the linear predictor stops moving."""
        start = likelihood.start()
        inverse = self._inverse(start.weights, components)
        coefficients, effects = self._solve(inverse, start.weights * (start.y - offset))
        eta, longest = self._x @ coefficients + self._z @ effects + offset, np.zeros(start.y.shape[1])
        column_penalty, effect_penalty = self._penalties(components)
        for _ in range(0 if likelihood.is_quadratic else _MOST_STEPS):
            score, information = likelihood.derivatives(eta)
            inverse = self._inverse(information, components)
            step, effect_step = self._solve(inverse, score, coefficients * column_penalty, effects * effect_penalty)
            change = self._x @ step + self._z @ effect_step
            longest = np.abs(change).max(axis=0)
            damping = 1 / np.hypot(1, longest / LONGEST_STEP)
            coefficients += damping * step
            effects += damping * effect_step
            eta += damping * change
            if longest.max() < _CONVERGED:
                break
        return Estimate(coefficients, effects, longest < _CONVERGED)

    def eta(self, estimate: Estimate) -> np.ndarray:
        """The samples × genes linear predictor."""
        return self._x @ estimate.coefficients + self._z @ estimate.effects

    def penalty(self, estimate: Estimate, components: np.ndarray) -> np.ndarray:
        """What the random effects add to each gene's deviance."""
        squares = self._columns_of @ estimate.coefficients**2 + self._effects_of @ estimate.effects**2
        return np.sum(squares / components, axis=0)

    def covariance(self, information: np.ndarray, components: np.ndarray) -> np.ndarray:
        """That of the model's coefficients, given each sample's information."""
        return self._inverse(information, components).covariance[self._fixed, self._fixed]

    def least_squares(self, working: Normal, components: np.ndarray) -> LeastSquares:
        """Fit working values, and measure their residuals against what the model expects."""
        y, weights = working.y, working.weights
        covariance, effect_variance, coupling = inverse = self._inverse(weights, components)
        estimate = Estimate(*self._solve(inverse, weights * y), np.ones(y.shape[1], bool))
        fitted = self.eta(estimate)
        squares = weights * (y - fitted) ** 2

        projected = multiply(covariance, coupling)
        effect_variance = effect_variance + np.einsum("ajg,ajg->jg", projected, coupling)
        fitted_variance = self._products.T @ covariance.reshape(len(self._products), -1)
        fitted_variance += self._z2t.T @ effect_variance - 2 * (self._xzt.T @ projected.reshape(-1, y.shape[1]))
        column_penalty, effect_penalty = self._penalties(components)
        term_expected = self._columns_of @ (1 - diagonal(covariance) * column_penalty)
        term_expected += self._effects_of @ (1 - effect_variance * effect_penalty)
        total = squares.sum(axis=0) + self.penalty(estimate, components)
        expected = 1 - weights * fitted_variance
        return LeastSquares(fitted, squares, expected, term_expected, total, covariance[self._fixed, self._fixed])

    def _penalties(self, components: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prior precision of each column's coefficient, and of each effect of the first term."""
        return self._columns_of.T @ (1 / components), self._effects_of.T @ (1 / components)

    def _inverse(self, information: np.ndarray, components: np.ndarray) -> _Inverse:
        n_columns, n_genes = self._x.shape[1], information.shape[1]
        column_penalty, effect_penalty = self._penalties(components)
        curvature = (self._products @ information).reshape(n_columns, n_columns, n_genes)
        diagonal(curvature)[:] += column_penalty
        effect_variance = 1 / (self._z2t @ information + effect_penalty)
        crossed = (self._xzt @ information).reshape(n_columns, -1, n_genes)
        coupling = crossed * effect_variance
        return _Inverse(invert(curvature - multiply(coupling, crossed.swapaxes(0, 1))), effect_variance, coupling)

    def _solve(
        self,
        inverse: _Inverse,
        score: np.ndarray,
        column_pull: np.ndarray | float = 0.0,
        effect_pull: np.ndarray | float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step in the coefficients and in the effects. The pulls are the gradients of the penalty."""
        effect_gradient = self._zt @ score - effect_pull
        gradient = self._x.T @ score - column_pull - np.einsum("ajg,jg->ag", inverse.coupling, effect_gradient)
        step = np.einsum("abg,bg->ag", inverse.covariance, gradient)
        return step, inverse.effect_variance * effect_gradient - np.einsum("ajg,ag->jg", inverse.coupling, step)
