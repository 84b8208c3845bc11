"""Read a matrix across the axis on which it is stored, through a temporary file."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.scratch import needing_space
from .._utils.threads import Threads
from ._base import Ranges
from ._blocks import Block
from ._transpose import transposed


class _Piece(NamedTuple):
    position: int  # in the file
    width: int
    layout: list[tuple[np.dtype, int]]  # the type and the bytes of its data, indices and indptr


class Regrouped:
    """A copy of a matrix from which each range across the stored axis can be read alone.

    Without it, each such range would cost a read of the whole matrix.
    """

    def __init__(self, stored_lines: Iterable[Any], n_lines: int, ranges: Ranges, threads: Threads) -> None:
        self.ranges = ranges
        self._file = tempfile.TemporaryFile(prefix="ulvpy-")  # noqa: SIM115
        self._pieces: list[list[_Piece]] = [[] for _ in ranges]
        lines_done = 0
        try:
            for lines in stored_lines:
                block = next(transposed(lines, [(0, lines.shape[1])], threads))
                lines_done += block.width
                size_so_far = self._file.tell() + sum(array.nbytes for array in block.arrays)
                with needing_space(size_so_far * n_lines / lines_done):
                    self._append(block)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with suppress(OSError):  # On a full disk, closing fails to write what nobody will read.
            self._file.close()

    def blocks(self, threads: Threads) -> Iterator[Block]:
        return threads.ahead(map(self._read, self._pieces))

    def _append(self, block: Block) -> None:
        for pieces, span in zip(self._pieces, self.ranges, strict=True):
            piece = block.window(*span).to_sparse()
            arrays = piece.data, piece.indices, piece.indptr
            pieces.append(_Piece(self._file.tell(), block.width, [(array.dtype, array.nbytes) for array in arrays]))
            self._file.writelines(array.data for array in arrays)  # numpy's own writer hides the cause of a failure.
        self._file.flush()

    def _read(self, pieces: list[_Piece]) -> Block:
        parts = []
        for piece in pieces:
            self._file.seek(piece.position)
            data, indices, indptr = (np.frombuffer(self._file.read(size), dtype) for dtype, size in piece.layout)
            parts.append(sparse.csr_matrix((data, indices, indptr), (len(indptr) - 1, piece.width)))
        return side_by_side(parts)


def side_by_side(parts: list[Any]) -> Block:
    """Join pieces of the same lines."""
    return Block.of_sparse(sparse.hstack(parts, format="csr"))


class Regrouping:
    """Keeps the last regrouped copy, since the passes over a matrix all ask for the same ranges."""

    _copy: Regrouped | None = None

    def regrouped(self, stored_lines: Iterable[Any], n_lines: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        if self._copy is None or self._copy.ranges != ranges:
            self.close()
            self._copy = Regrouped(stored_lines, n_lines, ranges, threads)
        return self._copy.blocks(threads)

    def close(self) -> None:
        if self._copy is not None:
            self._copy.close()
            self._copy = None
