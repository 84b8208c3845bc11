"""Sparse matrices that stay in their file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from .._utils.threads import Threads, progress, ranges_of
from . import _base
from ._base import Ranges, ranges_like
from ._blocks import Block, canonical, check_indptr
from ._memory import in_memory
from ._regrouping import RegroupingMatrix, side_by_side
from ._transpose import transposed


class DiskMatrix(RegroupingMatrix):
    """A backed CSR or CSC matrix."""

    def __init__(self, dataset: Any) -> None:
        self.shape = tuple(dataset.shape)
        self._axis = int(dataset.format == "csc")
        self._data, self._indices = _opened(dataset.group, "data"), _opened(dataset.group, "indices")
        self._indptr = dataset.group["indptr"][...].astype(np.int64)
        check_indptr(self._indptr, self.shape[self._axis], min(self._data.shape[0], self._indices.shape[0]))

    def ranges(self, axis: int) -> Ranges:
        if axis == self._axis:
            return ranges_of(np.diff(self._indptr), _base.BLOCK_VALUES)
        some = self._indices[: min(2**20, self._indptr[-1])]
        return ranges_like(some, self.shape[axis], self._indptr[-1], _base.BLOCK_VALUES)

    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        if axis == self._axis:
            return threads.ahead(Block.of_sparse(self._lines(*span)) for span in ranges)
        if len(ranges) > 1:
            return self.regrouped(self._stream(threads), self.shape[self._axis], ranges, threads)
        parts = [next(transposed(lines, ranges, threads)).to_sparse() for lines in self._stream(threads)]
        return iter([side_by_side(parts)])

    def take(self, rows: np.ndarray) -> sparse.csr_matrix:
        if self._axis == 0:
            return super().take(rows)
        # Any row of a CSC file costs a read of all of it.
        return side_by_side([in_memory(lines.T).take(rows) for lines in self._stream(Threads())]).to_sparse()

    def _stream(self, threads: Threads) -> Iterator[Any]:
        ranges = self.ranges(self._axis)
        yield from progress(threads.ahead(self._lines(*span) for span in ranges), len(ranges), "Reading")

    def _lines(self, start: int, stop: int) -> Any:
        indptr = self._indptr[start : stop + 1]
        span = slice(indptr[0], indptr[-1])
        arrays = self._data[span], self._indices[span], indptr - indptr[0]
        return canonical(sparse.csr_matrix(arrays, (stop - start, self.shape[1 - self._axis])))


def _opened(group: Any, name: str) -> Any:
    """Open an array. HDF5's chunk cache is left out, since it only adds a copy to long reads."""
    if not isinstance(group, h5py.Group):
        return group[name]
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(1, 0, 1.0)
    return h5py.Dataset(h5py.h5d.open(group.id, name.encode(), access), readonly=True)
