"""What is known of each gene's variance after moderation, and the tests that follow from it (equation 15)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._outcome import SMALLEST_P, Test

_MOST_STEPS = 30


@dataclass(frozen=True)
class Posterior:
    """A mixture of two scaled inverse chi-squared distributions: for a usual gene, and for an outlying one.

    The first axis of each array runs over those two, and the last over genes. The statistics that the methods take
    are those at a variance of one.
    """

    chances: np.ndarray
    scales: np.ndarray
    dfs: np.ndarray

    @property
    def scale(self) -> np.ndarray:
        """The variance that goes into standard errors."""
        return 1 / np.sum(self.chances / self.scales, axis=0)

    @property
    def df(self) -> np.ndarray:
        return 1 / np.sum(self.chances / self.dfs, axis=0)

    def tail(self, z: np.ndarray) -> np.ndarray:
        """The chance under the null of a statistic above z."""
        return np.sum(self.chances * special.stdtr(self.dfs, -z / np.sqrt(self.scales)), axis=0)

    def test(self, signed_root: np.ndarray, n_rows: int = 1) -> Test:
        """Test a change in deviance. The statistic is the t, or for several rows the F, with that p-value."""
        mean_square, df = signed_root**2 / n_rows, self.df
        if n_rows == 1:
            pvals = (2 * self.tail(np.abs(signed_root))).clip(SMALLEST_P, 1)
            f = special.stdtrit(df, pvals / 2) ** 2
        else:
            tails = special.fdtrc(n_rows, self.dfs, mean_square / self.scales)
            pvals = np.sum(self.chances * tails, axis=0).clip(SMALLEST_P, 1)
            f = df / n_rows * (1 / special.betaincinv(df / 2, n_rows / 2, pvals) - 1)
        # Keep the order of the genes whose p-values are too small to tell apart.
        f = np.where(pvals > SMALLEST_P, f, np.maximum(f, mean_square / self.scales.max(axis=0)))
        return Test(np.sign(signed_root) * np.sqrt(f) if n_rows == 1 else f, df, pvals)

    def critical_value(self, alpha: float) -> np.ndarray:
        """The z whose two-sided p-value is alpha, by Newton's steps on the logarithm of the tail."""
        normal, df = special.ndtri(1 - alpha / 2), self.df
        z = np.sqrt(self.scale) * (normal + (normal**3 + normal) / (4 * df))  # Fisher's expansion of the t quantile
        genes = np.arange(len(z))
        for _ in range(_MOST_STEPS):
            part = Posterior(self.chances[:, genes], self.scales[:, genes], self.dfs[:, genes])
            tail = part.tail(z[genes])
            log_step = (np.log(2 * tail / alpha) * tail / (z[genes] * part._density(z[genes]))).clip(-0.5, 0.5)
            z[genes] *= np.exp(log_step)
            genes = genes[np.abs(log_step) > 1e-5]
            if not len(genes):
                break
        return z

    def _density(self, z: np.ndarray) -> np.ndarray:
        spread = self.dfs * self.scales
        log_densities = -(self.dfs + 1) / 2 * np.log1p(z**2 / spread) - special.betaln(self.dfs / 2, 0.5)
        return np.sum(self.chances * np.exp(log_densities) / np.sqrt(spread), axis=0)
