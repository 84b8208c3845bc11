"""The second pass over counts: each sample's expected histogram after thinning to a common depth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._matrix import Block
from .._matrix._base import by_sample
from .._matrix._decode import load, short_mask, to_counts
from .._threads import Threads, kernel

# Bin b holds the counts from EDGES[b] up. Each count to 127 has its own, and later bins are 2% wide.
EDGES = np.concatenate([np.arange(128), np.ceil(128 * 2 ** (np.arange(1500) / 32))])
THINNED_CELL = np.dtype(
    [("rate", "f8"), ("unit", "f8"), ("keep", "f8"), ("weight", "f8"), ("sample", "i4")], align=True
)
_TABLE = 24  # Counts below this take their binomial from a table that is built once a cell.


def bins_needed(peak: np.ndarray) -> np.ndarray:
    """How many non-zero bins a gene gets, given its largest expected count. The last takes the tail."""
    return np.searchsorted(EDGES[:-1], peak + 2 * np.sqrt(peak)).clip(min=1)


@dataclass(frozen=True)
class Thinning:
    """Sums all histograms into one flat array. Zeros are implied.

    A sample's row starts at `row_start[sample]`. Within it, gene g has the bins from `bounds[a, g]` to
    `bounds[a, g + 1]`, where a is `analysis[sample]`. A gene without bins is passed over.
    """

    row_start: np.ndarray
    analysis: np.ndarray
    bounds: np.ndarray
    length: int
    ignored: np.ndarray

    def start(self) -> np.ndarray:
        return np.zeros(self.length)

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        layout = (
            np.array(self.row_start),
            np.array(self.analysis),
            np.array(self.bounds),
            short_mask(self.ignored),
        )
        threads.map(lambda task: _thin(*rows.arrays, task, cells, *layout, sums), by_sample(rows, cells["sample"]))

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
    ignored: np.ndarray,
    sums: np.ndarray,
) -> None:
    n_genes = all_bounds.shape[1]
    buffer, counts, larger = np.empty(n_genes), np.empty(n_genes), np.empty(n_genes, np.uint32)
    table = np.zeros((_TABLE, _TABLE))
    for row in rows:
        cell, genes = cells[row], indices[indptr[row] : indptr[row + 1]]
        bounds, own = all_bounds[analysis[cell.sample]], sums[row_start[cell.sample] :]
        to_counts(load(data[indptr[row] : indptr[row + 1]], genes, ignored, buffer), cell.rate, cell.unit, counts)
        keep, weight = cell.keep, cell.weight

        # Most counts are one. They go first, without a branch; a row ends in a spare bin for genes without any.
        n_larger = 0
        for i in range(len(genes)):
            gene = np.uint32(genes[i])
            has_bins = bounds[gene + 1] > bounds[gene]
            own[bounds[gene]] += keep * weight * (has_bins & (counts[i] == 1))
            larger[np.uint32(n_larger)] = i
            n_larger += has_bins & (counts[i] > 1)

        table[0, 0], built = weight, 0
        for i in larger[:n_larger]:
            gene = np.uint32(genes[i])
            before, n_bins = int(bounds[gene]) - 1, int(bounds[gene + 1]) - int(bounds[gene])
            if counts[i] >= _TABLE:
                _add_binomial(own[before + 1 : before + 1 + n_bins], counts[i], keep, weight)
                continue
            count = int(counts[i])
            while built < count:
                built += 1
                table[built, 0] = table[built - 1, 0] * (1 - keep)
                for k in range(1, built + 1):
                    table[built, k] = table[built - 1, k] * (1 - keep) + table[built - 1, k - 1] * keep
            for k in range(1, count + 1):
                own[np.uint64(before + min(k, n_bins))] += table[np.uint32(count), np.uint32(k)]


@kernel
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
