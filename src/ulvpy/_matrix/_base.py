"""The two ways in which every kind of storage is read: a sum over rows, and a map over genes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from .._threads import Threads, progress, ranges_of
from ._blocks import Block

R = TypeVar("R")
Ranges = list[tuple[int, int]]

BLOCK_VALUES = 2**24  # Stored values that are read, converted or transposed at a time.


class RowSum(Protocol):
    """A pass that adds each cell into sums of its sample."""

    def start(self) -> Any:
        """Make empty sums."""

    def add(self, sums: Any, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        """Add some rows to the sums. `cells` has a record for each row, and may be written to."""

    def merge(self, sums: Any, other: Any) -> Any:
        """Combine the sums of two sets of rows, changing neither."""


class Matrix(ABC):
    """A cells × genes matrix."""

    shape: tuple[int, int]
    rows_at_hand = False  # A pass over some of the rows costs only their share of a whole one.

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

    def sum_rows(self, job: RowSum, cells: np.ndarray, threads: Threads, label: str) -> Any:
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
        found = (start + np.flatnonzero(wanted[start:stop]) for start, stop in self.ranges(1))
        return [(int(genes[0]), int(genes[-1]) + 1) for genes in found if len(genes)]


def ranges_like(some_indices: np.ndarray, length: int, n_values: int, budget: float) -> Ranges:
    """Cut the axis that a compressed matrix does not count, guessing its loads from some indices."""
    seen = np.bincount(some_indices, minlength=length) + 0.0
    # Half of the load is spread evenly, in case the indices seen are not typical.
    seen += max(seen.mean(), 1.0)
    return ranges_of(seen * (n_values / seen.sum()), budget)


def by_sample(rows: Block, samples: np.ndarray) -> list[np.ndarray]:
    """Share rows out among tasks. A sample stays in one task, in order, so threads cannot change a sum."""
    used = np.flatnonzero(samples >= 0)
    keys = samples[used]
    order = used[np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")]
    edges = np.concatenate([[0], np.cumsum(np.bincount(keys))])
    tasks = ranges_of(np.bincount(keys, np.diff(rows.indptr)[used]), 2**19)
    return [order[edges[first] : edges[last]] for first, last in tasks]
