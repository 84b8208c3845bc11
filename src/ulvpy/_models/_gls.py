"""Weighted least squares of one gene, with a random effect for subjects that have several samples.

A paired design falls into two strata: the samples around their subject's mean, and those means, which also vary between
subjects. Stacked, they are the independent rows of an ordinary weighted fit. Without pairs, the samples are the rows.
"""

from __future__ import annotations

import numpy as np

from .._kernels import vector_helper
from ._inverse import invert


@vector_helper
def stack(
    x: np.ndarray, y: np.ndarray, subject: np.ndarray, between: np.ndarray, weight: np.ndarray, rows: np.ndarray
) -> None:
    """Fill `rows` with the columns of the design and then y, and `weight` past the samples' own.

    `x` is columns × samples. `between` has a variance for each subject, or is empty. It is replaced by the precision
    of the subject's mean, which `residuals` needs.
    """
    p, n = x.shape
    for s in range(n):
        rows[p, s] = y[s]
    for a in range(p):
        for s in range(n):
            rows[a, s] = x[a, s]
    if len(between):
        for r in range(n, len(weight)):
            weight[r] = 0.0
            for a in range(p + 1):
                rows[a, r] = 0.0
        for s in range(n):
            weight[n + subject[s]] += weight[s]
        for s in range(n):
            share = weight[s] / weight[n + subject[s]]
            for a in range(p + 1):
                rows[a, n + subject[s]] += share * rows[a, s]
        for a in range(p + 1):
            for s in range(n):
                rows[a, s] -= rows[a, n + subject[s]]
        for j in range(len(between)):
            weight[n + j], between[j] = 1 / (1 / weight[n + j] + between[j]), weight[n + j]


@vector_helper
def information(rows: np.ndarray, weight: np.ndarray, start: int, out: np.ndarray) -> None:
    """XᵀWX over the rows from `start`, for as many columns as `out` has."""
    for a in range(len(out)):
        for b in range(a + 1):
            total = 0.0
            for r in range(np.uint64(start), np.uint64(len(weight))):
                total += rows[a, r] * rows[b, r] * weight[r]
            out[a, b] = out[b, a] = total


@vector_helper
def solve(rows: np.ndarray, weight: np.ndarray, cov: np.ndarray, coef: np.ndarray) -> None:
    """Fit the last of `rows` on as many of the first as `cov` has."""
    information(rows, weight, np.int64(0), cov)
    invert(cov)
    for a in range(len(cov)):
        coef[a] = 0.0
    for a in range(len(cov)):
        total = 0.0
        for r in range(len(weight)):
            total += rows[a, r] * rows[-1, r] * weight[r]
        for b in range(len(cov)):
            coef[b] += cov[b, a] * total


@vector_helper
def residuals(
    rows: np.ndarray,
    weight: np.ndarray,
    subject: np.ndarray,
    precision: np.ndarray,
    cov: np.ndarray,
    coef: np.ndarray,
    squares: np.ndarray,
    freedom: np.ndarray,
) -> None:
    """Each row's weighted squared residual, and what the model expects it to be."""
    for r in range(len(weight)):
        squares[r], freedom[r] = rows[-1, r], 0.0
    for a in range(len(cov)):
        estimate = coef[a]
        for r in range(len(weight)):
            squares[r] -= estimate * rows[a, r]
        for b in range(a + 1):
            twice = cov[a, b] * (2 - (a == b))
            for r in range(len(weight)):
                freedom[r] += twice * rows[a, r] * rows[b, r]
    for s in range(len(subject) if len(precision) else 0):
        freedom[s] += 1 / precision[subject[s]]
    for r in range(len(weight)):
        squares[r], freedom[r] = weight[r] * squares[r] ** 2, 1 - weight[r] * freedom[r]
