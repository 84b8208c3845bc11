"""The second pass over counts: each sample's expected histogram after thinning to a common depth (equation 4)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._matrix import Arrays, Block, tasks_by_sample
from .._utils import scratch
from .._utils.kernels import helper, kernel
from .._utils.threads import Threads
from ._decode import prefetch_row, read_row, set_aside, short_mask, to_counts
from ._fractions import fractional_count
from ._molecules import gene_shares, to_molecules
from ._reading import Counts

# Bin b holds the counts from EDGES[b] up. Each count to 127 has its own, and later bins are 2% wide.
EDGES = np.concatenate([np.arange(128), np.ceil(128 * 2 ** (np.arange(1500) / 32))])
_SPARE_BINS = 16  # Several, so that additions to them need not wait for each other.
_TABLE = 24  # Counts below this take their binomial from a table that is built once a cell.


def bins_needed(peak: np.ndarray) -> np.ndarray:
    """How many non-zero bins a gene gets, given its largest expected count. The last takes the tail."""
    return np.searchsorted(EDGES[:-1], peak + 2 * np.sqrt(peak)).clip(min=1)


@dataclass(frozen=True)
class Thinning:
    """Sums all histograms into one flat array, with a row for each sample. Zeros are implied.

    Within a row, gene g has the bins from `bounds[split, g]` to `bounds[split, g + 1]`. A row ends in spare bins,
    which take the genes without any.
    """

    split_of_sample: np.ndarray  # -1 passes the sample over. The last entry is for cells without a sample.
    bounds: np.ndarray  # splits × (genes + 1)
    ignored: np.ndarray  # genes
    read_shares: dict[int, np.ndarray]  # each gene's share of the counts, for the samples that hold reads

    @classmethod
    def of(cls, counts: Counts, samples: list[np.ndarray], n_bins: np.ndarray) -> Thinning:
        """Plan the pass for some splits, given the samples of each and splits × genes numbers of bins."""
        split_of_sample = np.full(len(counts.tally) + 1, -1)
        for split, members in enumerate(samples):
            split_of_sample[members] = split
        bounds = np.zeros((len(n_bins), n_bins.shape[1] + 1), np.uint32)
        np.cumsum(n_bins, axis=1, out=bounds[:, 1:])
        shares = {
            sample: gene_shares(counts.tally[sample]) for sample in counts.with_reads if split_of_sample[sample] >= 0
        }
        return cls(split_of_sample, bounds, counts.broken | counts.constant, shares)

    @property
    def row_edges(self) -> np.ndarray:
        """Where each sample's row starts, and then where the last one ends."""
        widths = np.append(self.bounds[:, -1].astype(np.int64) + _SPARE_BINS, 0)[self.split_of_sample]
        return np.concatenate([[0], np.cumsum(widths)])

    def rows_of(self, sums: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The samples × bins masses of one split."""
        edges = self.row_edges
        return sums[edges[samples[0]] : edges[samples[-1] + 1]].reshape(len(samples), -1)

    def start(self) -> np.ndarray:
        return scratch.zeros((self.row_edges[-1],), np.dtype(float))

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        spare = self.bounds[:, -1:] + np.arange(len(self.ignored), dtype=np.uint32) % _SPARE_BINS
        first_bins = np.where(np.diff(self.bounds) > 0, self.bounds[:, :-1], spare)
        layout = self.row_edges, np.array(self.split_of_sample), np.array(self.bounds)
        ignored = short_mask(self.ignored)
        samples = cells["sample"]
        used = np.flatnonzero(self.split_of_sample[samples] >= 0)
        is_odd = cells["fractional"][used] | (cells["negative"][used] > 0) | (cells["amplification"][used] > 0)

        def add_whole(task: np.ndarray) -> None:
            _thin_whole(rows.arrays, task, cells, *layout, first_bins, ignored, sums)

        def add_fractions(task: np.ndarray) -> None:
            for part in np.split(task, np.flatnonzero(np.diff(samples[task])) + 1) if len(task) else ():
                shares = np.array(self.read_shares.get(samples[part[0]], []), float)
                _thin_fractions(rows.arrays, part, cells, *layout, shares, ignored, sums)

        threads.map(add_whole, tasks_by_sample(rows, samples, used[~is_odd]))
        threads.map(add_fractions, tasks_by_sample(rows, samples, used[is_odd]))
        scratch.release(sums)

    def only_for(self, samples: np.ndarray) -> Thinning:
        split_of_sample = np.full(len(self.split_of_sample), -1)
        split_of_sample[samples] = self.split_of_sample[samples]
        shares = {sample: self.read_shares[sample] for sample in samples if sample in self.read_shares}
        return replace(self, split_of_sample=split_of_sample, read_shares=shares)

    def absorb(self, sums: np.ndarray, samples: np.ndarray, partial: np.ndarray) -> None:
        edges, partial_edges = self.row_edges, self.only_for(samples).row_edges
        for sample in samples:
            sums[edges[sample] : edges[sample + 1]] += partial[partial_edges[sample] : partial_edges[sample + 1]]
        scratch.release(sums)


@kernel
def _thin_whole(
    block: Arrays,
    rows: np.ndarray,  # the rows to add
    cells: np.ndarray,  # a CELL for each row of the block
    row_edges: np.ndarray,
    split_of_sample: np.ndarray,
    all_bounds: np.ndarray,  # splits × (genes + 1)
    all_first_bins: np.ndarray,  # splits × genes: where a count of one goes
    ignored: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add weight × Binomial(count, keep) to the histogram of each gene that a cell detects."""
    most = all_bounds.shape[1]
    values, counts, their_genes = np.empty(most), np.empty(most), np.empty(most, np.uint32)
    table = np.zeros((_TABLE, _TABLE))  # row n is weight × Binomial(n, keep)
    for position, at in enumerate(rows):
        prefetch_row(block, rows[(position + 1) % len(rows)])
        cell, (row, genes) = cells[at], read_row(block, at, ignored)
        bounds, first_bins = all_bounds[split_of_sample[cell.sample]], all_first_bins[split_of_sample[cell.sample]]
        histograms = sums[row_edges[cell.sample] :]
        keep, weight = cell.keep, cell.weight
        for i in range(len(row)):
            histograms[first_bins[np.uint32(genes[i])]] += keep * weight

        n = set_aside(row, genes, cell.one, values, their_genes)
        to_counts(values[:n], cell.rate, cell.unit, counts)
        table[0, 0], rows_built = weight, 0
        for i in range(n):
            first, beyond = np.uint64(bounds[their_genes[i]]), np.uint64(bounds[their_genes[i] + np.uint64(1)])
            if first == beyond:
                continue
            histograms[first] -= keep * weight  # It was no count of one.
            if counts[i] >= _TABLE:
                _add_binomial(histograms[first:beyond], counts[i], keep, weight)
                continue
            count, last = np.uint64(counts[i]), beyond - np.uint64(1)
            while rows_built < count:
                rows_built += 1
                table[rows_built, 0] = table[rows_built - 1, 0] * (1 - keep)
                for k in range(1, rows_built + 1):
                    table[rows_built, k] = table[rows_built - 1, k] * (1 - keep) + table[rows_built - 1, k - 1] * keep
            # Small counts all take the same number of steps, which the processor can predict.
            for k in range(np.uint64(0), max(count, np.uint64(3))):
                histograms[min(first + k, last)] += table[count, k + np.uint64(1)]


@kernel
def _thin_fractions(
    block: Arrays,
    rows: np.ndarray,  # of one sample
    cells: np.ndarray,
    row_edges: np.ndarray,
    split_of_sample: np.ndarray,
    all_bounds: np.ndarray,
    read_shares: np.ndarray,  # genes, if the sample holds reads
    ignored: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Do the same for counts that are not whole molecules: x is floor(x), and one more with chance x - floor(x)."""
    counts = np.empty(all_bounds.shape[1])
    for at in rows:
        cell, (row, genes) = cells[at], read_row(block, at, ignored)
        bounds, histograms = all_bounds[split_of_sample[cell.sample]], sums[row_edges[cell.sample] :]
        for i in range(len(row)):
            counts[i] = fractional_count(row[i], cell.rate, cell.unit)
        if cell.amplification > 0:
            to_molecules(counts[: len(row)], genes, read_shares, cell.total, cell.amplification)
        for i in range(len(row)):
            bins = histograms[bounds[genes[i]] : bounds[genes[i] + 1]]
            if not len(bins):
                continue
            whole = np.floor(counts[i])
            for count, chance in ((whole, 1 - counts[i] + whole), (whole + 1, counts[i] - whole)):
                if count == 1:
                    bins[0] += cell.weight * chance * cell.keep
                elif count and chance:
                    _add_binomial(bins, count, cell.keep, cell.weight * chance)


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
