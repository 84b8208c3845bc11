"""Empirical Bayes moderation of variances (Smyth 2004), with a prior whose centre and strength both trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ._trend import Trend

# Small counts hide the spread of the true variances, yet a few genes always differ between subjects. This
# holds the prior to about 35 degrees of freedom.
_LEAST_SPREAD = 0.06


@dataclass(frozen=True)
class Shrunk:
    """Each gene's prior and posterior variance, and the prior's degrees of freedom."""

    prior: np.ndarray
    prior_df: np.ndarray
    posterior: np.ndarray


def shrink(variances: np.ndarray, df: float, trend: Trend, *, cautious: bool = True) -> Shrunk:
    """Fit a scaled inverse chi-squared prior by the moments of the log variances.

    `cautious` raises the spread of the true variances by half its standard error, and by more among a handful of
    genes, where a prior could look strong by chance. So moderation fades out as the genes get few.
    """
    n_genes, n_knots = len(variances), len(trend.basis)
    if n_genes < 3 or not np.median(variances) > 0:
        return Shrunk(variances, np.zeros(n_genes), variances)
    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances))) - _log_bias(df)
    centre, sampling = trend.fit(logs), special.polygamma(1, df / 2)
    spread = trend.at_knots((logs - centre) ** 2) * n_genes / (n_genes - n_knots)
    excess = np.maximum(spread - sampling, 1e-9)
    if cautious:
        genes = trend.basis.sum(axis=1)
        margin = np.maximum(spread, sampling) * np.maximum(np.sqrt(0.5 / genes), 4.5 / genes)
        excess = np.maximum(excess + margin, _LEAST_SPREAD)
    prior_df = 2 / (1 / _inverse_trigamma(excess) @ trend.basis)
    prior = np.exp(centre + _log_bias(prior_df))
    return Shrunk(prior, prior_df, (prior_df * prior + df * variances) / (prior_df + df))


def _log_bias(df: np.ndarray | float) -> np.ndarray:
    """The mean logarithm of a chi-squared variable over its degrees of freedom."""
    return special.digamma(df / 2) - np.log(df / 2)


def _inverse_trigamma(values: np.ndarray) -> np.ndarray:
    # 1 / trigamma is convex and nearly straight, so Newton's steps on it close in from above.
    root = 0.5 + 1 / values
    for _ in range(10):
        current = special.zeta(2, root)
        root = root + current * (1 - current / values) / (-2 * special.zeta(3, root))
    return root
