"""Read a matrix across the axis on which it is stored, through a temporary file."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO, Any

from scipy import sparse

from .._utils.scratch import needing_space
from .._utils.threads import Threads
from ._base import Matrix, Ranges
from ._blocks import Block
from ._transpose import transposed


class RegroupingMatrix(Matrix):
    """Keeps a copy from which each range across the stored axis can be read alone.

    Without it, each such range would cost a read of the whole matrix. One copy is enough, since the passes over a
    matrix all ask for the same ranges.
    """

    _file: IO[bytes] | None = None  # It has no name, so it holds only what was pickled here.
    _copied: Ranges | None = None
    _positions: list[list[int]]  # in the file, of the pieces of each range

    def regrouped(self, stored_lines: Iterable[Any], n_lines: int, ranges: Ranges, threads: Threads) -> Iterator[Block]:
        if self._file is None or self._copied != ranges:
            self.close()
            self._file = tempfile.TemporaryFile(prefix="ulvpy-")  # noqa: SIM115
            self._positions, lines_done = [[] for _ in ranges], 0
            for lines in stored_lines:
                block = next(transposed(lines, [(0, lines.shape[1])], threads))
                lines_done += block.width
                size_so_far = self._file.tell() + sum(array.nbytes for array in block.arrays)
                with needing_space(size_so_far * n_lines / lines_done):
                    for positions, span in zip(self._positions, ranges, strict=True):
                        positions.append(self._file.tell())
                        pickle.dump(block.window(*span).to_sparse(), self._file, protocol=5)
                    self._file.flush()
            self._copied = ranges
        file = self._file
        return threads.ahead(side_by_side([_load(file, at) for at in positions]) for positions in self._positions)

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # On a full disk, closing fails to write what nobody will read.
                self._file.close()
        self._file = self._copied = None


def side_by_side(parts: list[Any]) -> Block:
    """Join pieces of the same lines."""
    return Block.of_sparse(sparse.hstack(parts, format="csr"))


def _load(file: IO[bytes], position: int) -> Any:
    file.seek(position)
    return pickle.load(file)
