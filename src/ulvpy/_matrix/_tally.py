"""The first pass over counts: how each cell reads back, and each sample's sums."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels import helper, kernel
from .._threads import Threads
from ._base import by_sample
from ._blocks import Block
from ._decode import read_back, row_values, set_aside, short_mask

# `size` is the size factor: given, or NaN until the pass puts the row sum there. `unit` is NaN for a cell
# that does not hold counts. `one` is the value that stands for a count of one, and `smallest` the cell's least count.
CELL = np.dtype(
    [
        ("size", "f8"),
        ("rate", "f8"),
        ("unit", "f8"),
        ("one", "f8"),
        ("total", "f8"),
        ("sample", "i4"),
        ("detected", "i4"),
        ("smallest", "i4"),
    ],
    align=True,
)
# `total` adds up the counts per unit of size, so that no one cell can take it over, and `peak` is the largest
# of those whose count is above one.
TALLY = np.dtype([("total", "f8"), ("detected", "i4"), ("peak", "f4")], align=True)


def new_cells(samples: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
    """Make the records that the pass fills."""
    cells = np.zeros(len(samples), CELL)
    cells["sample"], cells["size"] = samples, np.nan if sizes is None else sizes
    return cells


@dataclass(frozen=True)
class Tally:
    """Sums a samples × genes table. A gene's total is NaN where it held NaN or infinity."""

    shape: tuple[int, int]
    rates: np.ndarray
    whole: bool
    ignored: np.ndarray

    def start(self) -> np.ndarray:
        return np.zeros(self.shape, TALLY)

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        settings = np.array(self.rates), self.whole, short_mask(self.ignored)
        word = np.dtype(f"u{rows.data.itemsize}").type(0)
        threads.map(
            lambda task: _tally(*rows.arrays, task, *settings, word, cells, sums), by_sample(rows, cells["sample"])
        )

    def merge(self, sums: np.ndarray, other: np.ndarray) -> np.ndarray:
        merged = self.start()
        for field, combine in (("total", np.add), ("detected", np.add), ("peak", np.maximum)):
            merged[field] = combine(sums[field], other[field])
        return merged


@kernel
def _tally(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    rows: np.ndarray,
    rates: np.ndarray,
    whole: bool,
    ignored: np.ndarray,
    word: Any,
    cells: np.ndarray,
    sums: np.ndarray,
) -> None:
    room = sums.shape[1] + 1
    values, counts, places = np.empty(room), np.empty(room), np.empty(room, np.uint32)
    least = np.full(1, word)
    for at in rows:
        cell, genes = cells[at], indices[indptr[at] : indptr[at + 1]]
        own, row = sums[cell.sample], row_values(data[indptr[at] : indptr[at + 1]], genes, ignored)
        values[0], stored = _smallest(row, least)
        n = set_aside(row, genes, values[0], values[1:], places[1:]) + 1
        for i in range(1, n):
            if not np.isfinite(values[i]):
                own[places[i]].total, values[i] = np.nan, 0
        cell.rate, cell.unit = read_back(values[:n], stored, rates, whole, counts)
        if np.isnan(cell.unit):
            continue
        cell.smallest, cell.detected = min(counts[0], 2**30), stored
        cell.one = values[0] if counts[0] == 1 else np.nan
        total = counts[0] * (len(row) - n + 1)
        for i in range(1, n):
            total += counts[i]
        cell.total = total
        if np.isnan(cell.size):
            cell.size = cell.total
        if cell.size == 0:
            continue

        per_size = 1 / cell.size
        _add_to_all(own, genes, counts[0] * per_size)
        for i in range(1, n):
            entry = own[places[i]]
            entry.total += (counts[i] - counts[0]) * per_size
            entry.detected -= counts[i] == 0
            entry.peak = max(entry.peak, np.float32(counts[i] * per_size))
        if counts[0] > 1:
            for i in range(len(row)):
                own[genes[i]].peak = max(own[genes[i]].peak, (row[i] != 0) * counts[0] * per_size)


@helper
def _smallest(row: np.ndarray, least: np.ndarray) -> tuple[float, int]:
    """The least positive finite value, or else one, and the number that are not zero.

    Positive floats order as their bits do, and a minimum of integers vectorises. Less one, zero comes last.
    """
    bits, word = row.view(least.dtype), least.dtype.type
    lowest, stored = word(-1), 0
    for i in range(len(row)):
        lowest = min(lowest, word(bits[i] - word(1)))
        stored += row[i] != 0
    least[0] = word(lowest + word(1))
    smallest = least.view(row.dtype)[0]
    return smallest if 0 < smallest < np.inf else 1.0, stored


@helper
def _add_to_all(own: np.ndarray, genes: np.ndarray, step: float) -> None:
    # Four at a time, so that no load has to wait for the address of the store before it.
    fours = genes[: len(genes) // 4 * 4].reshape(len(genes) // 4, 4)
    for i in range(len(fours)):
        a, b = own[np.uint32(fours[i, 0])], own[np.uint32(fours[i, 1])]
        c, d = own[np.uint32(fours[i, 2])], own[np.uint32(fours[i, 3])]
        a.total, b.total, c.total, d.total = a.total + step, b.total + step, c.total + step, d.total + step
        a.detected, b.detected, c.detected, d.detected = a.detected + 1, b.detected + 1, c.detected + 1, d.detected + 1
    for gene in genes[fours.size :]:
        own[gene].total += step
        own[gene].detected += 1
