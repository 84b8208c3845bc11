"""The median over genes of every pool of neighbouring cells: the costly step of pooling."""

from __future__ import annotations

import numpy as np

from .._utils.kernels import kernel

# Neighbouring pools share all cells but one, so their medians are usually this close.
_BRACKET = 0.02


@kernel
def pool_medians(indptr: np.ndarray, genes: np.ndarray, ratios: np.ndarray, n_genes: int, size: int) -> np.ndarray:
    """Return, for each row of a CSR matrix, the median of its sum with the next rows, wrapping around."""
    n_cells = len(indptr) - 1
    pool, scratch, medians = np.zeros(n_genes), np.empty(n_genes), np.empty(n_cells)
    guess = float(size)
    for last in range(n_cells + size - 1):
        entering = last % n_cells
        for entry in range(indptr[entering], indptr[entering + 1]):
            pool[genes[entry]] += ratios[entry]
        first = last - size + 1
        if first >= 0:
            guess = medians[first] = _median_near(pool, guess, scratch)
            for entry in range(indptr[first], indptr[first + 1]):
                pool[genes[entry]] -= ratios[entry]
    return medians


@kernel
def _median_near(values: np.ndarray, guess: float, scratch: np.ndarray) -> float:
    """Return the exact median, selecting only among the values near the guess if it lies there."""
    lower_rank, upper_rank = (len(values) - 1) // 2, len(values) // 2
    n_below = n_inside = 0
    for width in (_BRACKET * abs(guess), 8 * _BRACKET * abs(guess), np.inf):
        low, high = guess - width, guess + width
        n_below = n_inside = 0
        for value in values:  # without branches, which would be mispredicted half the time
            scratch[n_inside] = value
            n_below += value < low
            n_inside += (value >= low) & (value <= high)
        if n_below <= lower_rank and upper_rank < n_below + n_inside:
            break
    inside = scratch[:n_inside]
    return (_select(inside, lower_rank - n_below) + _select(inside, upper_rank - n_below)) / 2


@kernel
def _select(values: np.ndarray, rank: int) -> float:
    """Return the value of the given rank by Hoare's selection, reordering in place."""
    start, end = 0, len(values) - 1
    while start < end:
        pivot, left, right = values[rank], start, end
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            start = left
        if rank < left:
            end = right
    return values[rank]
