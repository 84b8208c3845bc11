"""Fold changes with their intervals and shrunken values, for every method."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._design import Model
from .default import ContrastTest

_PRIOR_WIDTHS = 2.0 ** np.arange(-6, 4)  # standard deviations of the normals in the prior of log fold changes
_EM_STEPS = 30


def fold_changes(tested: ContrastTest, model: Model, contrast: np.ndarray) -> dict[str, np.ndarray]:
    """The result's columns on the log2 scale, from a test of fold levels."""
    columns = {"logfoldchanges": tested.effect}
    if len(contrast) == 1:
        estimate, unit = tested.effect, np.sqrt(tested.posterior.scale)
        quantile = tested.posterior.critical_value(0.05)
        low, high = likelihood_interval(estimate, tested.se, tested.signed_root / unit, quantile / unit)
        towards_zero = np.where(estimate > 0, estimate - low, high - estimate) / special.ndtri(0.975)
        span = np.ptp(model.columns_of(contrast))  # The prior is of the change over it, so no unit can matter.
        shrunk = shrunken(estimate * span, towards_zero * span) / span
        columns |= {"lfc_se": tested.se, "lfc_ci_low": low, "lfc_ci_high": high, "lfc_shrunk": shrunk}
    return {name: values / np.log(2) for name, values in columns.items()}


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
