"""Sort the columns of a block, for values that are ranked as given."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._matrix import Arrays, Block
from .._utils.kernels import helper, kernel


class Gathered(NamedTuple):
    """Each gene's non-zero values, grouped by the strata of their cells. The tables are genes × strata."""

    values: np.ndarray
    starts: np.ndarray  # in `values`
    detected: np.ndarray  # their number
    totals: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    def of(self, strata: np.ndarray) -> Gathered:
        return Gathered(self.values, *(table[:, strata] for table in self[1:]))


def gather(columns: Block, stratum_of_cell: np.ndarray, n_strata: int) -> Gathered:
    """Group a block's values. Cells with a stratum of -1 are left out."""
    shape = (len(columns), n_strata)
    gathered = Gathered(
        values=np.empty(columns.indptr[-1] - columns.indptr[0]),
        starts=np.zeros(shape, np.int64),
        detected=np.zeros(shape, np.int64),
        totals=np.zeros(shape),
        lowest=np.empty(shape),
        highest=np.empty(shape),
    )
    _gather(columns.arrays, stratum_of_cell, gathered)
    return gathered


def sort_values(gathered: Gathered, genes: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """Merge the strata of some genes into the `indptr`, `values`, `origins` and `masses` of sorted values."""
    starts, detected = np.ascontiguousarray(gathered.starts[genes]), np.ascontiguousarray(gathered.detected[genes])
    indptr = np.concatenate([[0], np.cumsum(detected.sum(axis=1) + len(cells))])
    values, origins, masses = np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), np.ones(indptr[-1])
    words = gathered.values.view(np.uint64)
    _sort_genes(words, starts, detected, cells, indptr, values.view(np.uint64), origins, masses)
    return indptr, values, origins, masses


@kernel
def _gather(columns: Arrays, stratum_of_cell: np.ndarray, into: Gathered) -> None:
    """Count each gene's values by stratum, place them, and summarise them."""
    data, indices, indptr = columns
    values, starts, detected, totals, lowest, highest = into
    position, cursors = 0, np.empty(starts.shape[1], np.int64)
    for gene in range(len(indptr) - 1):
        column, cells = data[indptr[gene] : indptr[gene + 1]], indices[indptr[gene] : indptr[gene + 1]]
        for k in range(len(column)):
            stratum = stratum_of_cell[np.uint32(cells[k])]
            if stratum >= 0 and column[k] != 0:
                detected[gene, stratum] += 1
        for stratum in range(len(cursors)):
            starts[gene, stratum] = cursors[stratum] = position
            position += detected[gene, stratum]
        for k in range(len(column)):
            stratum = stratum_of_cell[np.uint32(cells[k])]
            if stratum >= 0 and column[k] != 0:
                values[np.uint64(cursors[stratum])] = column[k]
                cursors[stratum] += 1
        for stratum in range(len(cursors)):
            total, low, high = 0.0, np.inf, -np.inf
            for value in values[starts[gene, stratum] : cursors[stratum]]:
                total += value
                low, high = min(low, value), max(high, value)
            totals[gene, stratum], lowest[gene, stratum], highest[gene, stratum] = total, low, high


@kernel
def _sort_genes(
    gathered: np.ndarray,  # the bits of the values
    starts: np.ndarray,  # genes × strata
    detected: np.ndarray,
    cells: np.ndarray,  # strata
    indptr: np.ndarray,
    values: np.ndarray,  # written, as bits; so are `origins` and `masses`
    origins: np.ndarray,
    masses: np.ndarray,
) -> None:
    """Sort each gene's non-zero values, and put an entry for each stratum's zeros after the negative ones."""
    sign = np.uint64(1 << 63)
    for gene in range(len(indptr) - 1):
        first, size = indptr[gene], indptr[gene + 1] - indptr[gene]
        keys, tags = np.empty((2, size), np.uint64), np.empty((2, size), np.int32)  # The sort moves between two rows.
        n, n_negative = np.int64(0), 0
        for stratum in range(len(cells)):
            for word in gathered[starts[gene, stratum] : starts[gene, stratum] + detected[gene, stratum]]:
                keys[0, n] = sign - (word ^ sign) if word & sign else word | sign  # These sort as the floats do.
                tags[0, n] = stratum
                n_negative += word >= sign
                n += 1
        side = _sort(keys, tags, n)
        for k in range(n):
            key, entry = keys[side, k], np.uint64(first + k + (len(cells) if k >= n_negative else 0))
            values[entry] = key ^ sign if key & sign else (sign - key) | sign
            origins[entry] = tags[side, k]
        for stratum in range(len(cells)):
            entry = np.uint64(first + n_negative + stratum)
            values[entry], origins[entry], masses[entry] = 0, stratum, cells[stratum] - detected[gene, stratum]


@helper
def _sort(keys: np.ndarray, tags: np.ndarray, n: int) -> int:
    """Sort the first n of row 0 by key, and return the row that holds the result.

    It is a radix sort over only the bits that vary: few for counts, and under half for float32.
    """
    varying = np.uint64(0)
    for k in range(n):
        varying |= keys[0, k] ^ keys[0, 0]
    width = 5 if n < 64 else 8 if n < 1024 else 11  # A pass also visits every digit, so few keys take few.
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
