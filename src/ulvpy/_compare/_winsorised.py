"""Shift and fold levels of values that are ranked as given: means that no few cells can move (equation 19)."""

from __future__ import annotations

import math

import numpy as np

from .._utils.kernels import helper, kernel
from .._utils.tuning import TUNING
from ._distributions import Entries, FoldLevels


def winsorised_levels(entries: Entries, cells: np.ndarray, rate: float | None) -> FoldLevels:
    """Winsorised means on the values' own scale, and after undoing their logarithm."""
    n_genes = len(entries[0]) - 1
    sums = np.zeros((4, n_genes, len(cells)))
    has_negative = np.zeros(n_genes, bool)
    _winsorised_sums(entries, cells, TUNING.winsorised_share, rate or 0.0, has_negative, *sums)
    shift, shift_squares, fold, fold_squares = np.ascontiguousarray((sums / cells).transpose(0, 2, 1))
    mean = np.maximum(np.abs(fold).mean(axis=0), 1e-100)
    # Counts have a variance equal to their mean. So the ratio of the two is the size of one count.
    count_size = np.maximum(np.mean(fold_squares - fold**2, axis=0) / mean, TUNING.least_count_size * mean)
    fold[:, has_negative | (rate is None)] = np.nan
    shift_variance = np.maximum(np.mean(shift_squares - shift**2, axis=0), 0)
    return FoldLevels(fold, count_size, np.zeros(n_genes), shift, shift_variance)


@kernel
def _winsorised_sums(
    entries: Entries,
    cells: np.ndarray,
    share: float,
    rate: float,
    has_negative: np.ndarray,  # written: genes
    totals: np.ndarray,  # written, as are the next three: genes × samples
    squares: np.ndarray,
    linear_totals: np.ndarray,
    linear_squares: np.ndarray,
) -> None:
    """Sum each sample's values, after the k lowest and k highest have been replaced by the next k inwards.

    Replacing them all by the next one would make the sum jump as soon as that one is extreme too. k need not be whole.
    """
    indptr, values, origins, masses, sample_of = entries
    pulled_in, passed = np.empty(len(cells)), np.empty(len(cells))
    for gene in range(len(indptr) - 1):
        first, end = indptr[gene], indptr[gene + 1]
        for sample in range(len(cells)):
            pulled_in[sample], passed[sample] = cells[sample], 0.0
        while first < end and values[first] < 0:
            first += 1
        while first < end and values[first] == 0:
            if sample_of[origins[first]] >= 0:
                pulled_in[sample_of[origins[first]]] -= masses[first]
            first += 1
        for sample in range(len(cells)):
            pulled_in[sample] *= share

        value, linear = np.nan, 0.0
        for entry in range(np.uint64(indptr[gene]), np.uint64(end)):
            sample = sample_of[np.uint32(origins[entry])]
            if sample < 0:
                continue
            if values[entry] != value:
                value = values[entry]
                linear = math.expm1(min(value * rate, 50.0)) if rate else value
                has_negative[gene] |= value < 0
            start, stop = passed[sample], passed[sample] + masses[entry]
            k, n = pulled_in[sample], cells[sample]
            mass = _overlap(start, stop, k, n - k)
            mass += _overlap(start, stop, k, 2 * k) + _overlap(start, stop, n - 2 * k, n - k)
            passed[sample] = stop
            totals[gene, sample] += mass * value
            squares[gene, sample] += mass * value * value
            linear_totals[gene, sample] += mass * linear
            linear_squares[gene, sample] += mass * linear * linear


@helper
def _overlap(start: float, stop: float, low: float, high: float) -> float:
    return max(min(stop, high) - max(start, low), 0.0)
