"""The scale on which the default method tests latent levels."""

from __future__ import annotations

import math

import numpy as np

from .._kernels import vector_kernel

# Offsets that keep the logit finite at the bounds: counts of the sample, and a share of the room to the bound.
_PSEUDO_COUNTS, _PSEUDO_ROOM = 1.25, 0.2
_LEAST_NOISE = 1e-8


@vector_kernel
def rescale(
    y: np.ndarray,
    moments: np.ndarray,
    per_cell: np.ndarray,
    per_thinning: np.ndarray,
    subject_variance: np.ndarray,
    levels: np.ndarray,
    noise: np.ndarray,
    unit: np.ndarray,
) -> None:
    """Write genes × samples levels in units of log expression, their cell-level variances, and each gene's unit.

    A rare gene's PI is linear in its expression and bounded just below its mean. On that scale one high subject
    makes a false positive, and a real fold change inflates the residuals. So levels go on a logit between their
    bounds, which fades to a straight line in samples with few counts. No labels are used.
    """
    n = y.shape[1]
    odds, stretch = np.empty(n), np.empty(n)
    for g in range(len(y)):
        slope, lowest, extra = moments[g, 0], moments[g, 1], subject_variance[g]
        cell, thinning, per_slope = moments[g, 2] / slope**2, moments[g, 3] / slope**2, 1 / slope
        mean, total = 0.0, 0.0
        for s in range(n):
            levels[g, s] = y[g, s] * per_slope
            noise[g, s] = per_cell[s] * cell - per_thinning[s] * thinning + _LEAST_NOISE
            weight = 1 / (noise[g, s] + extra)
            mean, total = mean + weight * y[g, s], total + weight
        unit[g], mean = slope, mean / total
        if math.isnan(lowest):  # not a PI, so without bounds
            continue

        # The moments describe the plain mean of the samples. Move them to the weighted mean, where the evidence is.
        below, above = max(0.5 - lowest + mean, 1e-100), 0.5 - mean
        per_growth = 1 / max(below * above / ((0.5 - lowest) * 0.5), 0.02)
        unit[g], per_unit = slope / per_growth, per_growth / slope
        below, above = below * per_unit, above * per_unit
        per_noise = _PSEUDO_COUNTS / below
        for s in range(n):
            own, level = noise[g, s] * per_growth, (y[g, s] - mean) * per_unit
            offset = own * per_noise + _PSEUDO_ROOM * below
            down, up = 1 / (below + offset), 1 / (above + offset)
            noise[g, s], odds[s], stretch[s] = own, (1 + level * down) / (1 - level * up), 1 / (down + up)
            # The bend lowers noisy samples more than precise ones, which would be a bias by depth and cell number.
            levels[g, s] = (own + extra) * (down - up) / (2 + 4 / 3 * own * abs(down - up))
        for s in range(n):
            levels[g, s] += stretch[s] * math.log(odds[s])
