"""Matrices in memory, and dense ones that can be sliced like them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._threads import Threads, ranges_of
from . import _base
from ._base import Matrix, Ranges, ranges_like
from ._blocks import Block, canonical, float_type
from ._turning import turned

_WINDOW_BLOCKS = 16  # A window copies nothing, and longer ones keep a sample's sums in the cache.
_MOST_CUTS = 24  # Each cut across the stored axis visits every line.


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
            part = self._values[:, start:stop] if axis else self._values[start:stop]
            if np.ma.isMaskedArray(part):
                part = np.ma.filled(part.astype(float), np.nan)
            return Block.of_dense(np.asarray(part).T if axis else np.asarray(part))

        return threads.ahead(read(*span) for span in ranges)


class SparseMatrix(Matrix):
    """A CSR or CSC matrix."""

    def __init__(self, values: Any) -> None:
        self.shape = values.shape
        self._axis = int(values.format == "csc")
        if self._axis:
            values = sparse.csr_array((values.data, values.indices, values.indptr), self.shape[::-1])
        self._given = values.tocsr()
        self.rows_at_hand = self._axis == 0 and values.dtype == float_type(values.dtype)

    @cached_property
    def _lines(self) -> Any:
        return canonical(self._given)

    def ranges(self, axis: int) -> Ranges:
        lines = self._lines
        if axis == self._axis:
            return ranges_of(np.diff(lines.indptr), _base.BLOCK_VALUES * (_WINDOW_BLOCKS if self.rows_at_hand else 1))
        some = lines.indices[: lines.nnz : max(lines.nnz >> 18, 1)]
        return ranges_like(some, self.shape[axis], lines.nnz, max(_base.BLOCK_VALUES / 4, lines.nnz / _MOST_CUTS))

    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        if axis != self._axis:
            return turned(self._lines, ranges, threads)
        return (self._window(*span) for span in ranges)

    def _window(self, start: int, stop: int) -> Block:
        lines = self._lines
        span, indptr = slice(lines.indptr[start], lines.indptr[stop]), lines.indptr[start : stop + 1]
        return Block.of(lines.data[span], lines.indices[span], indptr - indptr[0], lines.shape[1])
