"""Dask arrays. The work runs as tasks on the user's scheduler, and only its summaries come back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import dask
import numpy as np
from scipy import sparse

from .._utils.threads import Threads, progress, ranges_of
from . import _base
from ._base import R, Ranges, RowSum
from ._blocks import Block, as_lines, canonical, float_type, unmasked
from ._memory import in_memory
from ._regrouping import RegroupingMatrix

_TASKS_PER_THREAD = 4  # that are submitted at once. Their sums wait in memory until all are done.
Grid = list[list[Any]]


class DaskMatrix(RegroupingMatrix):
    """A Dask array whose chunks are dense, masked, or sparse in any format."""

    cheap_reads = 4  # Each computes a whole chunk.

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise ValueError("The Dask array has chunks of unknown size. Call its compute_chunk_sizes() first.")
        self.shape = array.shape
        self._chunks = array.to_delayed()
        self._edges = [np.concatenate([[0], np.cumsum(sizes)]) for sizes in array.chunks]

    def ranges(self, axis: int) -> Ranges:
        per_line = max(self._density * self.shape[1 - axis], 1)
        if self._crosses_chunks(axis):
            return ranges_of(np.full(self.shape[axis], per_line), _base.BLOCK_VALUES)
        edges = self._edges[axis].tolist()
        spans = [(edges[a], edges[b]) for a, b in ranges_of(np.diff(edges) * per_line, _base.BLOCK_VALUES)]
        return [(start, stop) for start, stop in spans if start < stop]

    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        if self._crosses_chunks(axis) and len(ranges) > 1:
            return self.regrouped(self._stream(1 - axis, threads), self.shape[1 - axis], ranges, threads)
        return (dask.delayed(_block)(self._slab(axis, *span), axis).compute() for span in ranges)

    def take(self, rows: np.ndarray) -> sparse.csr_matrix:
        edges = self._edges[0]
        bands = zip(self._chunks, edges[:-1], np.split(rows, np.searchsorted(rows, edges[1:-1])), strict=True)
        grid = [[dask.delayed(_cut)(chunk, 0, run - low) for chunk in band] for band, low, run in bands if len(run)]
        return dask.delayed(_block)(grid, 0).compute().to_sparse()

    def sum_rows(self, job: RowSum, cells: np.ndarray, threads: Threads, label: str) -> np.ndarray:
        if self._crosses_chunks(0):
            return super().sum_rows(job, cells, threads, label)
        sums = job.start()
        for wave in threads.ahead(self._summed_waves(job, cells, label)):
            for (start, stop), samples, (partial, written) in wave:
                job.absorb(sums, samples, partial)
                cells[start:stop] = written
        return sums

    def map_genes(
        self, job: Callable[[Block, int, Threads], R], wanted: np.ndarray, threads: Threads, label: str
    ) -> list[R]:
        ranges = self.gene_ranges(wanted)
        if self._crosses_chunks(1) and len(ranges) > 1:
            return super().map_genes(job, wanted, threads, label)
        shared = dask.delayed(job, traverse=False)
        return list(dask.compute(*(dask.delayed(_apply)(shared, self._slab(1, *span), span[0]) for span in ranges)))

    @cached_property
    def _density(self) -> float:
        """The share of values that are stored. It is the highest of a few chunks, since some may be empty."""
        chunks = self._chunks.ravel()
        chosen = np.unique(np.linspace(0, len(chunks) - 1, 3).astype(int))
        return max(dask.compute(*(dask.delayed(_stored_share)(chunk) for chunk in chunks[chosen]))) or 0.1

    def _crosses_chunks(self, axis: int) -> bool:
        """Whether a cut of this axis would compute most chunks, only to keep a sliver of each."""
        return self._chunks.shape[1 - axis] > self._chunks.shape[axis]

    def _stream(self, axis: int, threads: Threads) -> Iterator[Any]:
        ranges = self.ranges(axis)
        for block in progress(threads.ahead(self.blocks(axis, ranges, threads)), len(ranges), "Reading"):
            yield block.to_sparse()

    def _summed_waves(self, job: RowSum, cells: np.ndarray, label: str) -> Iterator[list[Any]]:
        """Run the pass on a few ranges of rows at a time. Each task holds sums for its own samples only."""
        ranges, size = self.ranges(0), _TASKS_PER_THREAD * _n_threads()
        starts = range(0, len(ranges), size)
        for first in progress(starts, len(starts), label):
            spans, present, tasks = ranges[first : first + size], [], []
            for start, stop in spans:
                samples = np.unique(cells["sample"][start:stop])
                present.append(samples[samples >= 0])
                arguments = job.only_for(present[-1]), cells[start:stop]
                tasks.append(dask.delayed(_sum)(self._slab(0, start, stop), dask.delayed(arguments, traverse=False)))
            yield list(zip(spans, present, dask.compute(*tasks), strict=True))

    def _slab(self, axis: int, start: int, stop: int) -> Grid:
        """The grid of tasks that holds a range of rows or columns."""
        edges = self._edges[axis]
        chunks = self._chunks.T if axis else self._chunks
        bands = []
        for index in np.flatnonzero(np.maximum(edges[:-1], start) < np.minimum(edges[1:], stop)):
            low, high = int(edges[index]), int(edges[index + 1])
            if start <= low and high <= stop:
                bands.append(list(chunks[index]))
            else:
                cut = slice(max(start - low, 0), min(stop, high) - low)
                bands.append([dask.delayed(_cut)(chunk, axis, cut) for chunk in chunks[index]])
        return [list(row) for row in zip(*bands, strict=True)] if axis else bands


def _n_threads() -> int:
    """How many tasks the user's scheduler runs at once."""
    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    if hasattr(client, "nthreads"):
        return max(sum(client.nthreads().values()), 1)
    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


def _plain(chunk: Any) -> Any:
    """A chunk as a numpy array, or as a CSR or CSC matrix that has been checked."""
    if hasattr(chunk, "to_scipy_sparse"):
        chunk = chunk.to_scipy_sparse()
    if not sparse.issparse(chunk):
        return unmasked(chunk)
    lines = canonical(as_lines(chunk))
    return lines.T if chunk.format == "csc" else lines


def _stored_share(chunk: Any) -> float:
    return chunk.nnz / max(np.prod(chunk.shape), 1) if hasattr(chunk, "nnz") else 1.0


def _cut(chunk: Any, axis: int, lines: slice | np.ndarray) -> Any:
    part = _plain(chunk)[:, lines] if axis else _plain(chunk)[lines]
    return part if sparse.issparse(part) else np.array(part)  # A view would keep the whole chunk alive.


def _block(grid: Grid, axis: int) -> Block:
    grid = [[_plain(chunk) for chunk in row] for row in grid]
    formats = {chunk.format for row in grid for chunk in row if sparse.issparse(chunk)}
    if len(grid) == len(grid[0]) == 1:
        joined = grid[0][0]
    elif formats:
        as_sparse = sparse.csc_matrix if formats == {"csc"} else sparse.csr_matrix
        joined = sparse.bmat([[as_sparse(chunk, dtype=float_type(chunk.dtype)) for chunk in row] for row in grid])
    else:
        joined = np.block(grid)
    return in_memory(joined).read(axis, 0, joined.shape[axis])


def _sum(grid: Grid, arguments: tuple[RowSum, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    # Inputs are never written to, so that a task can run again after a worker is lost.
    job, cells = arguments[0], arguments[1].copy()
    sums = job.start()
    job.add(sums, _block(grid, 0), cells, Threads())
    return sums, cells


def _apply(job: Callable[[Block, int, Threads], R], grid: Grid, first: int) -> R:
    return job(_block(grid, 1), first, Threads())
