"""Stage 1 at a common depth."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._counts import Balance, Counts, DepthRules, SplitDepth, Thinning, bins_needed, match_depth
from .._design import Design
from .._matrix import Matrix
from .._utils import scratch
from .._utils.codes import rows_by_code
from .._utils.threads import Threads, ranges_of
from ._distributions import CellWeights
from ._genes import GeneSummary, Status, Task, filter_genes, joined
from ._histograms import SplitHistograms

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
        self._matrix, self._design, self._balance, self._rules = matrix, design, balance, rules
        cells = counts.cells.copy()
        cells["sample"] = of_cell = design.sample_of_cell()
        rows = rows_by_code(of_cell, len(design.samples))

        def match(index: int) -> SplitDepth:
            split = design.splits[index]
            own = [rows[sample] for sample in split.samples]
            depth, thinned = match_depth(counts, split, own, balance, rules)
            for sample_rows, (keep, weight, _) in zip(own, thinned, strict=True):
                cells["keep"][sample_rows], cells["weight"][sample_rows] = keep, weight
            scratch.release(counts.tally)
            return depth

        self.depths = threads.map(match, range(len(design.splits)))
        self.counts = replace(counts, cells=cells)

    def at_share_of_depth(self, share: float, threads: Threads) -> Matched:
        """The same counts at a lower common depth."""
        rules = self._rules._replace(share=share)
        return Matched(self._matrix, self.counts, self._design, self._balance, rules, threads)

    def run(
        self, tasks: Mapping[int, Sequence[Task]], wanted: np.ndarray, min_pct: Mapping[int, float], threads: Threads
    ) -> Iterator[tuple[int, GeneSummary, list[Any]]]:
        """Run some splits' tasks on the genes that pass their filters. Give each one's index, genes and tables."""
        counts, depths = self.counts, self.depths
        status = {
            i: filter_genes(wanted, counts.broken, counts.constant, depths[i].detected_share, min_pct[i]) for i in tasks
        }
        # From a file, all splits share one pass. In memory each takes its own, and they reuse the same space.
        shared = None if self._matrix.rows_at_hand else self._histograms(status, threads)
        for index in tasks:
            tables = _run_tasks(
                (shared or self._histograms({index: status[index]}, threads))[index], tasks[index], threads
            )
            detected = counts.tally["detected"][self._design.splits[index].samples]
            scratch.release(counts.tally)
            yield index, GeneSummary(status[index], detected, depths[index].mean_expression), tables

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


def _run_tasks(histograms: SplitHistograms, tasks: Sequence[Task], threads: Threads) -> list[Any]:
    def run(span: tuple[int, int]) -> list[Any]:
        part = histograms.genes(*span)
        return [task(part) for task in tasks]

    budget = max(_BINS_PER_TASK / len(histograms.subject), _FEWEST_BINS_PER_TASK)
    tables = joined(threads.map(run, ranges_of(np.diff(histograms.bounds), budget), "Comparing"))
    scratch.release(histograms.masses)
    return tables
