"""The first pass over counts: how each cell reads back, and each sample's sums."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._matrix import Arrays, Block, tasks_by_sample
from .._utils import scratch
from .._utils.kernels import helper, kernel
from .._utils.threads import Threads
from ._decode import Expected, prefetch_row, read_back, read_row, set_aside, short_mask
from ._encoding import Encoding
from ._fractions import tally_fractions
from ._records import TALLY


@dataclass(frozen=True)
class Tally:
    """Sums a samples × genes table of TALLY records. A gene's total is NaN where it held NaN or infinity."""

    row_of_sample: np.ndarray
    encoding: Encoding
    ignored: np.ndarray  # genes

    def start(self) -> np.ndarray:
        return scratch.zeros((self.row_of_sample.max(initial=-1) + 1, len(self.ignored)), TALLY)

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        arguments = Expected.of(self.encoding), short_mask(self.ignored), cells, np.array(self.row_of_sample), sums
        used = np.flatnonzero(cells["sample"] >= 0)
        tasks = tasks_by_sample(rows, cells["sample"], used)
        threads.map(lambda task: _tally_whole(rows.arrays, task, *arguments), tasks)
        if self.encoding.fractional != "none":
            tasks = tasks_by_sample(rows, cells["sample"], used[np.isnan(cells["unit"][used])])
            threads.map(lambda task: tally_fractions(rows.arrays, task, *arguments), tasks)
        scratch.release(sums)

    def only_for(self, samples: np.ndarray) -> Tally:
        row_of_sample = np.full(len(self.row_of_sample), -1)
        row_of_sample[samples] = np.arange(len(samples))
        return replace(self, row_of_sample=row_of_sample)

    def absorb(self, sums: np.ndarray, samples: np.ndarray, partial: np.ndarray) -> None:
        for row, addition in zip(self.row_of_sample[samples], partial, strict=True):
            sums[row]["total"] += addition["total"]
            sums[row]["detected"] += addition["detected"]
            np.maximum(sums[row]["peak"], addition["peak"], out=sums[row]["peak"])
        scratch.release(sums)


@kernel
def _tally_whole(
    block: Arrays,
    rows: np.ndarray,  # the rows to add
    expected: Expected,
    ignored: np.ndarray,
    cells: np.ndarray,  # a CELL for each row of the block
    row_of_sample: np.ndarray,
    sums: np.ndarray,  # samples × genes, of TALLY
) -> None:
    """Add the cells that hold whole counts. The others get a unit of NaN."""
    most = sums.shape[1] + 1
    values, counts, their_genes = np.empty(most), np.empty(most), np.empty(most, np.uint32)
    for position, at in enumerate(rows):
        prefetch_row(block, rows[(position + 1) % len(rows)])
        cell, (row, genes) = cells[at], read_row(block, at, ignored)
        tally = sums[row_of_sample[cell.sample]]
        values[0], n_stored = _smallest(row)
        n = set_aside(row, genes, values[0], values[1:], their_genes[1:]) + 1
        for i in range(1, n):
            if not np.isfinite(values[i]):
                tally[their_genes[i]].total, values[i] = np.nan, 0
        cell.rate, cell.unit = read_back(values[:n], n_stored, expected, counts)
        least, n_least = counts[0], len(row) - n + 1
        # Halves among whole counts read back too, as doubled counts with hardly a one.
        if expected.some_fractions and cell.unit != 1 and n_stored and (least > 1 or 10 * n_least < n_stored):
            cell.unit = np.nan
        if np.isnan(cell.unit):
            continue

        total, few = least * n_least, n_least * (least <= 3)
        for i in range(1, n):
            total += counts[i]
            few += (counts[i] > 0) & (counts[i] <= 3)
        cell.total, cell.detected, cell.smallest = total, n_stored, min(least, 2**30)
        cell.one, cell.ones, cell.few = values[0] if least == 1 else np.nan, n_least * (least == 1), few
        if np.isnan(cell.size):
            cell.size = total
        if cell.size == 0:
            continue

        per_size = 1 / cell.size
        step = least * per_size * cell.weight
        for i in range(len(genes)):
            entry = tally[np.uint32(genes[i])]
            entry.total += step
            entry.detected += 1
        for i in range(1, n):
            entry = tally[their_genes[i]]
            entry.total += (counts[i] - least) * per_size * cell.weight
            entry.detected -= counts[i] == 0
            entry.peak = max(entry.peak, np.float32(counts[i] * per_size))
        if least > 1:
            for i in range(len(row)):
                tally[genes[i]].peak = max(tally[genes[i]].peak, (row[i] != 0) * least * per_size)


@helper
def _smallest(row: np.ndarray) -> tuple[float, int]:
    """The least positive finite value, or else one, and the number that are not zero.

    Positive floats order as their bits do, and a minimum of integers vectorises. Less one, zero comes last.
    """
    one = np.uint64(1)
    lowest, n_stored = ~np.uint64(0), 0
    for i in range(len(row)):
        lowest = min(lowest, np.float64(row[i]).view(np.uint64) - one)
        n_stored += row[i] != 0
    smallest = np.uint64(lowest + one).view(np.float64)
    return smallest if 0 < smallest < np.inf else 1.0, n_stored
