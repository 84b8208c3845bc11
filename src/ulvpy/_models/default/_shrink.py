"""Empirical Bayes moderation of variances (Smyth 2004), with a prior whose centre and strength both trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ._trend import Trend

# Small counts hide the spread of the true variances, yet a few genes always differ between subjects. This
# holds the prior to about 35 degrees of freedom. Without it, the far tail is up to twice as heavy.
LEAST_SPREAD = 0.06
_GENES_PER_SLOPE = 100  # that the covariate needs. It finds more small changes in abundant genes.
# A few genes, such as those of the sex chromosomes, vary far more than the rest. Allowing for them lightens the far
# tail. A weaker prior for them would cost the strongest true findings their lead.
OUTLIERS, OUTLIER_DF = 0.02, 6.0


@dataclass(frozen=True)
class Shrunk:
    """Each gene's prior and posterior variance, and the prior's degrees of freedom."""

    prior: np.ndarray
    prior_df: np.ndarray
    posterior: np.ndarray


def shrink(
    variances: np.ndarray, df: float, trend: Trend, covariate: np.ndarray | None = None, *, cautious: bool = True
) -> Shrunk:
    """Fit a scaled inverse chi-squared prior by the moments of the log variances (equation 14).

    `cautious` raises the spread of the true variances by half its standard error, and by more among a handful of
    genes, where a prior could look strong by chance. So moderation fades out as the genes get few. It also weakens
    the prior for a gene whose variance lies far above it.
    """
    n_genes = len(variances)
    median = np.median(variances)
    if n_genes < 3 or not median > 0:
        return Shrunk(variances, np.zeros(n_genes), variances)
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
        excess = np.maximum(excess + margin, LEAST_SPREAD)
    knot_df = 2 * _inverse_trigamma(excess)
    prior_df = 1 / (1 / knot_df @ trend.basis)
    prior = np.exp(centre + _log_bias(knot_df) @ trend.basis)
    if cautious:
        prior_df = _weakened(prior_df, variances / prior, df)
    return Shrunk(prior, prior_df, (prior_df * prior + df * variances) / (prior_df + df))


def _weakened(prior_df: np.ndarray, ratios: np.ndarray, df: float) -> np.ndarray:
    """Average the prior's strength with a weak one, by the chance that the gene is one of the few outliers."""
    weak_df = np.minimum(prior_df, OUTLIER_DF)
    log_odds = special.logit(OUTLIERS) + _log_f(ratios, df, weak_df) - _log_f(ratios, df, prior_df)
    chance = special.expit(log_odds) * (ratios > 1)
    return 1 / (chance / weak_df + (1 - chance) / prior_df)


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
