"""Sparse matrices that stay in their file."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._threads import Threads, progress, ranges_of
from . import _base
from ._base import Matrix, Ranges, ranges_like
from ._blocks import Block, canonical
from ._turning import turned


class DiskMatrix(Matrix):
    """A backed CSR or CSC matrix.

    Any slice across the stored axis costs a read of the whole file. So when several are needed, the file is
    read once and regrouped into a temporary one.
    """

    def __init__(self, dataset: Any) -> None:
        self.shape = tuple(dataset.shape)
        self._axis = int(dataset.format == "csc")
        self._data, self._indices = dataset.group["data"], dataset.group["indices"]
        self._indptr = dataset.group["indptr"][...].astype(np.int64)
        self._regrouped: _Regrouped | None = None

    def close(self) -> None:
        if self._regrouped:
            self._regrouped.file.close()
            self._regrouped = None

    def ranges(self, axis: int) -> Ranges:
        if axis == self._axis:
            return ranges_of(np.diff(self._indptr), _base.BLOCK_VALUES / 2)
        some = self._indices[: min(2**20, self._indptr[-1])]
        return ranges_like(some, self.shape[axis], self._indptr[-1], _base.BLOCK_VALUES)

    def blocks(self, axis: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        if axis == self._axis:
            return threads.ahead(Block.of_sparse(self._lines(*span)) for span in ranges)
        if len(ranges) == 1:
            pieces = [next(turned(lines, ranges, threads)).to_sparse() for lines in self._stream(threads)]
            return iter([_joined(pieces)])
        if self._regrouped is None or self._regrouped.ranges != ranges:
            self.close()
            self._regrouped = _Regrouped(ranges)
            for lines in self._stream(threads):
                self._regrouped.append(next(turned(lines, [(0, self.shape[axis])], threads)))
        return threads.ahead(map(self._regrouped.read, range(len(ranges))))

    def _stream(self, threads: Threads) -> Iterator[Any]:
        ranges = self.ranges(self._axis)
        return progress(threads.ahead(self._lines(*span) for span in ranges), len(ranges), "Reading")

    def _lines(self, start: int, stop: int) -> Any:
        indptr = self._indptr[start : stop + 1]
        span = slice(indptr[0], indptr[-1])
        arrays = self._data[span], self._indices[span], indptr - indptr[0]
        return canonical(sparse.csr_matrix(arrays, (stop - start, self.shape[1 - self._axis])))


class _Regrouped:
    """A temporary file from which each range of lines can be read alone."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self.file = tempfile.TemporaryFile(prefix="ulvpy-")  # noqa: SIM115
        self._pieces: list[list[tuple[int, int]]] = [[] for _ in ranges]

    def append(self, block: Block) -> None:
        for pieces, span in zip(self._pieces, self.ranges, strict=True):
            piece = block.window(*span).to_sparse()
            pieces.append((self.file.tell(), block.width))
            for array in (piece.data, piece.indices, piece.indptr):
                np.save(self.file, array)

    def read(self, index: int) -> Block:
        pieces = []
        for position, width in self._pieces[index]:
            self.file.seek(position)
            data, indices, indptr = (np.load(self.file) for _ in range(3))
            pieces.append(sparse.csr_matrix((data, indices, indptr), (len(indptr) - 1, width)))
        return _joined(pieces)


def _joined(pieces: list[Any]) -> Block:
    return Block.of_sparse(sparse.hstack(pieces, format="csr"))
