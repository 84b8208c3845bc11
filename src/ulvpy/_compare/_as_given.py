"""Stage 1 on the values as they are."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._counts import Balance
from .._design import Design, sum_by
from .._matrix import Block, Matrix
from .._utils.threads import Threads, ranges_of
from ._distributions import CellWeights
from ._genes import GeneSummary, Status, Task, filter_genes, joined
from ._sorted import SortedValues
from ._sorting import gather, sort_values

_VALUES_PER_TASK = 2**18


class _Strata(NamedTuple):
    """The sets of one split's cells that share a sample and a weight. Without `balance_by` they are its samples."""

    numbers: np.ndarray  # among all strata of the call
    sample: np.ndarray  # within the split
    cells: np.ndarray
    weight: np.ndarray  # of each of its cells


_Run = tuple[slice, GeneSummary, list[Any]]  # one split on a run of genes, with its tasks' tables


@dataclass(frozen=True)
class _Job:
    """The work on a block of genes. It holds no matrix, so it can travel to a Dask worker."""

    stratum_of_cell: np.ndarray
    n_strata: int
    strata: Sequence[_Strata]
    tasks: Mapping[int, Sequence[Task]]  # by the index of their split, as is `min_pct`
    min_pct: Mapping[int, float]
    rate: float | None
    wanted: np.ndarray

    def __call__(self, columns: Block, first: int, threads: Threads) -> list[list[_Run]]:
        spans = ranges_of(np.diff(columns.indptr) + self.n_strata, _VALUES_PER_TASK * len(self.strata) ** 0.5)
        return threads.map(lambda span: self._runs(columns.window(*span), first + span[0]), spans)

    def _runs(self, columns: Block, first: int) -> list[_Run]:
        genes = slice(first, first + len(columns))
        everything = gather(columns, np.asarray(self.stratum_of_cell), self.n_strata)
        runs = []
        for strata, (index, tasks) in zip(self.strata, self.tasks.items(), strict=True):
            gathered = everything.of(strata.numbers)
            share = gathered.detected.sum(axis=1) / strata.cells.sum()
            constant = (share == 1) & (gathered.lowest.min(axis=1) == gathered.highest.max(axis=1))
            broken = ~np.isfinite(gathered.totals).all(axis=1)
            status = filter_genes(self.wanted[genes], broken, constant, share, self.min_pct[index])
            cells = np.bincount(strata.sample, strata.cells)
            totals = np.where(broken[:, None], np.nan, gathered.totals)
            mean = np.einsum("gs,s->g", totals, strata.weight / cells[strata.sample]) / len(cells)
            tables = []
            tested = status == Status.tested
            if tested.any():
                indptr, values, origins, masses = sort_values(gathered, tested, strata.cells)
                if len(strata.sample) > len(cells):
                    origins, masses = strata.sample.astype(np.int32)[origins], masses * strata.weight[origins]
                squared = np.bincount(strata.sample, strata.cells * strata.weight**2)
                weights = CellWeights(cells, squared, squared)
                merged = SortedValues(indptr, values, origins, masses, np.arange(len(cells)), weights, self.rate)
                tables = [task(merged) for task in tasks]
            runs.append((genes, GeneSummary(status, sum_by(strata.sample, gathered.detected.T), mean), tables))
        return runs


@dataclass(frozen=True)
class AsGiven:
    """Compares the stored values."""

    matrix: Matrix
    design: Design
    balance: Balance | None
    rate: float | None  # of the logarithm that fold changes must undo; None if that is unknown

    def at_share_of_depth(self, share: float, threads: Threads) -> AsGiven:
        """These values have no depth, so nothing changes."""
        return self

    def run(
        self, tasks: Mapping[int, Sequence[Task]], wanted: np.ndarray, min_pct: Mapping[int, float], threads: Threads
    ) -> Iterator[tuple[int, GeneSummary, list[Any]]]:
        """Run some splits' tasks on the genes that pass their filters. Give each one's index, genes and tables."""
        of_cell, strata = self._strata(list(tasks))
        job = _Job(of_cell, of_cell.max() + 1, strata, tasks, min_pct, self.rate, wanted)
        blocks = self.matrix.map_genes(job, wanted, threads, "Ranking")
        for position, index in enumerate(tasks):
            runs = [by_split[position] for block in blocks for by_split in block]
            summary = _assembled(runs, len(self.design.splits[index].samples), len(wanted))
            yield index, summary, joined([tables for _, _, tables in runs if tables])

    def _strata(self, active: list[int]) -> tuple[np.ndarray, list[_Strata]]:
        """Each cell's stratum, or -1, and the strata of each active split."""
        splits = [self.design.splits[index] for index in active]
        sample = self.design.sample_of_cell().astype(np.int64)
        used = np.isin(sample, np.concatenate([split.samples for split in splits]))
        n_states = 1 if self.balance is None else int(self.balance.state.max()) + 1
        keys = sample[used] * n_states + (0 if self.balance is None else self.balance.state[used])
        cells = np.bincount(keys)
        present = np.flatnonzero(cells)
        of_cell = np.full(len(sample), -1, np.int32)
        of_cell[used] = (np.cumsum(cells > 0) - 1)[keys]
        weight = np.ones(len(present))
        if self.balance is not None:
            weight[of_cell[used]] = self.balance.weight[used]
        strata = []
        for split in splits:
            numbers = np.flatnonzero(np.isin(present // n_states, split.samples))
            within = np.searchsorted(split.samples, present[numbers] // n_states)
            strata.append(_Strata(numbers, within, cells[present[numbers]].astype(float), weight[numbers]))
        return of_cell, strata


def _assembled(runs: list[_Run], n_samples: int, n_genes: int) -> GeneSummary:
    status = np.full(n_genes, Status.masked, np.int8)
    detected, mean = np.zeros((n_samples, n_genes), np.int32), np.full(n_genes, np.nan)
    for genes, summary, _ in runs:
        status[genes], detected[:, genes], mean[genes] = summary.status, summary.detected, summary.mean_expression
    return GeneSummary(status, detected, mean)
