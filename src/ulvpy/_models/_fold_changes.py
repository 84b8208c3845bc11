"""Fold changes with their intervals and shrunken values, for every method."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._design import Model
from ._fit import ModeratedFit

_PRIOR_WIDTHS = 2.0 ** np.arange(-6, 4)  # standard deviations of the normals in the prior of log fold changes
_EM_STEPS = 30


def fold_changes(fit: ModeratedFit, model: Model) -> dict[str, np.ndarray]:
    """The result's columns on the log2 scale, from a fit of fold levels."""
    estimates = fit.coefficients.estimate
    if model.n_tested > 1:
        return {"logfoldchanges": np.ptp(model.x[:, model.tested] @ estimates[model.tested], axis=0) / np.log(2)}
    estimate, se = estimates[1], fit.coefficients.se[1]
    low, high = likelihood_interval(estimate, se, fit.signed_root, fit.critical_root)
    columns = {
        "logfoldchanges": estimate,
        "lfc_se": se,
        "lfc_ci_low": low,
        "lfc_ci_high": high,
        "lfc_shrunk": shrunken(
            estimate, np.where(estimate > 0, estimate - low, high - estimate) / special.ndtri(0.975)
        ),
    }
    return {name: values / (np.log(2) * model.scales[1]) for name, values in columns.items()}


def likelihood_interval(
    estimate: np.ndarray, se: np.ndarray, signed_root: np.ndarray, quantile: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values that the test would not reject (equation 16).

    The profile's signed root is known in two places: at the estimate it is zero with a slope of 1 / se, and at zero
    it is the test statistic. A curve through both gives the bounds, so zero is outside just when the test rejects it.
    """
    root = np.abs(signed_root)
    clear = root > 1e-4
    ratio = np.divide(root * se, np.abs(estimate), out=np.ones(len(se)), where=clear)  # of the test's t to Wald's
    skew = (np.maximum(ratio, 1 / ratio) - 1) / np.maximum(root, 1)  # Near zero, the two points show no curve.
    stretch = (1 + skew * quantile) ** np.where(ratio > 1, 1, -1)
    inwards, outwards = quantile * se / stretch, quantile * se * stretch
    return estimate - np.where(estimate > 0, inwards, outwards), estimate + np.where(estimate > 0, outwards, inwards)


def shrunken(estimate: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Posterior means under a prior that mixes normals around zero, learnt from all genes (equation 17).

    `se` should be what the interval implies on the side of zero. Wald's is far too large where one group is all zero.
    """
    variance = se**2
    total = _PRIOR_WIDTHS[:, None] ** 2 + variance
    log_likelihood = -(estimate**2 / total + np.log(total)) / 2
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    prior = np.full(len(_PRIOR_WIDTHS), 1 / len(_PRIOR_WIDTHS))
    for _ in range(_EM_STEPS):
        prior *= np.einsum("kg,g->k", likelihood, 1 / np.einsum("k,kg->g", prior, likelihood)) / len(estimate)
    posterior = prior[:, None] * likelihood
    return estimate * np.sum(posterior * (1 - variance / total), axis=0) / posterior.sum(axis=0)
