"""Maximise the quasi-likelihood of many genes at once, with a random effect for subjects (equation 11).

Genes run along the last axis of every array, so that numpy works on long rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ._scales import Likelihood

_MOST_STEPS = 60
_CONVERGED = 1e-6  # in the linear predictor
_LONGEST_STEP = 1.5
_FEW_COLUMNS = 10  # Up to here, elimination across genes beats a call to LAPACK for each.


class Estimate(NamedTuple):
    """A fit of some genes."""

    coefficients: np.ndarray  # columns × genes
    subject_effects: np.ndarray  # subjects × genes, with no rows if the design is not paired
    eta: np.ndarray  # samples × genes: the linear predictor
    covariance: np.ndarray  # columns × columns × genes: the inverse of the observed information


class Stratum(NamedTuple):
    """Residuals that share a variance. The rows are samples, or in a paired design's second stratum subjects."""

    squares: np.ndarray  # rows × genes: weighted squared residuals
    expected: np.ndarray  # rows × genes: what the model expects them to be, which is one less their leverage
    weights: np.ndarray  # rows × genes
    covariance: np.ndarray  # columns × columns × genes: the part of the coefficients' covariance that is due to it


class Regression:
    """A design matrix, with the products of its columns that every gene needs."""

    def __init__(self, x: np.ndarray, subject: np.ndarray | None) -> None:
        self.x, self.subject = x, subject
        n_samples, self._n_columns = x.shape
        products = np.einsum("sa,sb->abs", x, x).reshape(-1, n_samples)
        self._products = products
        if subject is not None:
            membership = sparse.csr_array((np.ones(n_samples), (subject, np.arange(n_samples))))
            self._membership = membership
            self._columns_by_subject = sparse.vstack([membership * column for column in x.T], format="csr")

    def fit(
        self,
        likelihood: Likelihood,
        subject_variance: np.ndarray | None,
        offset: np.ndarray | float = 0.0,
    ) -> Estimate:
        """Take Newton's steps from a weighted least-squares fit. `subject_variance` is subjects × genes."""
        levels, weights = likelihood.start()
        n_subjects = 0 if subject_variance is None else len(subject_variance)
        effects = np.zeros((n_subjects, levels.shape[1]))
        estimate = self._newton_step(weights * (levels - offset), weights, effects, subject_variance)
        estimate = estimate._replace(eta=estimate.eta + offset)
        for _ in range(0 if likelihood.is_quadratic else _MOST_STEPS):
            step = self._newton_step(*likelihood.derivatives(estimate.eta), estimate.subject_effects, subject_variance)
            longest = np.abs(step.eta).max(axis=0)
            damping = 1 / np.hypot(1, longest / _LONGEST_STEP) if longest.max() > 0.1 else 1.0
            estimate = Estimate(
                estimate.coefficients + damping * step.coefficients,
                estimate.subject_effects + damping * step.subject_effects,
                estimate.eta + damping * step.eta,
                step.covariance,
            )
            if longest.max() < _CONVERGED:
                break
        return estimate

    def strata(self, likelihood: Likelihood, estimate: Estimate, subject_variance: np.ndarray | None) -> list[Stratum]:
        """Split the residuals into those of samples around their subject's mean, and those means (equation 12)."""
        residuals, weights = likelihood.linearised(estimate.eta)
        if subject_variance is None:
            covariance = estimate.covariance if likelihood.is_quadratic else invert(self._information(weights))
            leverage = weights * self._quadratic_forms(covariance)
            return [Stratum(weights * residuals**2, 1 - leverage, weights, covariance)]

        subject_weights = self._membership @ weights
        mean_x = self._by_subject(weights) / subject_weights  # columns × subjects × genes
        mean_weights = 1 / (1 / subject_weights + subject_variance)
        within = self._information(weights) - _cross_products(mean_x, subject_weights)
        between = _cross_products(mean_x, mean_weights)
        covariance = invert(within + between)
        projected = _multiply(covariance, mean_x)
        mean_leverage = np.einsum("ajg,ajg->jg", projected, mean_x)
        cross = np.einsum("sa,asg->sg", self.x, projected[:, self.subject])
        leverage = self._quadratic_forms(covariance) - 2 * cross + (mean_leverage + 1 / subject_weights)[self.subject]

        mean_residuals = self._membership @ (weights * residuals) / subject_weights
        within_squares = weights * (residuals - mean_residuals[self.subject]) ** 2
        between_squares = mean_weights * (mean_residuals + estimate.subject_effects) ** 2
        from_between = _multiply(_multiply(covariance, between), covariance)
        return [
            Stratum(within_squares, 1 - weights * leverage, weights, covariance - from_between),
            Stratum(between_squares, 1 - mean_weights * mean_leverage, mean_weights, from_between),
        ]

    def _newton_step(
        self, score: np.ndarray, information: np.ndarray, effects: np.ndarray, subject_variance: np.ndarray | None
    ) -> Estimate:
        """The change in each part of an estimate. Subject effects are eliminated first, since each stands alone."""
        gradient, curvature = self.x.T @ score, self._information(information)
        if subject_variance is None:
            covariance = invert(curvature)
            change = np.einsum("abg,bg->ag", covariance, gradient)
            return Estimate(change, effects, self.x @ change, covariance)
        effect_gradient = self._membership @ score - effects / subject_variance
        effect_variance = 1 / (self._membership @ information + 1 / subject_variance)
        coupling = self._by_subject(information)
        covariance = invert(curvature - _cross_products(coupling, effect_variance))
        gradient -= np.einsum("ajg,jg->ag", coupling, effect_variance * effect_gradient)
        change = np.einsum("abg,bg->ag", covariance, gradient)
        effect_change = effect_variance * (effect_gradient - np.einsum("ajg,ag->jg", coupling, change))
        return Estimate(change, effect_change, self.x @ change + effect_change[self.subject], covariance)

    def _information(self, weights: np.ndarray) -> np.ndarray:
        """XᵀWX, as columns × columns × genes."""
        return (self._products @ weights).reshape(self._n_columns, self._n_columns, -1)

    def _quadratic_forms(self, matrices: np.ndarray) -> np.ndarray:
        """xᵀMx, as samples × genes."""
        return self._products.T @ matrices.reshape(len(self._products), -1)

    def _by_subject(self, weights: np.ndarray) -> np.ndarray:
        """Each subject's weighted sum of each column, as columns × subjects × genes."""
        return (self._columns_by_subject @ weights).reshape(self._n_columns, -1, weights.shape[1])


def invert(matrices: np.ndarray) -> np.ndarray:
    """Invert columns × columns × genes positive definite matrices, by Gauss and Jordan's elimination."""
    if len(matrices) > _FEW_COLUMNS:
        return np.ascontiguousarray(np.linalg.inv(matrices.transpose(2, 0, 1)).transpose(1, 2, 0))
    inverse = matrices.copy()
    for k in range(len(inverse)):
        column = inverse[:, k].copy()
        inverse[:, k] = 0
        inverse[k, k] = 1
        row = inverse[k] / column[k]
        inverse -= column[:, None] * row
        inverse[k] = row
    return inverse


def _multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each gene's matrix product."""
    if len(left) <= _FEW_COLUMNS:
        return np.einsum("abg,bcg->acg", left, right)
    stacks = (np.ascontiguousarray(factor.transpose(2, 0, 1)) for factor in (left, right))
    return np.matmul(*stacks).transpose(1, 2, 0)


def _cross_products(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each gene's weighted sums of products, from columns × rows × genes."""
    return _multiply(columns * weights, columns.transpose(1, 0, 2))
