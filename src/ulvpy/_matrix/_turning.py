"""Read compressed lines across their stored axis: columns of CSR, or rows of CSC."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._kernels import kernel, prefetch
from .._threads import Threads
from ._base import Ranges
from ._blocks import Block, float_type, frozen

_LINES_AHEAD = 4


def turned(lines: Any, ranges: Ranges, threads: Threads) -> Iterator[Block]:
    """Cut ascending ranges of indices out of canonical CSR lines, and transpose each.

    Each thread takes a share of the lines. All ranges are counted in one sweep, and each cut then goes on in a line
    where the last one ended.
    """
    if not ranges:
        return
    data, indices, indptr = frozen(lines.data), frozen(lines.indices), lines.indptr.astype(np.int64)
    low, high, shares = ranges[0][0], ranges[-1][1], range(threads.count)
    edges = np.linspace(0, len(indptr) - 1, threads.count + 1).astype(np.int64)
    begins, counts = np.empty(len(indptr) - 1, np.int64), np.zeros((threads.count, high - low), np.int64)
    threads.map(partial(_count, indices, indptr, edges, low, high, begins, counts), shares)
    for start, stop in ranges:
        own = counts[:, start - low : stop - low]
        new_indptr = np.concatenate([[0], np.cumsum(own.sum(axis=0))])
        cursors = new_indptr[:-1] + np.cumsum(own, axis=0) - own
        out = np.empty(new_indptr[-1], float_type(data.dtype)), np.empty(new_indptr[-1], np.int32)
        threads.map(partial(_fill, data, indices, indptr, edges, start, stop, begins, cursors, *out), shares)
        yield Block.of(*out, new_indptr, len(begins))


@kernel
def _count(
    indices: np.ndarray,
    indptr: np.ndarray,
    edges: np.ndarray,
    start: int,
    stop: int,
    begins: np.ndarray,
    counts: np.ndarray,
    share: int,
) -> None:
    own = counts[share]
    for line in range(edges[share], edges[share + 1]):
        low, high = indptr[line], indptr[line + 1]
        while start and low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if indices[middle] < start else (low, middle)
        begins[line] = low
        for index in indices[low : indptr[line + 1]]:
            if index >= stop:
                break
            own[np.uint64(index - start)] += 1


@kernel
def _fill(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    edges: np.ndarray,
    start: int,
    stop: int,
    begins: np.ndarray,
    cursors: np.ndarray,
    new_data: np.ndarray,
    new_indices: np.ndarray,
    share: int,
) -> None:
    own, last = cursors[share], edges[share + 1] - 1
    for line in range(edges[share], last + 1):
        # A cut takes a short piece of every line, and would spend most of its time waiting for the next.
        coming = begins[min(line + _LINES_AHEAD, last)]
        for offset in range(0, 64, 16):
            prefetch(data, coming + offset)
            prefetch(indices, coming + offset)
        k, end = np.uint64(begins[line]), np.uint64(indptr[line + 1])
        while k < end and indices[k] < stop:
            if indices[k] >= start:
                new_line = np.uint64(indices[k] - start)
                at = np.uint64(own[new_line])
                new_data[at], new_indices[at] = data[k], line
                own[new_line] += 1
            k += np.uint64(1)
        begins[line] = k
