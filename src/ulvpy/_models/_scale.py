"""The scale on which the default method tests latent levels."""

from __future__ import annotations

import numpy as np

from ._fit import Problem

# Offsets that keep the logit finite at the bounds: counts of the sample, and a share of the room to the bound.
_PSEUDO_COUNTS, _PSEUDO_ROOM = 2.0, 0.3
_LEAST_NOISE = 1e-8


def rescaled(problem: Problem, genes: slice, subject_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return levels in units of log expression, their cell-level variances, and each gene's unit.

    A rare gene's PI is linear in its expression and bounded just below its mean. On that scale one high subject
    makes a false positive, and a real fold change inflates the residuals. So levels go on a logit between their
    bounds, which fades to a straight line in samples with few counts. No labels are used.
    """
    levels = problem.levels.genes(genes)
    unit = np.where(levels.slope > 0, levels.slope, levels.y.std(axis=0))
    factors = np.column_stack([problem.per_cell, -problem.per_thinning])
    noise = factors @ (np.array([levels.cell_variance, levels.thinning_variance]) / unit**2) + _LEAST_NOISE
    if np.isnan(levels.lowest).any():
        return levels.y / unit, noise, unit

    # The moments describe the plain mean of the samples. Move them to the weighted mean, where the evidence is.
    weights = 1 / (noise + subject_variance)
    mean = np.einsum("sg,sg->g", weights, levels.y) / weights.sum(axis=0)
    below, above = np.maximum(0.5 - levels.lowest + mean, 1e-300), 0.5 - mean
    growth = np.maximum(below * above / ((0.5 - levels.lowest) * 0.5), 0.02)
    unit, noise = unit * growth, noise / growth
    deviation, below, above = (levels.y - mean) / unit, below / unit, above / unit

    offset = noise * (_PSEUDO_COUNTS / below) + _PSEUDO_ROOM * below
    down, up = 1 / (below + offset), 1 / (above + offset)
    bent = np.log((1 + deviation * down) / (1 - deviation * up)) / (down + up)
    # The bend lowers noisy samples more than precise ones, which would be a bias by depth and cell number.
    curvature = down - up
    bent += (noise + subject_variance) * curvature / (2 + 4 / 3 * noise * np.abs(curvature))
    return bent, noise, unit
