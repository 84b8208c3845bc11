"""The second pass over counts: each sample's expected histogram after thinning to a common depth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._kernels import helper, kernel
from .._matrix import Block
from .._matrix._base import by_sample
from .._matrix._decode import row_values, set_aside, short_mask, to_counts
from .._threads import Threads

# Bin b holds the counts from EDGES[b] up. Each count to 127 has its own, and later bins are 2% wide.
EDGES = np.concatenate([np.arange(128), np.ceil(128 * 2 ** (np.arange(1500) / 32))])
THINNED_CELL = np.dtype(
    [("rate", "f8"), ("unit", "f8"), ("one", "f8"), ("keep", "f8"), ("weight", "f8"), ("sample", "i4")], align=True
)
SPARE_BINS = 16  # Several, so that additions to them need not wait for each other.
_TABLE = 24  # Counts below this take their binomial from a table that is built once a cell.


def bins_needed(peak: np.ndarray) -> np.ndarray:
    """How many non-zero bins a gene gets, given its largest expected count. The last takes the tail."""
    return np.searchsorted(EDGES[:-1], peak + 2 * np.sqrt(peak)).clip(min=1)


@dataclass(frozen=True)
class Thinning:
    """Sums all histograms into one flat array. Zeros are implied.

    A sample's row starts at `row_start[sample]`. Within it, gene g has the bins from `bounds[a, g]` to
    `bounds[a, g + 1]`, where a is `analysis[sample]`; -1 passes the sample over.
    A row ends in spare bins, which take the genes without any.
    """

    row_start: np.ndarray
    analysis: np.ndarray
    bounds: np.ndarray
    length: int
    ignored: np.ndarray

    def start(self) -> np.ndarray:
        return np.zeros(self.length)

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        spare = self.bounds[:, -1:] + np.arange(len(self.ignored), dtype=np.uint32) % SPARE_BINS
        firsts = np.where(np.diff(self.bounds) > 0, self.bounds[:, :-1], spare)
        layout = *map(np.array, (self.row_start, self.analysis, self.bounds)), firsts, short_mask(self.ignored)
        samples = np.where(self.analysis[cells["sample"]] >= 0, cells["sample"], -1)
        threads.map(lambda task: _thin(*rows.arrays, task, cells, *layout, sums), by_sample(rows, samples))

    def merge(self, sums: np.ndarray, other: np.ndarray) -> np.ndarray:
        return sums + other


@kernel
def _thin(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    rows: np.ndarray,
    cells: np.ndarray,
    row_start: np.ndarray,
    analysis: np.ndarray,
    all_bounds: np.ndarray,
    all_firsts: np.ndarray,
    ignored: np.ndarray,
    sums: np.ndarray,
) -> None:
    room = all_bounds.shape[1]
    values, counts, places = np.empty(room), np.empty(room), np.empty(room, np.uint32)
    table = np.zeros((_TABLE, _TABLE))
    for at in rows:
        cell, genes = cells[at], indices[indptr[at] : indptr[at + 1]]
        bounds, firsts = all_bounds[analysis[cell.sample]], all_firsts[analysis[cell.sample]]
        own = sums[row_start[cell.sample] :]
        row, one = row_values(data[indptr[at] : indptr[at + 1]], genes, ignored), cell.one
        keep, weight = cell.keep, cell.weight
        for i in range(len(row)):
            places[i] = firsts[np.uint32(genes[i])]
        for i in range(len(row)):
            own[places[i]] += keep * weight

        n = set_aside(row, genes, one, values, places)
        to_counts(values[:n], cell.rate, cell.unit, counts)
        table[0, 0], built = weight, 0
        for i in range(n):
            first, beyond = np.uint64(bounds[places[i]]), np.uint64(bounds[places[i] + np.uint64(1)])
            if first == beyond:
                continue
            own[first] -= keep * weight
            if counts[i] >= _TABLE:
                _add_binomial(own[first:beyond], counts[i], keep, weight)
                continue
            count, last = np.uint64(counts[i]), beyond - np.uint64(1)
            while built < count:
                built += 1
                table[built, 0] = table[built - 1, 0] * (1 - keep)
                for k in range(1, built + 1):
                    table[built, k] = table[built - 1, k] * (1 - keep) + table[built - 1, k - 1] * keep
            # Small counts all take the same number of steps, which the processor can predict.
            for k in range(np.uint64(0), max(count, np.uint64(3))):
                own[min(first + k, last)] += table[count, k + np.uint64(1)]


@helper
def _add_binomial(bins: np.ndarray, count: float, keep: float, weight: float) -> None:
    """Add `weight` times the Binomial(count, keep) distribution, as far as it is above 1e-12."""
    reach = 7.5 * math.sqrt(count * keep * (1 - keep)) + (8 if keep < 1 else 0)
    k, last = max(np.floor(count * keep - reach), 0.0), min(np.ceil(count * keep + reach), count)
    index, above = 0, len(EDGES) - 1
    while above - index > 1:
        middle = (index + above) >> 1
        index, above = (middle, above) if EDGES[middle] <= k else (index, middle)
    if last < EDGES[index + 1] or index >= len(bins):
        bins[min(index, len(bins)) - 1] += weight
        return
    log_mass = k * math.log(keep) + (count - k) * math.log1p(-keep)
    if k:
        log_mass += math.lgamma(count + 1) - math.lgamma(k + 1) - math.lgamma(count - k + 1)
    mass, odds = weight * math.exp(log_mass), keep / (1 - keep)
    while k <= last:
        index += k >= EDGES[index + 1]
        if index:
            bins[min(index, len(bins)) - 1] += mass
        mass *= odds * (count - k) / (k + 1)
        k += 1
