"""The one form in which kernels see a matrix: compressed rows, or compressed columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.kernels import kernel

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]  # the data, indices and indptr of a block
_RESTORE = "Download or write the file again."


@dataclass(frozen=True)
class Block:
    """Consecutive lines (rows or columns), each with sorted and distinct indices.

    `indptr` need not start at zero, so a block can be a window on a whole matrix.
    """

    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray
    width: int

    @classmethod
    def of(cls, data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, width: int) -> Block:
        """Bring arrays to the few types that kernels are compiled for."""
        return cls(
            frozen(as_floats(data)),
            frozen(indices.astype(np.int32, copy=False)),
            frozen(indptr.astype(np.int64, copy=False)),
            width,
        )

    @classmethod
    def of_dense(cls, lines: np.ndarray) -> Block:
        lines = frozen(as_floats(lines))
        indptr = np.concatenate([[0], np.cumsum(np.count_nonzero(lines, axis=1))])
        data, indices = np.empty(indptr[-1] + 1, lines.dtype), np.empty(indptr[-1] + 1, np.int32)
        _compress(lines, data, indices)
        return cls.of(data[:-1], indices[:-1], indptr, lines.shape[1])

    @classmethod
    def of_sparse(cls, lines: Any) -> Block:
        return cls.of(lines.data, lines.indices, lines.indptr, lines.shape[1])

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @property
    def arrays(self) -> Arrays:
        return self.data, self.indices, self.indptr

    def window(self, start: int, stop: int) -> Block:
        return Block(self.data, self.indices, self.indptr[start : stop + 1], self.width)

    def to_sparse(self) -> sparse.csr_matrix:
        """Copy the lines into the rows of a scipy matrix."""
        span = slice(self.indptr[0], self.indptr[-1])
        arrays = self.data[span], self.indices[span], self.indptr - self.indptr[0]
        return sparse.csr_matrix(arrays, shape=(len(self), self.width), copy=True)


def float_type(dtype: np.dtype) -> np.dtype:
    """The narrowest float that holds these values: narrowing any further would make ties."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def as_floats(values: np.ndarray) -> np.ndarray:
    """Convert to floats. Integers that float32 holds exactly take that, and so share its compiled kernels."""
    are_small = values.dtype.kind in "iu" and values.min(initial=0) >= -(2**24) and values.max(initial=0) <= 2**24
    return values.astype(np.float32 if are_small else float_type(values.dtype), copy=False)


def unmasked(values: Any) -> np.ndarray:
    """A plain array, with NaN for what was masked."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)


def as_lines(values: Any) -> Any:
    """A sparse matrix as CSR, or the transpose of one that is CSC. Neither is copied."""
    if values.format not in ("csr", "csc"):
        return values.tocsr()
    by_columns = values.format == "csc"
    check_indptr(values.indptr, values.shape[by_columns], min(len(values.data), len(values.indices)))
    return sparse.csr_array((values.data, values.indices, values.indptr), values.shape[::-1]) if by_columns else values


def check_indptr(indptr: np.ndarray, n_lines: int, n_values: int) -> None:
    """Refuse pointers that would lead a kernel outside the matrix."""
    if len(indptr) != n_lines + 1 or indptr[0] != 0 or indptr[-1] > n_values or np.any(indptr[1:] < indptr[:-1]):
        raise ValueError(f"The sparse matrix is damaged: its indptr does not fit its values. {_RESTORE}")


def canonical(lines: Any) -> Any:
    """Return CSR lines with sorted, distinct indices. The user's matrix is never changed in place."""
    if _is_canonical(frozen(lines.indices), lines.indptr.astype(np.int64), lines.shape[1]):
        return lines
    indices = lines.indices[: lines.indptr[-1]]
    outside = indices[(indices < 0) | (indices >= lines.shape[1])]
    if len(outside):
        raise ValueError(
            f"The sparse matrix is damaged: it holds the index {outside[0]:,} on an axis of length "
            f"{lines.shape[1]:,}. {_RESTORE}"
        )
    lines = sparse.csr_matrix(
        (lines.data.astype(float_type(lines.dtype)), lines.indices.copy(), lines.indptr.copy()), lines.shape
    )
    lines.sum_duplicates()
    return lines


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view. numba compiles again for writable arrays, so it sees nothing else."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


@kernel
def _compress(lines: np.ndarray, data: np.ndarray, indices: np.ndarray) -> None:
    """List the non-zero values of each line, with their positions in it."""
    at = 0
    for line in range(lines.shape[0]):
        for index in range(lines.shape[1]):
            data[at], indices[at] = lines[line, index], index
            at += lines[line, index] != 0


@kernel
def _is_canonical(indices: np.ndarray, indptr: np.ndarray, width: int) -> bool:
    """Whether the indices of each line rise, and lie from 0 to below the width."""
    faults = 0
    for line in range(len(indptr) - 1):
        line_indices = indices[indptr[line] : indptr[line + 1]]
        if len(line_indices):
            faults += line_indices[0] < 0 or line_indices[-1] >= width
        for k in range(len(line_indices) - 1):
            faults += line_indices[k] >= line_indices[k + 1]
    return faults == 0
