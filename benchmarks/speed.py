"""Time and memory, as ratios within one run, on two threads and after warm-up.

python benchmarks/speed.py autism_pfc.h5ad --covid covid_cd8.h5ad --plot docs/images/speed.png

The file holds counts in X. With its 840 values a cell, that one needs 16 GB of memory and 21 GB of temporary files.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import anndata
import dask
import h5py
import numpy as np
import pandas as pd

import peers
import ulvpy
from workload import peak_memory, protein_panel, resampled, seconds, side_by_side, with_subjects

HERE = Path(__file__).parent
THREADS = 2
default = partial(ulvpy.tl.rank_genes_ulv, groupby="group", sample_key="subject", n_jobs=THREADS)
paper = partial(default, covariates=["age", "sex"], method="ml", match_depth=False)
backed = partial(anndata.read_h5ad, backed="r")
lazy = anndata.experimental.read_lazy

FIRST_CALL = """
import time, anndata
start = time.perf_counter()
import ulvpy
imported = time.perf_counter() - start
adata = ulvpy.datasets.simulate()
start = time.perf_counter()
ulvpy.tl.rank_genes_ulv(adata, "condition", "subject", n_jobs=2, {options})
print(imported, time.perf_counter() - start)
"""
FROM_DISK = """
import sys, dask, speed, workload
dask.config.set(num_workers=2)
speed.default(speed.ulvpy.datasets.simulate(), groupby='condition')
adata = speed.{reader}(sys.argv[1])
call = lambda: speed.{call}(adata)
print(workload.peak_memory(call)[1], workload.seconds(call, 1))
"""


def row(case: str, time: float | None, figure: str = "") -> None:
    print(f"| {case} | {'' if time is None else f'{time:.2f}'} | {figure} |", flush=True)


def in_new_process(code: str, *arguments: object, **environment: str) -> list[float]:
    command = [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)]
    return list(map(float, subprocess.check_output(command, cwd=HERE, env=os.environ | environment).split()))


def pseudobulk(counts: anndata.AnnData, by: list[str]) -> None:
    """The fastest valid peer: scanpy sums the samples, and edgepython tests the genes that the default tests."""
    import scanpy as sc

    sums = sc.get.aggregate(counts, [*by, "subject", "group"], ["sum", "count_nonzero"])
    for _, samples in sums.obs.groupby(by, observed=True) if by else [(None, sums.obs)]:
        part = sums[samples.index]
        genes = part.layers["count_nonzero"].sum(axis=0) >= 0.01 * counts.n_obs * len(samples) / sums.n_obs
        peers.edger_on_sums(np.asarray(part.layers["sum"][:, genes]), peers.design_matrix(samples, ()))


def against_pseudobulk(counts: anndata.AnnData) -> None:
    pseudobulk(counts[:5000].copy(), [])
    default(counts)
    for name, by, repeats in (("one cell type", [], 5), ("20 cell types", ["type"], 2)):
        theirs, ours = side_by_side(
            partial(pseudobulk, counts, by), partial(default, counts, split_by=next(iter(by), None)), repeats=repeats
        )
        row(f"aggregate and edgepython, {name}", theirs)
        row(f"The default, {name}", ours, f"{ours / theirs:.2f} of that")


def questions(adata: anndata.AnnData) -> None:
    rng = np.random.default_rng(0)
    sets = {f"set {k}": rng.choice(adata.var_names, 50, replace=False) for k in range(5000)}
    adata.obs["half"] = pd.Categorical(rng.integers(2, size=adata.n_obs))
    contrast = ulvpy.tl.cond(group="case", sex="m") - ulvpy.tl.cond(group="ref", sex="m")
    default(adata, split_by="half", key_added="halves")
    calls = {
        "A contrast": partial(
            ulvpy.tl.rank_genes_formula, adata, "~ group * sex", "subject", contrast=contrast, key_added="other"
        ),
        "balance_by": partial(default, adata, balance_by="half", key_added="other"),
        "5,000 gene sets": partial(ulvpy.tl.rank_gene_sets, adata, sets),
        "compare_splits, of two": partial(ulvpy.tl.compare_splits, adata, key="halves"),
        "The spread of cells": partial(ulvpy.tl.rank_genes_variability, adata, of="cells"),
        "The spread of subjects": partial(ulvpy.tl.rank_genes_variability, adata, of="subjects"),
    }
    for name, call in calls.items():
        plain, ours = side_by_side(partial(default, adata), partial(call, n_jobs=THREADS))
        row(name, ours, f"{ours / plain:.1f} times the plain call")


def clusters(adata: anndata.AnnData) -> None:
    """Marker genes, with each cluster against the rest."""
    times = []
    for n in (10, 100):
        adata.obs["cluster"] = pd.Categorical(np.random.default_rng(0).integers(n, size=adata.n_obs))
        times.append(seconds(partial(default, adata, groupby="cluster", reference="rest"), 1))
        row(f"{n} clusters against the rest", times[-1], f"{times[-1] / times[0]:.1f} times 10 clusters")


def against_illico(adata: anndata.AnnData) -> None:
    from illico import asymptotic_wilcoxon

    def illico(data: anndata.AnnData) -> None:
        asymptotic_wilcoxon(data, is_log1p=True, group_keys="group", reference="ref", n_threads=THREADS)

    by_columns = anndata.AnnData(adata.X.tocsc(), adata.obs)
    for name, data in (("CSR", adata), ("CSC", by_columns)):
        for call in (illico, default, paper):
            call(data[:5000].copy())
        theirs, ours, mixed = side_by_side(*(partial(call, data) for call in (illico, default, paper)))
        row(f"illico's Wilcoxon test on cells, {name}", theirs)
        row(f"The default, {name}", ours, f"{ours / theirs:.2f} of illico")
        row(f'"ml" with covariates, as given, {name}', mixed, f"{mixed / theirs:.2f} of illico")


def growth(source: anndata.AnnData, n_cells: int, plot: str | None) -> None:
    times: dict[int, tuple[float, float]] = {}
    for n in (n_cells // 10, n_cells, n_cells * 10):
        adata = None  # Two of the large ones would not fit in memory.
        adata = resampled(source, n)
        default(adata)
        times[n] = seconds(partial(default, adata)), seconds(partial(paper, adata), 1)
    for k, name in enumerate(("The default", '"ml"')):
        row(f"{name}, {n:,} cells", times[n][k], f"{times[n][k] / times[n_cells][k]:.1f} times {n_cells:,} cells")
    size = adata.X.data.nbytes + adata.X.indices.nbytes
    for name, call in (("the default", default), ('"ml"', paper)):
        before, peak = peak_memory(partial(call, adata))
        row(f"Peak memory beyond the input, {name}", None, f"{(peak - before) / size:.2f} of the matrix")
    before, peak = peak_memory(partial(default, with_subjects(adata, 1000)))
    many = seconds(partial(default, adata))
    row("1,000 subjects", many, f"{many / times[n][0]:.1f} times 40; {(peak - before) / size:.2f} of the matrix")
    if plot:
        draw(times, plot)


def draw(times: dict[int, tuple[float, float]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((4.8, 3.2), layout="constrained")
    ax = figure.subplots()
    for k, (label, style, colour) in enumerate([("default", "o-", "#0072B2"), ('"ml", as given', "s--", "#D55E00")]):
        ax.loglog(list(times), [pair[k] for pair in times.values()], style, color=colour, label=label)
    ax.set(xlabel="Cells", ylabel="Seconds on two threads")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    figure.savefig(path, dpi=130)


def in_long_chunks(path: str) -> anndata.AnnData:
    file = h5py.File(path)
    matrix = anndata.experimental.read_elem_lazy(file["X"], chunks=(20_000, -1))
    return anndata.AnnData(matrix, anndata.io.read_elem(file["obs"]))


def read_twice(adata: anndata.AnnData) -> None:
    """What two passes over a Dask array cost before any work is done."""
    for _ in range(2):
        dask.compute(*(chunk.nnz for chunk in adata.X.to_delayed().ravel()))


def from_disk(source: anndata.AnnData, n_cells: int) -> None:
    adata = resampled(source, n_cells)
    default(adata)
    in_memory = seconds(partial(default, adata))
    del adata.uns["rank_genes_ulv"], adata.varm["rank_genes_ulv"]
    row(f"{n_cells:,} cells in memory", in_memory)
    cases = [
        ("Backed CSR", "csr", "backed", "default"),
        ("Dask CSR, in chunks of 20,000 cells", "csr", "in_long_chunks", "default"),
        ("Dask CSR, from read_lazy", "csr", "lazy", "default"),
        ("Only reading those chunks twice", "csr", "lazy", "read_twice"),
        ("Backed CSC", "csc", "backed", "default"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, layout, reader, call in cases:
            if not (path := Path(folder, f"{layout}.h5ad")).exists():
                adata.X = adata.X.asformat(layout)
                adata.write_h5ad(path)
                os.sync()  # Or the system would write it out during the timings.
            peak, time = in_new_process(FROM_DISK.format(reader=reader, call=call), path)
            row(name, time, f"{time / in_memory:.1f} times the time in memory; {peak / 1e9:.2f} GB in all")


def start_up() -> None:
    for name, options in (("the default", ""), ('"ml"', "method='ml', match_depth=False")):
        with tempfile.TemporaryDirectory() as cache:
            first, later = (in_new_process(FIRST_CALL.format(options=options), NUMBA_CACHE_DIR=cache) for _ in range(2))
        row(f"First call ever, {name}", first[1])
        row(f"First call in a later process, {name}", later[1])
    row("Import, beyond anndata's", later[0], "numba is imported in the first call")


def small_cases(n_cells: int, covid: str | None) -> None:
    default(protein_panel(5000))
    row(f"The default, {n_cells:,} cells × 40 dense proteins", seconds(partial(default, protein_panel(n_cells))))
    if covid:
        adata = anndata.read_h5ad(covid)
        counts = adata.X.toarray().astype(float)
        adata.X = type(adata.X)(counts / counts.sum(axis=1, keepdims=True) * np.median(counts.sum(axis=1)))
        options = {"groupby": "group_per_sample", "sample_key": "donor", "covariates": ["age_yr", "sex"]}
        call = partial(paper, adata, weighted=True, **options)
        call()
        row("The R package's example: weighted, age and sex, 500 genes", seconds(call, 9))


def main() -> None:
    import scanpy as sc

    parts = ["pseudobulk", "illico", "questions", "clusters", "growth", "disk", "small", "start"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("h5ad")
    parser.add_argument("--cells", type=int, default=100_000, help="the large cases have ten times as many")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--covid", help="covid_cd8.h5ad, to time the R package's example")
    parser.add_argument("--plot", help="where to draw time against cells")
    args = parser.parse_args()

    warnings.simplefilter("ignore")
    source = anndata.read_h5ad(args.h5ad)
    source.X = source.X.astype(np.float32)  # as scanpy's readers give it
    counts = source.copy()
    sc.pp.normalize_total(source)
    sc.pp.log1p(source)
    paper(resampled(source, 5000))
    print("| Case | Seconds | Ratio |\n|---|---|---|")
    runs = {
        "pseudobulk": lambda: against_pseudobulk(resampled(counts, args.cells)),
        "illico": lambda: against_illico(resampled(source, args.cells)),
        "questions": lambda: questions(resampled(source, args.cells)),
        "clusters": lambda: clusters(resampled(source, args.cells)),
        "growth": lambda: growth(source, args.cells, args.plot),
        "disk": lambda: from_disk(source, 10 * args.cells),
        "small": lambda: small_cases(10 * args.cells, args.covid),
        "start": start_up,
    }
    for part in args.only:
        runs[part]()


if __name__ == "__main__":
    main()
