"""Matrices in memory, and dense ones that can be sliced like them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.threads import Threads, ranges_of
from . import _base
from ._base import Matrix, Ranges, ranges_like
from ._blocks import Block, as_lines, canonical, float_type, unmasked
from ._transpose import transposed

_WINDOW_BLOCKS = 16  # A window copies nothing, and longer ones keep a sample's sums in the cache.
_MOST_CUTS = 24  # Each cut across the stored axis visits every line.
_KEPT_BLOCKS = 8  # Up to about a gigabyte, the rows of a CSC matrix are kept from one pass for the next.


def in_memory(values: Any) -> Matrix:
    """Wrap an array or a scipy matrix."""
    return SparseMatrix(values) if sparse.issparse(values) else DenseMatrix(values)


class DenseMatrix(Matrix):
    """A numpy, HDF5 or zarr array."""

    def __init__(self, values: Any) -> None:
        self._values, self.shape = values, values.shape

    def ranges(self, axis: int) -> Ranges:
        return ranges_of(np.full(self.shape[axis], self.shape[1 - axis]), _base.BLOCK_VALUES / 2)

    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        def read(start: int, stop: int) -> Block:
            if axis:
                return Block.of_dense(unmasked(self._values[:, start:stop]).T)
            return Block.of_dense(unmasked(self._values[start:stop]))

        return threads.ahead(read(*span) for span in ranges)


class SparseMatrix(Matrix):
    """A CSR or CSC matrix."""

    def __init__(self, values: Any) -> None:
        self.shape = values.shape
        self._given = values
        self._axis = int(values.format == "csc")
        self._kept_rows: list[Block] = []
        needs_no_copy = values.format == "csr" and values.indices.dtype == np.int32
        self.rows_at_hand = needs_no_copy and values.dtype == float_type(values.dtype)

    @cached_property
    def _lines(self) -> Any:
        return canonical(as_lines(self._given))

    @property
    def _keeps_rows(self) -> bool:
        return bool(self._lines.nnz <= _KEPT_BLOCKS * _base.BLOCK_VALUES)

    def close(self) -> None:
        self._kept_rows = []

    def ranges(self, axis: int) -> Ranges:
        lines = self._lines
        if axis == self._axis:
            # Copies are kept small, so that their memory is reused.
            blocks = 1 if lines.dtype == float_type(lines.dtype) else 1 / 4
            blocks *= _WINDOW_BLOCKS if self.rows_at_hand else 1
            return ranges_of(np.diff(lines.indptr), _base.BLOCK_VALUES * blocks)
        if axis == 0 and self._keeps_rows:
            return [(0, self.shape[0])]
        some = lines.indices[: lines.nnz : max(lines.nnz >> 18, 1)]
        return ranges_like(some, self.shape[axis], lines.nnz, max(_base.BLOCK_VALUES / 4, lines.nnz / _MOST_CUTS))

    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        if axis == self._axis:
            windows = (self._window(*span) for span in ranges)
            return windows if self.rows_at_hand or len(ranges) == 1 else threads.ahead(windows)
        if axis == 0 and self._keeps_rows and ranges == self.ranges(0):
            self._kept_rows = self._kept_rows or list(transposed(self._lines, ranges, threads))
            return iter(self._kept_rows)
        return transposed(self._lines, ranges, threads)

    def _window(self, start: int, stop: int) -> Block:
        lines = self._lines
        indptr = lines.indptr[start : stop + 1]
        span = slice(indptr[0], indptr[-1])
        return Block.of(lines.data[span], lines.indices[span], indptr - indptr[0], lines.shape[1])
