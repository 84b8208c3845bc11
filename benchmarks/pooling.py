"""Time `ulvpy.pp.pooling_size_factors` on the counts in an h5ad file, and compare it with scran.

python benchmarks/pooling.py autism_pfc.h5ad --cells 100000
python benchmarks/pooling.py covid_cd8.h5ad --scran covid_cd8_scran.csv --column all_cells
python benchmarks/pooling.py covid_cd8.h5ad --scran covid_cd8_scran.csv --column within_donor --clusters donor
"""

import argparse
import time

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import ulvpy


def resampled(adata, n_cells):
    rows = np.random.default_rng(0).integers(adata.n_obs, size=n_cells)
    obs = adata.obs.iloc[rows].set_axis([str(row) for row in range(n_cells)])
    return anndata.AnnData(sparse.csr_matrix(adata.X)[rows], obs=obs)


def differences(adata, reference, clusters):
    """Return each cell's relative difference, with both sets scaled to mean 1 in every cluster."""
    both = pd.DataFrame({"ours": adata.obs["size_factors"], "scran": reference.loc[adata.obs_names]})
    both /= both.groupby(adata.obs[clusters], observed=True).transform("mean") if clusters else both.mean()
    return (both["ours"] / both["scran"] - 1).abs()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("h5ad", help="a file with raw counts in X")
    parser.add_argument("--clusters", help="a column of obs")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--cells", type=int, help="resample the cells, with replacement, to this number")
    mode.add_argument("--scran", help="a CSV file of scran's factors, with cell names in its first column")
    parser.add_argument("--column", default="all_cells", help="the column of that file")
    args = parser.parse_args()

    adata = anndata.read_h5ad(args.h5ad)
    if args.cells:
        adata = resampled(adata, args.cells)
    per_cell = (adata.X != 0).sum() / adata.n_obs
    print(f"{adata.n_obs:,} cells × {adata.n_vars:,} genes, {per_cell:.0f} non-zero values a cell")

    start = time.perf_counter()
    ulvpy.pp.pooling_size_factors(ulvpy.datasets.simulate(n_subjects=1))
    print(f"warm-up, which compiles on first use: {time.perf_counter() - start:.1f} s")
    start = time.perf_counter()
    ulvpy.pp.pooling_size_factors(adata, clusters=args.clusters)
    print(f"size factors: {time.perf_counter() - start:.1f} s")

    if args.scran:
        relative = differences(adata, pd.read_csv(args.scran, index_col=0)[args.column], args.clusters)
        print(f"relative difference from scran: median {relative.median():.1e}, largest {relative.max():.1e}")


if __name__ == "__main__":
    main()
