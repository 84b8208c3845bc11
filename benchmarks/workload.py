"""Large inputs, made by resampling the cells of a real file, and the meters that the speed benchmark uses."""

from __future__ import annotations

import gc
import threading
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import psutil
from anndata import AnnData
from scipy import sparse


def resampled(source: AnnData, n_cells: int, n_subjects: int = 40) -> AnnData:
    """Draw cells with replacement. Subjects and 20 cell types are mixed in random order, which is the hard case."""
    rng = np.random.default_rng(0)
    adata = AnnData(sparse.csr_matrix(source.X)[rng.integers(source.n_obs, size=n_cells)])
    adata.obs["type"] = pd.Categorical(rng.integers(20, size=n_cells).astype(str))
    return with_subjects(adata, n_subjects)


def with_subjects(adata: AnnData, n_subjects: int) -> AnnData:
    """Deal the cells out to subjects, of two groups and with two covariates."""
    rng = np.random.default_rng(1)
    subject = rng.integers(n_subjects, size=adata.n_obs)
    adata.obs["subject"] = pd.Categorical(subject)
    adata.obs["group"] = pd.Categorical.from_codes(subject % 2, ["ref", "case"])
    adata.obs["age"] = rng.uniform(20, 80, n_subjects)[subject]
    adata.obs["sex"] = pd.Categorical.from_codes(subject // 2 % 2, ["f", "m"])
    return adata


def protein_panel(n_cells: int, n_proteins: int = 40) -> AnnData:
    """Dense continuous values, of both signs."""
    return with_subjects(AnnData(np.random.default_rng(0).standard_normal((n_cells, n_proteins), np.float32)), 40)


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The median time of some calls. The caller warms up first."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def side_by_side(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """The median times of several calls, taken in turn, so that a slow spell hits them alike."""
    return list(np.median([[seconds(call, 1) for call in calls] for _ in range(repeats)], axis=0))


def peak_memory(call: Callable[[], object]) -> tuple[int, int]:
    """The resident bytes before a call, and the most seen during it, looking every 5 ms."""
    gc.collect()
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        call()
    finally:
        done.set()
        watcher.join()
    return seen[0], max(seen)
