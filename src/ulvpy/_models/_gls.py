"""Weighted least squares for many genes at once, with a random effect for subjects that have several samples."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ._inverse import inverses


@dataclass(frozen=True)
class Stratum:
    """Independent rows × genes of a fit. Under the model, `weight * residual**2` has the mean `freedom`."""

    weight: np.ndarray
    residual: np.ndarray
    freedom: np.ndarray

    @cached_property
    def squares(self) -> np.ndarray:
        return self.weight * self.residual**2


class Gls:
    """The fit of one design under samples × genes weights.

    A paired design falls into two strata: the samples around their subject's mean, and those means, which also
    vary by `between`. Otherwise the samples are the one stratum.
    """

    def __init__(
        self,
        x: np.ndarray,
        weights: np.ndarray,
        subjects: sparse.csr_array | None = None,
        between: np.ndarray | float = 0.0,
    ) -> None:
        self._x, self._weights, self._subjects = x, weights, subjects
        self._products = (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        information = (weights.T @ self._products).reshape(-1, x.shape[1], x.shape[1])
        self.information = [information]
        if subjects is not None:
            self._totals = subjects @ weights
            self._mean_weights = 1 / (1 / self._totals + between)
            self._means = np.stack([self._subject_means(column[:, None]).T for column in x.T], axis=1)
            within, among = (
                (self._means * w.T[:, None]) @ self._means.transpose(0, 2, 1)
                for w in (self._totals, self._mean_weights)
            )
            self.information = [information - within, among]
        self.cov = inverses(sum(self.information[1:], self.information[0]))

    def coefficients(self, y: np.ndarray) -> np.ndarray:
        """Genes × coefficients."""
        moments = (self._weights * y).T @ self._x
        if self._subjects is not None:
            moments -= np.einsum(
                "gcj,jg->gc", self._means, (self._totals - self._mean_weights) * self._subject_means(y)
            )
        return np.einsum("gcd,gd->gc", self.cov, moments)

    def strata(self, y: np.ndarray) -> list[Stratum]:
        """The residuals of each stratum."""
        residual = y - self._x @ self.coefficients(y).T
        reach = self._products @ self.cov.reshape(len(self.cov), -1).T  # xᵀ cov x
        if self._subjects is None:
            return [Stratum(self._weights, residual, 1 - self._weights * reach)]
        subject, pulled = self._subjects.T.tocsr().indices, self.cov @ self._means
        mean_reach, mean_residual = (
            np.einsum("gcj,gcj->jg", self._means, pulled),
            self._subject_means(residual),
        )
        reach += (mean_reach + 1 / self._totals)[subject] - 2 * np.einsum("sc,gcs->sg", self._x, pulled[:, :, subject])
        return [
            Stratum(self._weights, residual - mean_residual[subject], 1 - self._weights * reach),
            Stratum(self._mean_weights, mean_residual, 1 - self._mean_weights * mean_reach),
        ]

    def _subject_means(self, values: np.ndarray) -> np.ndarray:
        return self._subjects @ (self._weights * values) / self._totals  # type: ignore[operator]
