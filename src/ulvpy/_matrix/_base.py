"""The two ways in which every kind of storage is read: a sum over rows, and a map over genes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np
from scipy import sparse

from .._utils.threads import Threads, progress, ranges_of
from ._blocks import Block

R = TypeVar("R")
Ranges = list[tuple[int, int]]

BLOCK_VALUES = 2**24  # Stored values that are read, converted or transposed at a time.
_VALUES_PER_TASK = 2**19
_ROWS_PER_READ = 256  # Chosen rows that lie this close are read together.


class RowSum(Protocol):
    """A pass that adds each cell into sums of its sample."""

    def start(self) -> np.ndarray:
        """Make empty sums."""

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        """Add some rows to the sums. `cells` has a record for each row, with its `sample`, and may be written to."""

    def only_for(self, samples: np.ndarray) -> RowSum:
        """The same pass, with sums for just these samples."""

    def absorb(self, sums: np.ndarray, samples: np.ndarray, partial: np.ndarray) -> None:
        """Add the sums of `only_for(samples)` to the whole ones."""


class Matrix(ABC):
    """A cells × genes matrix."""

    shape: tuple[int, int]
    rows_at_hand = False  # A pass over some of the rows costs only their share of a whole one.
    cheap_reads = 16  # So many runs of rows can be read for a small part of the cost of a pass.

    @abstractmethod
    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        """Read ascending ranges of rows (axis 0) or of columns (axis 1)."""

    @abstractmethod
    def ranges(self, axis: int) -> Ranges:
        """Cut an axis into blocks that are cheap to hold."""

    def close(self) -> None:  # noqa: B027
        """Release temporary files."""

    def read(self, axis: int, start: int, stop: int) -> Block:
        """Read one small range."""
        (block,) = self.blocks(axis, [(start, stop)], Threads())
        return block

    def take(self, rows: np.ndarray) -> sparse.csr_matrix:
        """Copy a few rows, given by their ascending positions."""
        runs = np.split(rows, np.flatnonzero(np.diff(rows // _ROWS_PER_READ)) + 1)
        parts = [self.read(0, int(run[0]), int(run[-1]) + 1).to_sparse()[run - run[0]] for run in runs]
        return sparse.vstack(parts, format="csr")

    def sum_rows(self, job: RowSum, cells: np.ndarray, threads: Threads, label: str) -> np.ndarray:
        """Run a pass over all rows, and return its sums."""
        sums, ranges = job.start(), self.ranges(0)
        blocks = progress(self.blocks(0, ranges, threads), len(ranges), label)
        for block, (start, stop) in zip(blocks, ranges, strict=True):
            job.add(sums, block, cells[start:stop], threads)
        return sums

    def map_genes(
        self, job: Callable[[Block, int, Threads], R], wanted: np.ndarray, threads: Threads, label: str
    ) -> list[R]:
        """Apply `job(columns, first gene, threads)` to blocks that cover the wanted genes."""
        ranges = self.gene_ranges(wanted)
        blocks = progress(self.blocks(1, ranges, threads), len(ranges), label)
        return [job(block, start, threads) for block, (start, _) in zip(blocks, ranges, strict=True)]

    def gene_ranges(self, wanted: np.ndarray) -> Ranges:
        """The blocks of genes, each trimmed to its first and last wanted one."""
        found = (start + np.flatnonzero(wanted[start:stop]) for start, stop in self.ranges(1))
        return [(int(genes[0]), int(genes[-1]) + 1) for genes in found if len(genes)]


def ranges_like(some_indices: np.ndarray, length: int, n_values: int, budget: float) -> Ranges:
    """Cut the axis that a compressed matrix does not count, guessing its loads from some indices."""
    seen = np.bincount(some_indices.clip(0, length - 1), minlength=length).astype(float)
    # Half of the load is spread evenly, in case the indices seen are not typical.
    seen += max(seen.mean(), 1.0)
    return ranges_of(seen * (n_values / seen.sum()), budget)


def tasks_by_sample(rows: Block, samples: np.ndarray, used: np.ndarray) -> list[np.ndarray]:
    """Share the used rows out among tasks. A sample stays in one task, in order, so threads cannot change a sum."""
    keys = samples[used]
    narrow_keys = keys.astype(np.min_scalar_type(keys.max(initial=0)))  # These get a radix sort.
    order = used[np.argsort(narrow_keys, kind="stable")]
    edges = np.concatenate([[0], np.cumsum(np.bincount(keys))])
    loads = np.bincount(keys, rows.indptr[used + 1] - rows.indptr[used])
    return [order[edges[first] : edges[last]] for first, last in ranges_of(loads, _VALUES_PER_TASK)]
