"""Sums that are too large for memory. They live in a temporary file, and only the part in use is resident."""

from __future__ import annotations

import errno
import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

IN_MEMORY_BYTES = 2**30
_BYTES_PER_WRITE = 2**24


def zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array of zeros. A large one is mapped from a file in TMPDIR, which ends with the array."""
    size = math.prod(map(int, shape)) * dtype.itemsize
    if size <= IN_MEMORY_BYTES:
        return np.zeros(shape, dtype)
    with needing_space(size), tempfile.TemporaryFile(prefix="ulvpy-") as file:
        _reserve(file, size)
        return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))


@contextmanager
def needing_space(size: float) -> Iterator[None]:
    """Tell the user what to do if a temporary file of this many bytes cannot be written."""
    try:
        yield
    except OSError as error:
        amount = f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"
        folder = tempfile.tempdir or "any of the usual folders"  # Python sets it once it has found one that works.
        raise OSError(
            error.errno,
            f"This run needs a temporary file of about {amount}, which could not be written in {folder}: "
            f"{error.strerror}. Free space there, or set TMPDIR to a folder on a larger disk before Python starts.",
        ) from None


def _reserve(file: IO[bytes], size: int) -> None:
    """Claim the file's blocks now. If the disk filled up under a mapped file with holes, the process would die."""
    if hasattr(os, "posix_fallocate"):
        try:
            return os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # These come from file systems that lack it.
                raise
    for start in range(0, size, _BYTES_PER_WRITE):
        file.write(bytes(min(size - start, _BYTES_PER_WRITE)))
    file.flush()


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
