"""The first pass over counts: how each cell reads back, and each sample's sums."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._threads import Threads, kernel, vector_kernel
from ._base import by_sample
from ._blocks import Block
from ._decode import load, read_back, short_mask

# `size` is the size factor: given, or NaN until the pass puts the row sum there. `unit` is NaN for a cell
# that does not hold counts.
CELL = np.dtype(
    [
        ("size", "f8"),
        ("rate", "f8"),
        ("unit", "f8"),
        ("total", "f8"),
        ("sample", "i4"),
        ("detected", "i4"),
        ("smallest", "i4"),
    ],
    align=True,
)
# `peak` is the largest count per unit of size.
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
        threads.map(lambda task: _tally(*rows.arrays, task, *settings, cells, sums), by_sample(rows, cells["sample"]))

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
    cells: np.ndarray,
    sums: np.ndarray,
) -> None:
    buffer, counts = np.empty(sums.shape[1]), np.empty(sums.shape[1])
    for row in rows:
        cell, genes = cells[row], indices[indptr[row] : indptr[row + 1]]
        own = sums[cell.sample]
        values = load(data[indptr[row] : indptr[row + 1]], genes, ignored, buffer)
        broken = 0
        for value in values:
            broken += not np.isfinite(value)
        if broken:
            for i in range(len(values)):
                if not np.isfinite(values[i]):
                    own[genes[i]].total, values[i] = np.nan, 0
        cell.rate, cell.unit, cell.smallest = read_back(values, rates, whole, counts)
        if np.isnan(cell.unit):
            continue
        cell.total, cell.detected = _row_sums(counts[: len(values)])
        if np.isnan(cell.size):
            cell.size = cell.total
        if cell.size == 0:
            continue
        per_size = 1 / cell.size
        for i in range(len(values)):
            entry = own[np.uint32(genes[i])]
            entry.total += counts[i]
            entry.detected += counts[i] > 0
            entry.peak = max(entry.peak, np.float32(counts[i] * per_size))


@vector_kernel
def _row_sums(counts: np.ndarray) -> tuple[float, int]:
    total, detected = 0.0, 0
    for i in range(len(counts)):
        total += counts[i]
        detected += counts[i] > 0
    return total, detected
