"""Invert many small matrices, for which a call to LAPACK costs more than the work."""

from __future__ import annotations

import math

import numpy as np

from .._threads import kernel


def inverses(matrices: np.ndarray) -> np.ndarray:
    """Invert a stack of positive definite matrices."""
    if matrices.shape[-1] > 16:
        return np.linalg.inv(matrices)
    matrices = np.array(matrices, order="C")
    _invert_each(matrices)
    return matrices


@kernel
def _invert_each(matrices: np.ndarray) -> None:
    for matrix in matrices:
        invert(matrix)


@kernel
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
