"""Invert a small matrix, for which a call to LAPACK costs more than the work."""

from __future__ import annotations

import math

import numpy as np

from ..._utils.kernels import helper


@helper
def invert(a: np.ndarray) -> float:
    """Invert a positive definite matrix in place, and return its log determinant; -inf if it is not one."""
    log_determinant = 0.0
    for k in range(len(a)):
        pivot = a[k, k]
        if not pivot > 0:
            return -np.inf
        log_determinant += math.log(pivot)
        a[k, k] = 1.0
        for j in range(len(a)):
            a[k, j] /= pivot
        for i in range(len(a)):
            if i != k:
                factor, a[i, k] = a[i, k], 0.0
                for j in range(len(a)):
                    a[i, j] -= factor * a[k, j]
    return log_determinant
