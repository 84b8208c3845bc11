"""Matrix algebra on stacks of small matrices, with one for each gene along the last axis."""

from __future__ import annotations

import numpy as np

_FEW_COLUMNS = 10  # Up to here, working across genes beats a call to LAPACK for each.


def invert(matrices: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices, by Gauss and Jordan's elimination."""
    if len(matrices) > _FEW_COLUMNS:
        return np.ascontiguousarray(np.linalg.inv(matrices.transpose(2, 0, 1)).transpose(1, 2, 0))
    inverse = matrices.copy()
    for k in range(len(inverse)):
        column = inverse[:, k].copy()
        inverse[:, k] = 0
        inverse[k, k] = 1
        row = inverse[k] / column[k]
        inverse -= column[:, None] * row
        inverse[k] = row
    return inverse


def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each gene's matrix product."""
    if len(left) <= _FEW_COLUMNS or not right.size:
        return np.einsum("abg,bcg->acg", left, right)
    stacks = (np.ascontiguousarray(factor.transpose(2, 0, 1)) for factor in (left, right))
    return np.matmul(*stacks).transpose(1, 2, 0)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """The diagonals, as a view that can be written."""
    return np.einsum("aag->ag", matrices)
