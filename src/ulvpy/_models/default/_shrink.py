"""Empirical Bayes moderation of variances (Smyth 2004), with a prior whose centre and strength both trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ._posterior import Posterior
from ._trend import Trend

_GENES_PER_SLOPE = 100  # that the covariate needs. It finds more small changes in abundant genes.
# A few genes, such as those of the sex chromosomes, vary far more between subjects than the rest, and a small study
# cannot always see it. So one gene in a hundred has a weak prior at four times the variance. Without these, up to half
# of null studies have a finding.
OUTLIER_SHARE, OUTLIER_SCALE, OUTLIER_DF = 0.01, 4.0, 4.0


@dataclass(frozen=True)
class Shrunk:
    """The prior of a usual gene, and each gene's posterior."""

    prior: np.ndarray
    prior_df: np.ndarray
    posterior: Posterior


def shrink(
    variances: np.ndarray, df: float, trend: Trend, covariate: np.ndarray | None = None, *, cautious: bool = True
) -> Shrunk:
    """Fit a scaled inverse chi-squared prior by the moments of the log variances (equation 14).

    `cautious` raises the spread of the true variances by half its standard error, and by more among a handful of
    genes, where a prior could look strong by chance. So moderation fades out as the genes get few. It also allows
    for outlying genes. Without it, this is limma's estimate.
    """
    n_genes = len(variances)
    median = np.median(variances)
    if n_genes < 3 or not median > 0:
        return _updated(variances, df, variances, np.zeros(n_genes), 0.0)
    logs = np.log(np.maximum(variances, 1e-5 * median)) - _log_bias(df)
    predictors = trend.basis
    if covariate is not None and np.ptp(covariate) > 0 and n_genes >= _GENES_PER_SLOPE * len(trend.basis):
        predictors = np.vstack([trend.basis, trend.basis * (covariate - trend.mean(covariate))])
    centre = np.linalg.lstsq(predictors @ predictors.T, predictors @ logs)[0] @ predictors
    spread = trend.at_knots((logs - centre) ** 2) * n_genes / (n_genes - len(predictors))
    sampling = special.polygamma(1, df / 2)
    excess = np.maximum(spread - sampling, 1e-9)
    if cautious:
        genes = trend.basis.sum(axis=1)
        margin = np.maximum(spread, sampling) * np.maximum(np.sqrt(0.5 / genes), 4.5 / genes)
        excess += margin
    knot_df = 2 * _inverse_trigamma(excess)
    prior_df = 1 / (1 / knot_df @ trend.basis)
    prior = np.exp(centre + _log_bias(knot_df) @ trend.basis)
    return _updated(variances, df, prior, prior_df, OUTLIER_SHARE if cautious else 0.0)


def _updated(variances: np.ndarray, df: float, prior: np.ndarray, prior_df: np.ndarray, outlier_share: float) -> Shrunk:
    """Apply Bayes's rule to the mixture of the usual prior and the outliers'."""
    priors = np.array([prior, OUTLIER_SCALE * prior])
    prior_dfs = np.array([prior_df, np.minimum(prior_df, OUTLIER_DF)])
    chance = np.zeros(len(variances))
    if outlier_share:
        usual, outlying = _log_f(variances / priors, df, prior_dfs) - df / 2 * np.log(priors)
        chance = special.expit(special.logit(outlier_share) + outlying - usual)
    scales = (prior_dfs * priors + df * variances) / (prior_dfs + df)
    return Shrunk(prior, prior_df, Posterior(np.array([1 - chance, chance]), scales, prior_dfs + df))


def _log_f(ratios: np.ndarray, df: float, prior_df: np.ndarray) -> np.ndarray:
    """The log density of F, without the terms that do not depend on `prior_df`."""
    normalisation = special.gammaln((df + prior_df) / 2) - special.gammaln(prior_df / 2) - df / 2 * np.log(prior_df)
    return normalisation - (df + prior_df) / 2 * np.log1p(df * ratios / prior_df)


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
