"""What the calibration benchmarks share: the real cells that they draw from, the loop over draws, and the tables."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import ulvpy
from null_experiment import usable

# The file, its column of subjects, and the column and value that choose the cells. A second value is another cell type.
DATA = {
    "Autism": ("autism_pfc", "individual", "cluster", "AST-FB", None),
    "B cells": ("kang_bcells", "ind", "stim", "ctrl", None),
    "Monocytes": ("kang_8donors", "sample_id", "cluster_id", "CD14+ Monocytes", "CD4 T cells"),
    "COVID": ("covid_cd8", "donor", None, None, None),
}


@dataclass(frozen=True)
class Source:
    """Real cells of one kind, from subjects that do not differ by design."""

    name: str
    cells: anndata.AnnData
    other_type: anndata.AnnData | None = None

    @property
    def n_subjects(self) -> int:
        return self.cells.obs["subject"].nunique()

    @property
    def halves(self) -> tuple[int, int]:
        return (min(self.n_subjects // 2, 5),) * 2


@cache
def source_of(folder: Path, name: str) -> Source:
    if name == "Simulated":
        return Source(name, usable(ulvpy.datasets.simulate(60, 50, fold_change=1), "subject"))
    if name == "CyTOF":
        adata = anndata.read_h5ad(folder / "cytof_bcrxl.h5ad")
        return Source(name, usable(adata[adata.obs["condition"] == "Ref"], "patient_id"))
    if name == "OneK1K":
        return Source(name, usable(anndata.read_h5ad(folder / "onek1k_bcells.h5ad"), "indiv"))
    if name == "Microglia":
        adata = anndata.read_h5ad(folder / "autism_pfc.h5ad")
        return Source(name, usable(adata[adata.obs["cluster"] == name], "individual"))
    file, subject, column, value, other = DATA[name]
    adata = anndata.read_h5ad(folder / f"{file}.h5ad")
    if column is None:
        return Source(name, usable(adata, subject))
    if name == "Autism":
        other = adata.obs[column][adata.obs[column] != value].value_counts().index[0]
    return Source(name, *(usable(adata[adata.obs[column] == kind], subject) for kind in (value, other) if kind))


def _one(job: tuple[Callable, Path, str, str, int, int]) -> list[dict[str, object]]:
    one_draw, folder, data, experiment, number, seed = job
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, zlib.crc32(experiment.encode()), number])
    labels = {"data": data, "experiment": experiment, "draw": number}
    return [labels | row for row in one_draw(source_of(folder, data), experiment, rng, number)]


def run_draws(
    description: str, one_draw: Callable, experiments_of: Callable[[Source], Iterable[str]], data: list[str], draws: int
) -> pd.DataFrame:
    """Read the command line, and call `one_draw(source, experiment, generator, number)` for each draw."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--data", nargs="+", choices=data, default=data)
    parser.add_argument("--only", nargs="+", default=[""], help="run the experiments whose name holds one of these")
    parser.add_argument("--draws", type=int, default=draws)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--csv", type=Path, help="where to keep every draw's figures")
    args = parser.parse_args()
    jobs = [
        (one_draw, args.folder, name, experiment, number, args.seed)
        for name in args.data
        for experiment in experiments_of(source_of(args.folder, name))
        if any(part in experiment for part in args.only)
        for number in range(args.draws * (10 if name == "CyTOF" else 1))  # Its draws have only 24 tests each.
    ]
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "TQDM_DISABLE": "1"}
    with multiprocessing.get_context("spawn").Pool(args.processes) as pool:
        rows = pd.DataFrame([row for found in pool.imap(_one, jobs) for row in found])
    if args.csv:
        rows.to_csv(args.csv, index=False)
    return rows


def report(rows: pd.DataFrame, by: str | list[str], value: str) -> None:
    """Print a table of means over the draws, with standard errors in brackets."""
    by = [by] if isinstance(by, str) else by
    groups = rows.dropna(subset=value).groupby([*by, "data"], sort=False)[value]
    cells = groups.mean().map("{:.3f}".format) + groups.sem().map(" ({:.3f})".format)
    # With sort=False, pandas can put the values under the wrong labels.
    table = cells.unstack("data").reindex(cells.index.droplevel("data").unique())
    table = table[cells.index.unique("data")].fillna("")
    print(f"\n| {value} | " + " | ".join(table.columns) + " |\n" + "|---" * (1 + table.shape[1]) + "|")
    for labels, row in table.iterrows():
        print(f"| {', '.join(np.atleast_1d(labels))} | " + " | ".join(row) + " |")
