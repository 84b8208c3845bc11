"""Corrections for multiple testing."""

from __future__ import annotations

import numpy as np
from scipy import special

CORRECTIONS = {"benjamini-hochberg": "fdr_bh", "bonferroni": "bonferroni", "weighted": "fdr_bh"}  # as in statsmodels

# The weights aim at a twofold change that is tested at about p = 0.001.
_TYPICAL_CHANGE, _TYPICAL_CUTOFF = np.log(2), 3.3
_LEAST_POWER = 0.06  # so that a rare gene that is switched on can still be found


def adjust(pvals: np.ndarray, method: str, weights: np.ndarray | None = None) -> np.ndarray:
    """Correct the p-values that are not NaN. With weights, each is first divided by its weight over their mean."""
    from statsmodels.stats.multitest import multipletests

    tested = ~np.isnan(pvals)
    adjusted = np.full(pvals.shape, np.nan)
    if tested.any():
        scaled = pvals[tested] if weights is None else pvals[tested] * weights[tested].mean() / weights[tested]
        adjusted[tested] = multipletests(np.minimum(scaled, 1), method=CORRECTIONS[method])[1]
    return adjusted


def power_weights(expected_se: np.ndarray) -> np.ndarray:
    """Each gene's weight in the FDR: its expected power (equation 18). A gene without an error gets the typical one."""
    power = special.ndtr(_TYPICAL_CHANGE / expected_se - _TYPICAL_CUTOFF) + _LEAST_POWER
    return np.nan_to_num(power, nan=1.0 if np.isnan(power).all() else np.nanmedian(power))
