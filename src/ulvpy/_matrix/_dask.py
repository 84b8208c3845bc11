"""Dask arrays. The work runs as tasks on the user's scheduler, and only its summaries come back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import dask
import numpy as np
from scipy import sparse

from .._threads import Threads, progress, ranges_of
from . import _base
from ._base import Matrix, R, Ranges, RowSum
from ._blocks import Block
from ._memory import in_memory

_FAN_IN = 4
_CROSSING_BLOCKS = 2  # A cut across the chunks reads them all, so such cuts are made larger.


class DaskMatrix(Matrix):
    """A Dask array with dense, CSR or CSC chunks."""

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise ValueError("The Dask array has chunks of unknown size. Call its compute_chunk_sizes() first.")
        self.shape = array.shape
        self._chunks = array.to_delayed()
        self._edges = [np.concatenate([[0], np.cumsum(sizes)]) for sizes in array.chunks]
        self._density: float | None = None

    def ranges(self, axis: int) -> Ranges:
        if self._density is None:
            self._density = dask.delayed(_density)(self._chunks[0, 0]).compute()
        per_line = max(self._density * self.shape[1 - axis], 1)
        if self._crosses_chunks(axis):
            return ranges_of(np.full(self.shape[axis], per_line), _base.BLOCK_VALUES * _CROSSING_BLOCKS)
        edges = self._edges[axis].tolist()
        return [(edges[a], edges[b]) for a, b in ranges_of(np.diff(edges) * per_line, _base.BLOCK_VALUES)]

    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        for span in ranges:
            yield dask.delayed(_block)(self._slab(axis, *span), axis).compute()

    def sum_rows(self, job: RowSum, cells: np.ndarray, threads: Threads, label: str) -> Any:
        shared, total = dask.delayed(job, traverse=False), None
        for wave in self._waves(0, self.ranges(0), label):
            tasks = [dask.delayed(_sum, nout=2)(shared, self._slab(0, a, b), cells[a:b]) for a, b in wave]
            sums = [task[0] for task in tasks]
            while len(sums) > 1:
                sums = [dask.delayed(_merge)(shared, sums[i : i + _FAN_IN]) for i in range(0, len(sums), _FAN_IN)]
            wave_total, *records = dask.compute(sums[0], *(task[1] for task in tasks))
            total = wave_total if total is None else job.merge(total, wave_total)
            for (start, stop), written in zip(wave, records, strict=True):
                cells[start:stop] = written
        return total

    def map_genes(
        self, job: Callable[[Block, int, Threads], R], wanted: np.ndarray, threads: Threads, label: str
    ) -> list[R]:
        shared, results = dask.delayed(job, traverse=False), []
        for wave in self._waves(1, self.gene_ranges(wanted), label):
            results += dask.compute(*(dask.delayed(_apply)(shared, self._slab(1, a, b), a) for a, b in wave))
        return results

    def _crosses_chunks(self, axis: int) -> bool:
        return self._chunks.shape[1 - axis] > self._chunks.shape[axis]

    def _waves(self, axis: int, ranges: Ranges, label: str) -> Iterator[Ranges]:
        # Cuts across the chunks go one at a time: together, they would hold the whole matrix in memory.
        waves = [[span] for span in ranges] if self._crosses_chunks(axis) else [ranges]
        return progress(waves, len(waves), label)

    def _slab(self, axis: int, start: int, stop: int) -> list[list[Any]]:
        """The grid of tasks that holds a range of rows or columns."""
        edges, chunks = self._edges[axis], self._chunks.T if axis else self._chunks
        bands = [
            [dask.delayed(_cut)(chunk, axis, max(start - low, 0), min(stop, high) - low) for chunk in band]
            for band, low, high in zip(chunks, edges[:-1].tolist(), edges[1:].tolist(), strict=True)
            if max(low, start) < min(high, stop)
        ]
        return [list(row) for row in zip(*bands, strict=True)] if axis else bands


def _density(chunk: Any) -> float:
    return chunk.nnz / max(np.prod(chunk.shape), 1) if sparse.issparse(chunk) else 1.0


def _cut(chunk: Any, axis: int, start: int, stop: int) -> Any:
    if stop - start == chunk.shape[axis]:
        return chunk
    part = chunk[:, start:stop] if axis else chunk[start:stop]
    return part if sparse.issparse(part) else np.array(part)  # A view would keep the whole chunk alive.


def _joined(grid: list[list[Any]]) -> Matrix:
    if not sparse.issparse(grid[0][0]):
        return in_memory(np.block(grid))
    return in_memory(sparse.bmat(grid, format="csc" if grid[0][0].format == "csc" else "csr"))


def _block(grid: list[list[Any]], axis: int) -> Block:
    matrix = _joined(grid)
    return matrix.read(axis, 0, matrix.shape[axis])


def _sum(job: RowSum, grid: list[list[Any]], cells: np.ndarray) -> tuple[Any, np.ndarray]:
    # Inputs are never written to, so that a task can run again after a worker is lost.
    sums, cells = job.start(), cells.copy()
    job.add(sums, _block(grid, 0), cells, Threads())
    return sums, cells


def _merge(job: RowSum, parts: list[Any]) -> Any:
    total = parts[0]
    for part in parts[1:]:
        total = job.merge(total, part)
    return total


def _apply(job: Callable[[Block, int, Threads], R], grid: list[list[Any]], first: int) -> R:
    return job(_block(grid, 1), first, Threads())
