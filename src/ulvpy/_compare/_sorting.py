"""Sort the columns of a block, for values that are ranked as given."""

from __future__ import annotations

import numpy as np

from .._kernels import helper, kernel
from .._matrix import Block
from .._matrix._decode import unlog
from ._distributions import SortedValues

_FEW = 48  # Below this, insertion beats the radix passes.


def gather(columns: Block, sample_of_cell: np.ndarray, n_samples: int, rate: float) -> tuple[np.ndarray, ...]:
    """Group each gene's non-zero values by sample.

    Returns the values, and samples × genes tables of their start, their number, their sum after undoing a
    logarithm of this rate, and their lowest and highest.
    """
    shape = (len(columns), n_samples)
    starts, detected, totals = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(shape)
    lowest, highest = np.full(shape, np.inf), np.full(shape, -np.inf)
    values = np.empty(columns.indptr[-1] - columns.indptr[0])
    _gather(*columns.arrays, sample_of_cell, rate, values, starts, detected, totals, lowest, highest)
    return values, starts.T, detected.T, totals.T, lowest.T, highest.T


def sort_values(values: np.ndarray, starts: np.ndarray, detected: np.ndarray, cells: np.ndarray) -> SortedValues:
    """Merge the gathered values of some samples and genes."""
    starts, detected = np.ascontiguousarray(starts.T), np.ascontiguousarray(detected.T)
    sizes = detected.sum(axis=1) + len(cells)
    indptr = np.concatenate([[0], np.cumsum(sizes)])
    entries = np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), np.ones(indptr[-1])
    _sort_genes(values, starts, detected, cells, indptr, sizes.max(initial=0), *entries)
    return SortedValues(indptr, *entries, np.arange(len(cells)), cells)


@kernel
def _gather(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    sample_of_cell: np.ndarray,
    rate: float,
    values: np.ndarray,
    starts: np.ndarray,
    detected: np.ndarray,
    totals: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
) -> None:
    at, cursors = 0, np.empty(starts.shape[1], np.int64)
    for gene in range(len(indptr) - 1):
        own, cells = data[indptr[gene] : indptr[gene + 1]], indices[indptr[gene] : indptr[gene + 1]]
        for k in range(len(own)):
            sample = sample_of_cell[np.uint32(cells[k])]
            if sample >= 0 and own[k] != 0:
                detected[gene, sample] += 1
        for sample in range(len(cursors)):
            starts[gene, sample] = cursors[sample] = at
            at += detected[gene, sample]
        for k in range(len(own)):
            sample = sample_of_cell[np.uint32(cells[k])]
            if sample >= 0 and own[k] != 0:
                values[np.uint64(cursors[sample])] = own[k]
                cursors[sample] += 1
        for sample in range(len(cursors)):
            total, low, high = 0.0, np.inf, -np.inf
            for value in values[starts[gene, sample] : cursors[sample]]:
                total += unlog(min(value, 50.0), rate) + 0 * value if rate else value
                low, high = min(low, value), max(high, value)
            totals[gene, sample], lowest[gene, sample], highest[gene, sample] = total, low, high


@kernel
def _sort_genes(
    gathered: np.ndarray,
    starts: np.ndarray,
    detected: np.ndarray,
    cells: np.ndarray,
    indptr: np.ndarray,
    longest: int,
    values: np.ndarray,
    sources: np.ndarray,
    masses: np.ndarray,
) -> None:
    bits, sign = gathered.view(np.uint64), np.uint64(1 << 63)
    keys, tags = np.empty((2, longest), np.uint64), np.empty((2, longest), np.int32)
    out = values.view(np.uint64)
    for gene in range(len(indptr) - 1):
        n, negative = np.int64(0), 0
        for sample in range(len(cells)):
            for word in bits[starts[gene, sample] : starts[gene, sample] + detected[gene, sample]]:
                # These keys sort as the floats do.
                keys[0, n], tags[0, n] = sign - (word ^ sign) if word & sign else word | sign, sample
                negative += word >= sign
                n += 1
        side = _sort(keys, tags, n)
        first = indptr[gene]
        for k in range(n):
            key, at = keys[side, k], np.uint64(first + k + (len(cells) if k >= negative else 0))
            out[at], sources[at] = key ^ sign if key & sign else (sign - key) | sign, tags[side, k]
        for sample in range(len(cells)):
            at = np.uint64(first + negative + sample)
            values[at], sources[at], masses[at] = 0.0, sample, cells[sample] - detected[gene, sample]


@helper
def _sort(keys: np.ndarray, tags: np.ndarray, n: int) -> int:
    """Sort the first n of row 0 by key, and return the row that holds the result.

    It is a radix sort over only the bits that vary: few for counts, and under half for float32.
    """
    if n < _FEW:
        for k in range(1, n):
            key, tag, at = keys[0, k], tags[0, k], k
            while at and keys[0, at - 1] > key:
                keys[0, at], tags[0, at] = keys[0, at - 1], tags[0, at - 1]
                at -= 1
            keys[0, at], tags[0, at] = key, tag
        return 0
    varying = np.uint64(0)
    for k in range(n):
        varying |= keys[0, k] ^ keys[0, 0]
    width = 8 if n < 1024 else 11
    mask, side, shift = np.uint64((1 << width) - 1), 0, np.uint64(0)
    cursors = np.empty(1 << width, np.uint32)
    while shift < 64 and varying >> shift:
        while not (varying >> shift) & np.uint64(1):
            shift += np.uint64(1)
        old_keys, old_tags, new_keys, new_tags = keys[side], tags[side], keys[1 - side], tags[1 - side]
        cursors[:] = 0
        for k in range(n):
            cursors[(old_keys[k] >> shift) & mask] += 1
        before = np.uint32(0)
        for digit in range(len(cursors)):
            cursors[digit], before = before, np.uint32(before + cursors[digit])
        for k in range(n):
            slot = (old_keys[k] >> shift) & mask
            at = cursors[slot]
            new_keys[at], new_tags[at], cursors[slot] = old_keys[k], old_tags[k], at + 1
        side, shift = 1 - side, shift + np.uint64(width)
    return side
