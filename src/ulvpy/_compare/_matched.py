"""Stage 1 at a common depth."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._counts import Balance, Counts, DepthRules, SplitDepth, Thinning, bins_needed, match_depth
from .._design import Design
from .._matrix import Matrix
from .._utils import scratch
from .._utils.threads import Threads, ranges_of
from ._distributions import CellWeights
from ._genes import GeneSummary, Status, Task, filter_genes, joined
from ._histograms import SplitHistograms

R = TypeVar("R")

_BINS_PER_TASK = 2**18
_FEWEST_BINS_PER_TASK = 2**11  # in each sample, so that many samples do not make the tasks tiny


class Matched:
    """Compares counts as if every cell of a split had been thinned to one depth."""

    def __init__(
        self,
        matrix: Matrix,
        counts: Counts,
        design: Design,
        balance: Balance | None,
        rules: DepthRules,
        threads: Threads,
    ) -> None:
        self.counts = counts
        self._matrix, self._design, self._balance, self._rules = matrix, design, balance, rules
        counts.cells["sample"] = of_cell = design.sample_of_cell()
        keys = (of_cell + 1).astype(np.min_scalar_type(len(design.samples) + 1))  # Narrow keys get a radix sort.
        rows = np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys)))[1:]

        def match(index: int) -> SplitDepth:
            split = design.splits[index]
            depth = match_depth(counts, split, [rows[sample] for sample in split.samples], balance, rules)
            scratch.release(counts.tally)
            return depth

        self.depths = threads.map(match, range(len(design.splits)))

    def at_share_of_depth(self, share: float, threads: Threads) -> Matched:
        """The same counts at a lower common depth."""
        counts = replace(self.counts, cells=self.counts.cells.copy())
        return Matched(self._matrix, counts, self._design, self._balance, self._rules._replace(share=share), threads)

    def run(
        self,
        tasks: Sequence[Sequence[Task]],
        wanted: np.ndarray,
        min_pct: float | Sequence[float],  # for all splits, or for each
        finish: Callable[[int, GeneSummary, list[Any], Threads], R],
        threads: Threads,
    ) -> list[R]:
        """Run each split's tasks on the genes that pass its filter, and hand their tables to `finish`."""
        counts, splits = self.counts, self._design.splits
        active = [index for index in range(len(splits)) if tasks[index]]
        least = np.broadcast_to(min_pct, len(splits))
        status = {
            index: filter_genes(wanted, counts.broken, counts.constant, self.depths[index].detected_share, least[index])
            for index in active
        }
        # From a file, all splits share one pass. In memory each takes its own, and they reuse the same space.
        shared = None if self._matrix.rows_at_hand else self._histograms(status, threads)

        def run_split(index: int, threads: Threads) -> R:
            histograms = (shared or self._histograms({index: status[index]}, threads))[index]
            n_samples = len(histograms.subject)
            budget = max(_BINS_PER_TASK / n_samples, _FEWEST_BINS_PER_TASK)

            def run_tasks(span: tuple[int, int]) -> list[Any]:
                part = histograms.genes(*span)
                return [task(part) for task in tasks[index]]

            tables = joined(threads.map(run_tasks, ranges_of(np.diff(histograms.bounds), budget), "Comparing"))
            scratch.release(histograms.masses)
            detected = counts.tally["detected"][splits[index].samples]
            scratch.release(counts.tally)
            return finish(
                index, GeneSummary(status[index], detected, self.depths[index].mean_expression), tables, threads
            )

        return threads.map_nested(run_split, active, "Testing")

    def _histograms(self, status: dict[int, np.ndarray], threads: Threads) -> dict[int, SplitHistograms]:
        """Thin the tested genes of some splits in one pass."""
        splits = [self._design.splits[index] for index in status]
        n_bins = np.array([bins_needed(self.depths[i].peaks) * (codes == Status.tested) for i, codes in status.items()])
        job = Thinning.of(self.counts, [split.samples for split in splits], n_bins)
        sums = self._matrix.sum_rows(job, self.counts.cells, threads, "Matching depth")
        histograms = {}
        for index, split, bins in zip(status, splits, n_bins, strict=True):
            depth = self.depths[index]
            histograms[index] = SplitHistograms(
                job.rows_of(sums, split.samples),
                np.append(0, np.cumsum(bins[bins > 0])),
                CellWeights(split.cells.astype(float), depth.squared_weights, depth.kept_weights),
                depth.size_shortfall,
                np.unique(self._design.samples.subject.codes[split.samples], return_inverse=True)[1],
            )
        return histograms
