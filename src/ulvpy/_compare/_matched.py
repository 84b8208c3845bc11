"""Stage 1 at a common depth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._matrix import Matrix
from .._matrix._counts import Counts
from .._threads import Threads, ranges_of
from ._depth import composition_factors, floor_depth, thin_to
from ._distributions import Histograms
from ._outcome import Outcome, Part, Task, filter_genes, joined
from ._thinning import SPARE_BINS, THINNED_CELL, Thinning, bins_needed

HISTOGRAM_BYTES = 2**30  # Beyond this, genes are taken in batches, at one more pass each.
_BINS_PER_TASK = 2**20


@dataclass(frozen=True)
class _Depths:
    """One analysis at its common depth. Arrays run over its samples, or over genes."""

    common: float
    floors: np.ndarray
    factors: np.ndarray
    mean_sizes: np.ndarray
    squared_weights: np.ndarray
    squared_weights_lost: np.ndarray
    tally: np.ndarray
    detected_share: np.ndarray
    n_bins: np.ndarray


class Matched:
    """Compares counts as if every cell of an analysis had been thinned to one depth."""

    def __init__(
        self,
        matrix: Matrix,
        counts: Counts,
        of_cell: np.ndarray,
        parts: Sequence[Part],
        own_sizes: bool,
        threads: Threads,
    ) -> None:
        self._matrix, self._counts, self._parts, self._own_sizes = matrix, counts, parts, own_sizes
        self._cells = np.zeros(len(of_cell), THINNED_CELL)
        reading = ["rate", "unit", "one"]
        self._cells[reading], self._cells["sample"] = counts.cells[reading], -1
        keys = (of_cell + 1).astype(np.min_scalar_type(len(counts.tally) + 1))
        by_sample = np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys)))[1:]
        self.depths = threads.map(lambda part: self._match(part, [by_sample[s] for s in part.samples]), parts)

    def _match(self, part: Part, rows: list[np.ndarray]) -> _Depths:
        first, last = part.samples[0], part.samples[-1] + 1
        tally = self._counts.tally[slice(first, last) if last - first == len(rows) else part.samples]
        sizes = [self._counts.cells["size"][own] for own in rows]
        factors = composition_factors(tally["total"], sizes, ~part.small) if self._own_sizes else np.ones(len(rows))
        floors = factors * [floor_depth(own) for own in sizes]
        common = floors[~part.small].min()
        squares, lost, peak = np.empty(len(rows)), np.empty(len(rows)), np.zeros(tally.shape[1])
        for i, own in enumerate(rows):
            thinned = thin_to(common / factors[i], sizes[i])
            self._cells["keep"][own], self._cells["weight"][own] = thinned.keep, thinned.weight
            self._cells["sample"][own] = part.samples[i]
            squares[i], lost[i] = np.sum(thinned.weight**2), np.sum(thinned.weight**2 * (1 - thinned.keep))
            np.maximum(peak, tally["peak"][i] * thinned.ceiling, out=peak)
        share = tally["detected"].sum(axis=0) / part.cells.sum()
        return _Depths(
            common,
            floors,
            factors,
            factors * [own.mean() for own in sizes],
            squares,
            lost,
            tally,
            share,
            bins_needed(peak),
        )

    def run(
        self, tasks: Sequence[Sequence[Task]], wanted: np.ndarray, min_pct: float, threads: Threads
    ) -> list[Outcome]:
        """Run each analysis's tasks on the genes that pass its filter."""
        broken, constant = self._counts.broken, self._counts.constant
        statuses = [filter_genes(wanted, broken, constant, depths.detected_share, min_pct) for depths in self.depths]
        n_bins = np.array([d.n_bins * (status == 0) for d, status in zip(self.depths, statuses, strict=True)])
        pieces: list[list[Any]] = [[] for _ in self._parts]
        everything = list(range(len(self._parts)))
        # Taken one by one, the analyses reuse the same memory. From a file they share each pass.
        for together in [[index] for index in everything] if self._matrix.rows_at_hand else [everything]:
            loads = 8 * np.array([len(self._parts[index].samples) for index in together]) @ n_bins[together]
            for start, stop in ranges_of(loads, HISTOGRAM_BYTES):
                batch = np.pad(n_bins[together, start:stop], ((0, 0), (start, len(loads) - stop)))
                jobs = [
                    (index, histograms.genes(*span))
                    for index, histograms in zip(together, self._histograms(together, batch, threads), strict=True)
                    for span in ranges_of(np.diff(histograms.bounds) * len(histograms.cells), _BINS_PER_TASK)
                ]
                results = threads.map(lambda job: (job[0], [task(job[1]) for task in tasks[job[0]]]), jobs, "Comparing")
                for index, result in results:
                    pieces[index].append(result)
                del jobs
        return [
            Outcome(
                status,
                joined(own),
                d.tally["total"],
                d.tally["detected"],
                d.factors * part.cells,
                np.where(broken | constant, np.nan, 1 / d.mean_sizes.mean()),
                d.mean_sizes,
                d.squared_weights,
                d.squared_weights_lost,
            )
            for status, own, d, part in zip(statuses, pieces, self.depths, self._parts, strict=True)
        ]

    def _histograms(self, together: list[int], n_bins: np.ndarray, threads: Threads) -> list[Histograms]:
        parts, bounds = [self._parts[index] for index in together], np.pad(np.cumsum(n_bins, axis=1), ((0, 0), (1, 0)))
        widths = bounds[:, -1] + SPARE_BINS
        starts = np.concatenate([[0], np.cumsum(widths * [len(part.samples) for part in parts])])
        row_start, analysis = np.full((2, len(self._counts.tally) + 1), -1)
        for index, part in enumerate(parts):
            row_start[part.samples] = starts[index] + widths[index] * np.arange(len(part.samples))
            analysis[part.samples] = index
        ignored = self._counts.broken | self._counts.constant
        job = Thinning(row_start, analysis, bounds.astype(np.uint32), starts[-1], ignored)
        sums = self._matrix.sum_rows(job, self._cells, threads, "Matching depth")
        return [
            Histograms(
                sums[starts[index] : starts[index + 1]].reshape(-1, widths[index]),
                np.append(0, bounds[index, 1:][n_bins[index] > 0]),
                np.arange(len(part.samples)),
                part.cells.astype(float),
            )
            for index, part in enumerate(parts)
        ]
