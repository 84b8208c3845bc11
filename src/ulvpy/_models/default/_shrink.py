"""Empirical Bayes moderation of variances (Smyth 2004), with a prior whose centre and strength both trend."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._utils.tuning import TUNING
from ._posterior import Posterior
from ._trend import Trend


def shrink(
    variances: np.ndarray, df: float, trend: Trend, covariate: np.ndarray | None = None
) -> tuple[Posterior, np.ndarray]:
    """Each gene's posterior, and the centre of its prior, which is fitted by the moments of the log variances.

    A prior can look strong by chance, so the spread of the true variances is raised by a part of its standard error,
    and it never has more degrees of freedom than genes. A few genes vary far more than the rest, which a small study
    cannot always see. So the prior is a mixture of the usual one and a weak one at a higher variance (equation 14).
    """
    n_genes, basis = len(variances), trend.basis
    if n_genes < 3:
        return Posterior(np.ones((1, n_genes)), variances[None], np.full((1, n_genes), df)), variances
    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances))) - _log_bias(df)
    predictors = basis
    if covariate is not None and np.ptp(covariate) > 0 and len(basis) > 1:
        predictors = np.vstack([basis, basis * (covariate - trend.mean(covariate))])
    centre = np.linalg.lstsq(predictors @ predictors.T, predictors @ logs)[0] @ predictors
    spread = trend.at_knots((logs - centre) ** 2) * n_genes / (n_genes - len(predictors))
    sampling, knot_genes = special.polygamma(1, df / 2), basis.sum(axis=1)
    margin = TUNING.caution * np.maximum(spread, sampling) * np.sqrt(2 / knot_genes)
    knot_df = np.minimum(2 * _inverse_trigamma(np.maximum(spread - sampling, 1e-9) + margin), knot_genes)
    prior, prior_df = np.exp(centre + _log_bias(knot_df) @ basis), 1 / (1 / knot_df @ basis)

    priors = np.array([prior, TUNING.outlier_scale * prior])
    prior_dfs = np.array([prior_df, np.minimum(prior_df, TUNING.weak_prior_df)])
    usual, outlying = _log_f(variances / priors, df, prior_dfs) - df / 2 * np.log(priors)
    chance = special.expit(special.logit(TUNING.outlier_share) + outlying - usual)
    scales = (prior_dfs * priors + df * variances) / (prior_dfs + df)
    return Posterior(np.array([1 - chance, chance]), scales, prior_dfs + df), prior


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
