"""The exponential function for the links. Without AVX-512, numpy's takes as long as the rest of a Newton step."""

from __future__ import annotations

import numpy as np

from ..._utils.kernels import vector_kernel

_WIDEST = 30.0


def exp(x: np.ndarray) -> np.ndarray:
    """Equal to `np.exp` within a relative 1e-12."""
    x = np.ascontiguousarray(x)
    result = np.empty(x.shape)
    return np.exp(x) if _exp(x.ravel(), result.ravel()) else result


@vector_kernel
def _exp(x: np.ndarray, result: np.ndarray) -> int:
    """Take Taylor's series at x / 256, and square it eight times. Return how many values are too large for that."""
    n_too_large = 0
    for i in range(len(x)):
        t = x[i] * (1 / 256)
        high_terms = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880))))
        result[i] = (1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * high_terms))))) ** 256
        n_too_large += abs(x[i]) > _WIDEST
    return n_too_large
