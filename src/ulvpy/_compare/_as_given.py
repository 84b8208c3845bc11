"""Stage 1 on the values as they are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._matrix import Block, Matrix
from .._threads import Threads, ranges_of
from ._outcome import Outcome, Part, Status, Task, filter_genes, joined
from ._sorting import gather, sort_values

_VALUES_PER_TASK = 2**18


@dataclass(frozen=True)
class _Piece:
    """One analysis on a run of genes."""

    genes: slice
    status: np.ndarray
    results: list[Any]
    totals: np.ndarray
    detected: np.ndarray
    lowest: np.ndarray


@dataclass(frozen=True)
class _Job:
    """The work on a block of genes. It holds no matrix, so it can travel to a Dask worker."""

    of_cell: np.ndarray
    n_samples: int
    parts: Sequence[Part]
    rate: float
    tasks: Sequence[Sequence[Task]]
    wanted: np.ndarray
    min_pct: float

    def __call__(self, columns: Block, first: int, threads: Threads) -> list[list[_Piece]]:
        spans = ranges_of(np.diff(columns.indptr) + self.n_samples, _VALUES_PER_TASK * len(self.parts) ** 0.5)
        return threads.map(lambda span: self._pieces(columns.window(*span), first + span[0]), spans)

    def _pieces(self, columns: Block, first: int) -> list[_Piece]:
        genes, pieces = slice(first, first + len(columns)), []
        values, *tables = gather(columns, np.asarray(self.of_cell), self.n_samples, self.rate)
        for part, tasks in zip(self.parts, self.tasks, strict=True):
            starts, detected, totals, lowest, highest = (table[part.samples] for table in tables)
            share, lowest = detected.sum(axis=0) / part.cells.sum(), lowest.min(axis=0)
            constant = (share == 1) & (lowest == highest.max(axis=0))
            status = filter_genes(self.wanted[genes], ~np.isfinite(totals).all(axis=0), constant, share, self.min_pct)
            tested, results = status == Status.tested, []
            if tested.any():
                merged = sort_values(values, starts[:, tested], detected[:, tested], part.cells.astype(float))
                results = [task(merged) for task in tasks]
            pieces.append(_Piece(genes, status, results, totals, detected.astype(np.int32), lowest))
        return pieces


@dataclass(frozen=True)
class AsGiven:
    """Compares the stored values. `rate` says which logarithm to undo for the fold changes, if any."""

    matrix: Matrix
    of_cell: np.ndarray
    parts: Sequence[Part]
    rate: float

    def run(
        self, tasks: Sequence[Sequence[Task]], wanted: np.ndarray, min_pct: float, threads: Threads
    ) -> list[Outcome]:
        """Run each analysis's tasks on the genes that pass its filter."""
        used = np.isin(self.of_cell, np.concatenate([part.samples for part in self.parts]))
        of_cell = np.where(used, self.of_cell, -1).astype(np.int32)
        job = _Job(of_cell, of_cell.max() + 1, self.parts, self.rate, tasks, wanted, min_pct)
        runs = [run for block in self.matrix.map_genes(job, wanted, threads, "Ranking") for run in block]
        return [_assembled(part, pieces, len(wanted)) for part, *pieces in zip(self.parts, *runs, strict=True)]


def _assembled(part: Part, pieces: list[_Piece], n_genes: int) -> Outcome:
    status, quantum = np.full(n_genes, Status.masked, np.int8), np.full(n_genes, np.nan)
    totals, detected = np.zeros((len(part.cells), n_genes)), np.zeros((len(part.cells), n_genes), np.int32)
    for piece in pieces:
        usable = np.isfinite(piece.totals).all(axis=0)
        status[piece.genes], quantum[piece.genes] = piece.status, np.where(usable, piece.lowest, np.nan)
        totals[:, piece.genes], detected[:, piece.genes] = np.where(usable, piece.totals, 0), piece.detected
    quantum[~((quantum > 0) & np.isfinite(quantum))] = np.nan
    results, cells = joined([piece.results for piece in pieces if piece.results]), part.cells.astype(float)
    return Outcome(status, results, totals, detected, cells, quantum, cells * np.nan, cells, np.zeros_like(cells))
