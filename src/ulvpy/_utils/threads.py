"""Run compiled kernels on a thread pool, and show progress when that takes long."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .checks import check_jobs

T = TypeVar("T")
R = TypeVar("R")

QUIET_SECONDS = 2.0
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # one for each call that runs. The first holds the user's setting, and is undone last.


class Threads:
    """A pool that lives for one call. Tasks are kept short, so that Ctrl-C is felt soon."""

    def __init__(self, count: int | None = 1) -> None:
        if count is None or count == -1:
            count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.count = count or 1
        self._pool = ThreadPoolExecutor(self.count, "ulvpy") if self.count > 1 else None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[T], R], items: Iterable[T], label: str | None = None) -> list[R]:
        """Apply a function to each item, keeping their order. A label asks for a progress bar."""
        items = list(items)
        results = self._pool.map(function, items) if self._pool and len(items) > 1 else map(function, items)
        return list(progress(results, len(items), label) if label else results)

    def ahead(self, items: Iterator[T]) -> Iterator[T]:
        """Produce the next item in the background while the caller works on this one."""
        if self._pool is None:
            yield from items
            return
        with ThreadPoolExecutor(1, "ulvpy-reader") as reader:
            coming = reader.submit(next, items, None)
            while (item := coming.result()) is not None:
                coming = reader.submit(next, items, None)
                yield item


@contextmanager
def open_threads(n_jobs: int | None) -> Iterator[Threads]:
    """The threads of one public call."""
    check_jobs(n_jobs)
    # Tiny probabilities may underflow, whatever the user has told numpy.
    with _serial_blas(), closing(Threads(n_jobs)) as threads, np.errstate(under="ignore"):
        yield threads


@cache
def _blas() -> ThreadpoolController:
    # Without the selection, the end of a call would reset OpenMP's threads too.
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread while any call runs. Its own pool only gets in the way of ours, on matrices so small."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Pass items through, with a bar once they have taken a while. The first, which compiles, is free."""
    bar = started = None
    try:
        for done, item in enumerate(items, 1):
            yield item
            started = started or time.monotonic()
            if bar is not None:
                bar.update()
            elif done < total and time.monotonic() - started >= QUIET_SECONDS:
                from tqdm import tqdm

                bar = tqdm(desc=label, total=total, initial=done, leave=False, unit="step")
    finally:
        if bar is not None:
            bar.close()


def ranges_of(loads: np.ndarray, budget: float) -> list[tuple[int, int]]:
    """Cut items into consecutive ranges whose loads add up to about the budget, or to one item's."""
    if not len(loads):
        return []
    before = np.cumsum(loads) - loads
    cuts = np.flatnonzero(np.diff(before // budget)) + 1
    return list(pairwise([0, *cuts.tolist(), len(loads)]))
