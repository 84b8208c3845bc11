"""Time and peak memory for an atlas on a local Dask cluster. Its chunks are made lazily from a real file's cells.

python benchmarks/atlas.py autism_pfc.h5ad

Each donor is a run of chunks, as in an atlas that was joined from files. The sums need 12 GB of temporary files.
"""

from __future__ import annotations

import argparse
import threading
import time
import warnings
from functools import cache

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster
from scipy import sparse

import ulvpy

CHUNK = 5_000


@cache
def real_cells(path: str) -> sparse.csr_matrix:
    return sparse.csr_matrix(anndata.read_h5ad(path).X, dtype=np.float32)


def chunk(path: str, block_id: tuple[int, int]) -> sparse.csr_matrix:
    cells = real_cells(path)
    return cells[np.random.default_rng(block_id[0]).integers(cells.shape[0], size=CHUNK)]


def atlas(path: str, n_cells: int, n_subjects: int, n_types: int) -> anndata.AnnData:
    subject = np.arange(n_cells) // (n_cells // n_subjects)
    types = np.random.default_rng(0).integers(n_types, size=n_cells)
    obs = pd.DataFrame({"subject": subject, "group": subject % 2, "type": types}).astype("category")
    chunks = ((CHUNK,) * (n_cells // CHUNK), (real_cells(path).shape[1],))
    meta = sparse.csr_matrix((0, 0), dtype=np.float32)
    return anndata.AnnData(da.map_blocks(chunk, path, chunks=chunks, dtype=np.float32, meta=meta), obs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("h5ad")
    parser.add_argument("--cells", type=int, default=10_000_000)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--types", type=int, default=20)
    args = parser.parse_args()

    warnings.simplefilter("ignore")
    ulvpy.tl.rank_genes_ulv(ulvpy.datasets.simulate(), "condition", "subject")  # compiles
    adata, process, done = atlas(args.h5ad, args.cells, args.subjects, args.types), psutil.Process(), threading.Event()
    seen = []

    def watch() -> None:
        while not done.wait(0.1):
            seen.append((process.memory_info().rss, sum(child.memory_info().rss for child in process.children(True))))

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        watcher = threading.Thread(target=watch)
        watcher.start()
        start = time.perf_counter()
        try:
            ulvpy.tl.rank_genes_ulv(adata, "group", "subject", split_by="type", n_jobs=2)
        finally:
            done.set()
            watcher.join()
        elapsed = time.perf_counter() - start
    gigabytes = np.array(seen) / 1e9
    client, workers = gigabytes.max(axis=0)
    together = gigabytes.sum(axis=1).max()
    rate = (ulvpy.get.rank_genes_ulv_df(adata)["pvals"].dropna() < 0.05).mean()
    print(f"{elapsed:.0f} s. Peak GB: client {client:.2f}, workers {workers:.2f}, together {together:.2f}.")
    print(f"No gene differs, and {rate:.3f} of the tests have p < 0.05.")


if __name__ == "__main__":
    main()
