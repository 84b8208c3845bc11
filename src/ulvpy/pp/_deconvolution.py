"""Size factors from pools of cells (Lun, Bach and Marioni 2016), on plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

MIN_GENES = 10

# The weight of one more equation per cell, "the factor is the cell's total", which only settles what
# the pools leave undetermined.
_RIDGE = 1e-6
# Running sums leave rounding error where a pool's median is exactly zero.
_ZERO = 1e-9


@dataclass(frozen=True)
class AverageCell:
    """A cluster's reference: its genes' mean shares of a cell's total, and the mean total."""

    shares: np.ndarray
    total: float

    @classmethod
    def of(cls, counts: sparse.csr_array, totals: np.ndarray) -> AverageCell:
        return cls((1 / totals) @ counts / len(totals), float(totals.mean()))

    def abundant_genes(self, min_mean: float) -> np.ndarray:
        return np.flatnonzero((self.shares > 0) & (self.shares * self.total >= min_mean))

    def ratio_to(self, other: AverageCell, min_mean: float) -> float:
        """Return the median ratio of shares, or NaN if too few genes are in both to tell."""
        both = AverageCell((self.shares + other.shares) / 2, (self.total + other.total) / 2)
        genes = both.abundant_genes(min_mean)
        if len(genes) < MIN_GENES:
            return np.nan
        with np.errstate(divide="ignore"):
            ratio = float(np.median(self.shares[genes] / other.shares[genes]))
        return ratio if 0 < ratio < np.inf else np.nan


def ring_order(totals: np.ndarray) -> np.ndarray:
    """Order cells up one side of a ring and down the other, so that all neighbours have similar totals."""
    ascending = np.argsort(totals, kind="stable")
    return np.concatenate([ascending[::2], ascending[1::2][::-1]])


def deconvolve(
    counts: sparse.csr_array, totals: np.ndarray, shares: np.ndarray, pool_sizes: Sequence[int]
) -> np.ndarray:
    """Estimate each cell's size factor over its total, or NaN where that is not positive.

    The rows are in ring order, and `shares` is the average cell for the same columns.
    """
    from ulvpy.pp._pool_medians import pool_medians  # numba is slow to import

    n_cells, n_genes = counts.shape
    ratios = counts.data / shares[counts.indices]
    ratios /= np.repeat(totals, np.diff(counts.indptr))
    # Unsigned indices spare numba its check for negative ones, and fixed types a second compilation.
    indptr, genes = counts.indptr.astype(np.uint64), counts.indices.astype(np.uint32)

    # Each pool's median estimates the sum of its cells' factors. On a ring these equations are circulant,
    # so the Fourier transform solves their least squares exactly, one frequency at a time.
    right_side = _RIDGE * np.fft.rfft(np.ones(n_cells))
    diagonal = np.full(len(right_side), _RIDGE)
    largest_median = 0.0
    for size in pool_sizes:
        medians = pool_medians(indptr, genes, ratios, n_genes, size)
        window = np.fft.rfft(np.ones(size), n_cells)
        right_side += window * np.fft.rfft(medians)
        diagonal += np.abs(window) ** 2
        largest_median = max(largest_median, medians.max())
    factors = np.fft.irfft(right_side / diagonal, n_cells)
    return np.where((factors > _ZERO) & (largest_median > _ZERO), factors, np.nan)
