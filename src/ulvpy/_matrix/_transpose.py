"""Read compressed lines across their stored axis: columns of CSR, or rows of CSC."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._utils.kernels import kernel, prefetch
from .._utils.threads import Threads
from ._base import Ranges
from ._blocks import Block, frozen

_LINES_AHEAD = 4
_NEW_LINES_PER_CUT = 4096  # The ends of so many stay in the cache while they are filled.


def transposed(lines: Any, ranges: Ranges, threads: Threads) -> Iterator[Block]:
    """Cut ascending ranges of indices out of canonical CSR lines, and transpose each.

    Each thread takes a share of the lines. All ranges are counted in one sweep, and each cut then goes on in a line
    where the last one ended.
    """
    if not ranges:
        return
    # Values are only moved, so all types of one size share a compiled kernel.
    words = frozen(lines.data).view(f"u{lines.data.itemsize}")
    indices, indptr = frozen(lines.indices), lines.indptr.astype(np.int64)
    low, high = ranges[0][0], ranges[-1][1]
    shares = range(threads.count)
    edges = np.linspace(0, len(indptr) - 1, threads.count + 1).astype(np.int64)
    next_entry = np.empty(len(indptr) - 1, np.int64)
    counts = np.zeros((threads.count, high - low), np.int64)
    threads.map(partial(_count, indices, indptr, edges, low, high, next_entry, counts), shares)
    for start, stop in ranges:
        in_range = counts[:, start - low : stop - low]
        new_indptr = np.concatenate([[0], np.cumsum(in_range.sum(axis=0))])
        cursors = new_indptr[:-1] + np.cumsum(in_range, axis=0) - in_range
        new_words, new_indices = np.empty(new_indptr[-1], words.dtype), np.empty(new_indptr[-1], np.int32)
        written = next_entry, cursors, new_words, new_indices
        for cut in (*range(start + _NEW_LINES_PER_CUT, stop, _NEW_LINES_PER_CUT), stop):
            threads.map(partial(_fill, words, indices, indptr, edges, start, cut, *written), shares)
        yield Block.of(new_words.view(lines.data.dtype), new_indices, new_indptr, len(next_entry))


@kernel
def _count(
    indices: np.ndarray,
    indptr: np.ndarray,
    edges: np.ndarray,  # the first line of each share
    start: int,
    stop: int,
    next_entry: np.ndarray,  # written: each line's first entry from `start` on
    counts: np.ndarray,  # written: shares × (stop - start)
    share: int,
) -> None:
    """Count how often each index from `start` to `stop` occurs in one share of the lines."""
    share_counts = counts[share]
    for line in range(edges[share], edges[share + 1]):
        low, high = indptr[line], indptr[line + 1]
        while start and low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if indices[middle] < start else (low, middle)
        next_entry[line] = low
        for index in indices[low : indptr[line + 1]]:
            if index >= stop:
                break
            share_counts[np.uint64(index - start)] += 1


@kernel
def _fill(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    edges: np.ndarray,
    start: int,
    stop: int,
    next_entry: np.ndarray,  # advanced past `stop`
    cursors: np.ndarray,  # shares × new lines, from `start` on: where each share writes in each
    new_data: np.ndarray,
    new_indices: np.ndarray,
    share: int,
) -> None:
    """Move one share's entries with an index from `start` to `stop` into the transposed lines."""
    cursor, last = cursors[share], edges[share + 1] - 1
    for line in range(edges[share], last + 1):
        # A cut takes a short piece of every line, and would spend most of its time waiting for the next.
        coming = next_entry[min(line + _LINES_AHEAD, last)]
        for offset in range(0, 64, 16):
            prefetch(data, coming + offset)
            prefetch(indices, coming + offset)
        entry, end = np.uint64(next_entry[line]), np.uint64(indptr[line + 1])
        while entry < end and indices[entry] < stop:
            if indices[entry] >= start:
                new_line = np.uint64(indices[entry] - start)
                position = np.uint64(cursor[new_line])
                new_data[position], new_indices[position] = data[entry], line
                cursor[new_line] += 1
            entry += np.uint64(1)
        next_entry[line] = entry
