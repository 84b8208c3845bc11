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
from ._thinning import THINNED_CELL, Thinning, bins_needed

HISTOGRAM_BYTES = 2**30  # Beyond this, genes are taken in batches, at one more pass each.
_BINS_PER_TASK = 2**20


@dataclass(frozen=True)
class _Depths:
    """One analysis at its common depth. Arrays run over its samples, or over genes."""

    common: float
    floors: np.ndarray
    sizes: np.ndarray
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
        self._cells["rate"], self._cells["unit"], self._cells["sample"] = (
            counts.cells["rate"],
            counts.cells["unit"],
            -1,
        )
        keys = (of_cell + 1).astype(np.min_scalar_type(len(counts.tally) + 1))
        by_sample = np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys)))[1:]
        self.depths = threads.map(lambda part: self._match(part, [by_sample[s] for s in part.samples]), parts)

    def _match(self, part: Part, rows: list[np.ndarray]) -> _Depths:
        first, last = part.samples[0], part.samples[-1] + 1
        tally = self._counts.tally[slice(first, last) if last - first == len(rows) else part.samples]
        sizes = [self._counts.cells["size"][own] for own in rows]
        totals = np.array([own.sum() for own in sizes])
        factors = composition_factors(tally["total"], totals, ~part.small) if self._own_sizes else np.ones(len(rows))
        floors = factors * [floor_depth(own) for own in sizes]
        common = floors[~part.small].min()
        squares, lost, peak = np.empty(len(rows)), np.empty(len(rows)), np.zeros(tally.shape[1])
        for i, own in enumerate(rows):
            thinned = thin_to(common / factors[i], sizes[i])
            for name, values in (
                ("keep", thinned.keep),
                ("weight", thinned.weight),
                ("sample", part.samples[i]),
            ):
                self._cells[name][own] = values
            squares[i], lost[i] = np.sum(thinned.weight**2), np.sum(thinned.weight**2 * (1 - thinned.keep))
            np.maximum(peak, tally["peak"][i] * thinned.ceiling, out=peak)
        share = tally["detected"].sum(axis=0) / part.cells.sum()
        return _Depths(common, floors, totals * factors, squares, lost, tally, share, bins_needed(peak))

    def run(
        self, tasks: Sequence[Sequence[Task]], wanted: np.ndarray, min_pct: float, threads: Threads
    ) -> list[Outcome]:
        """Run each analysis's tasks on the genes that pass its filter."""
        broken, constant = self._counts.broken, self._counts.constant
        statuses = [filter_genes(wanted, broken, constant, depths.detected_share, min_pct) for depths in self.depths]
        n_bins = np.array([d.n_bins * (status == 0) for d, status in zip(self.depths, statuses, strict=True)])
        pieces: list[list[Any]] = [[] for _ in self._parts]
        loads = 8 * sum(len(part.samples) * bins for part, bins in zip(self._parts, n_bins, strict=True))
        for start, stop in ranges_of(np.asarray(loads), HISTOGRAM_BYTES):
            batch = np.zeros_like(n_bins)
            batch[:, start:stop] = n_bins[:, start:stop]
            jobs = [
                (index, histograms.genes(*span))
                for index, histograms in enumerate(self._histograms(batch, threads))
                for span in ranges_of(np.diff(histograms.bounds) * len(histograms.cells), _BINS_PER_TASK)
            ]
            results = threads.map(lambda job: [task(job[1]) for task in tasks[job[0]]], jobs, "Comparing")
            for (index, _), result in zip(jobs, results, strict=True):
                pieces[index].append(result)
            del jobs
        quantum = np.where(broken | constant, np.nan, 1.0)
        return [
            Outcome(
                status,
                joined(own),
                d.tally["total"],
                d.tally["detected"],
                d.sizes,
                quantum,
                d.squared_weights,
                d.squared_weights_lost,
            )
            for status, own, d in zip(statuses, pieces, self.depths, strict=True)
        ]

    def _histograms(self, n_bins: np.ndarray, threads: Threads) -> list[Histograms]:
        bounds = np.pad(np.cumsum(n_bins, axis=1), ((0, 0), (1, 0)))
        widths = bounds[:, -1] + 1
        starts = np.concatenate([[0], np.cumsum(widths * [len(part.samples) for part in self._parts])])
        row_start, analysis = np.zeros((2, len(self._counts.tally)), np.int64)
        for index, part in enumerate(self._parts):
            row_start[part.samples] = starts[index] + widths[index] * np.arange(len(part.samples))
            analysis[part.samples] = index
        job = Thinning(
            row_start,
            analysis,
            bounds.astype(np.uint32),
            starts[-1],
            self._counts.broken | self._counts.constant,
        )
        sums = self._matrix.sum_rows(job, self._cells, threads, "Matching depth")
        return [
            Histograms(
                sums[starts[index] : starts[index + 1]].reshape(-1, widths[index]),
                np.append(0, bounds[index, 1:][n_bins[index] > 0]),
                np.arange(len(part.samples)),
                part.cells.astype(float),
            )
            for index, part in enumerate(self._parts)
        ]
