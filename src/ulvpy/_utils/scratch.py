"""Sums that are too large for memory. They live in a temporary file, and only the part in use is resident."""

from __future__ import annotations

import math
import mmap
import tempfile
from collections.abc import Iterator

import numpy as np

IN_MEMORY_BYTES = 2**30


def zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array of zeros. A large one is mapped from a file in TMPDIR, which ends with the array."""
    size = math.prod(map(int, shape)) * dtype.itemsize
    if size <= IN_MEMORY_BYTES:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(prefix="ulvpy-") as file:
        file.truncate(size)
        return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))


def release(array: np.ndarray) -> None:
    """Let the system take back the memory of a mapped array. Its content stays in the file."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def in_pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Go through the rows of an array without making all of it resident."""
    for piece in np.array_split(array, 1 + 8 * array.nbytes // IN_MEMORY_BYTES):
        yield piece
        release(array)
