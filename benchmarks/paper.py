"""The ULV paper's simulation study (Fig. 3) and its check of expression bias (Fig. 6a and b).

    python benchmarks/paper.py --out FOLDER --bias covid_cd8.h5ad donor group_per_sample mild age_yr sex

Prints Markdown tables, and writes the figures with the numbers behind them. `--redraw` needs only those numbers.

Where it departs from the paper:

- Normalisation is by each cell's total, not by pooled size factors.
- The covariate's coefficient has a random sign in each gene. One sign for all would be undone by normalising.
- A hurdle model of our own (hurdle.py) stands in for MAST, and PyDESeq2 for DESeq2.
- There are fewer repeats, and PyDESeq2 tests a random subset of the genes. The output says how many.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad
from scipy import sparse
from tqdm import tqdm

import peers
import ulvpy
from hurdle import hurdle
from paper_report import ALL_GENES, report

LEVELS = (0.001, 0.01, 0.05, 0.2)
MIN_PCT = 0.1  # The paper's gene filter. It ignores the labels, and all methods are scored on the genes that pass.
CHANGED_SHARE = 0.2
TOP_GENES = 100


def ulv(adata: AnnData, covariates: Sequence[str], genes: np.ndarray, **options: object) -> np.ndarray:
    """Our default on the counts, or with options the paper's ULV on normalised values."""
    data = AnnData(peers.normalised(adata) if options else adata.X, adata.obs)
    mask = np.isin(np.arange(adata.n_vars), genes)
    with warnings.catch_warnings(action="ignore", category=ulvpy.ULVWarning):
        ulvpy.tl.rank_genes_ulv(
            data, "group", "subject", covariates, reference="ref", mask_var=mask, n_jobs=1, **options
        )
    return data.varm["rank_genes_ulv"]["pvals"].to_numpy()


def deseq2_cells(adata: AnnData, covariates: Sequence[str], genes: np.ndarray) -> np.ndarray:
    """Drop the rare genes first: PyDESeq2 keeps several dense copies of the matrix."""
    expressed, pvals = _expressed(adata), np.full(adata.n_vars, np.nan)
    pvals[expressed] = peers.deseq2_cells(adata[:, expressed], covariates, genes=np.searchsorted(expressed, genes))
    return pvals


as_published = partial(ulv, method="ml", match_depth=False)

METHODS: dict[str, Callable[..., np.ndarray]] = {
    "ulvpy default": ulv,
    "ULV": lambda adata, covariates, genes: as_published(adata, (), genes),
    "ULV adjusted": as_published,
    "ULV weighted": partial(as_published, weighted=True),
    "Wilcoxon pseudobulk": lambda adata, covariates, genes: peers.wilcoxon_pseudobulk(adata),
    "PyDESeq2 pseudobulk": peers.deseq2_pseudobulk,
    "Hurdle mixed": partial(hurdle, subject_effects=True),
    "Wilcoxon cells": lambda adata, covariates, genes: peers.wilcoxon_cells(adata),
    "PyDESeq2 cells": deseq2_cells,
    "Hurdle cells": partial(hurdle, subject_effects=False),
}


@dataclass(frozen=True)
class Scenario:
    """One position in a panel of Fig. 3."""

    panel: str
    subjects: int
    setting: float  # cells a subject (a), the covariate's coefficient (b), or the most cells (c to e)

    @property
    def cells(self) -> int | tuple[int, int]:
        return {"a": int(self.setting), "b": 100}.get(self.panel, (50, int(self.setting)))

    @property
    def fold(self) -> float:
        return {"d": 1.5, "e": 2.0}.get(self.panel, 1.0)

    @property
    def methods(self) -> list[str]:
        """Without a covariate, or with equal cell numbers, those variants would repeat plain ULV."""
        applies = {"ULV adjusted": self.panel == "b", "ULV weighted": self.panel in "cde"}
        return [name for name in METHODS if applies.get(name, True)]


SETTINGS = {"a": (20, 50, 100, 200, 400), "b": (0, 0.5), "c": (200, 400), "d": (200, 400), "e": (200, 400)}
SCENARIOS = [Scenario(panel, n, value) for panel, values in SETTINGS.items() for n in (5, 10) for value in values]


def simulate_once(scenario: Scenario, repeat: int, options: argparse.Namespace) -> pd.DataFrame:
    """Count each method's rejections in one data set: of unchanged genes, or in d and e of changed ones."""
    rng = np.random.default_rng([options.seed, SCENARIOS.index(scenario), repeat])
    covariates = ["covariate"] if scenario.panel == "b" else []
    adata = ulvpy.datasets.simulate(
        scenario.subjects,
        scenario.cells,
        options.genes,
        fold_change=scenario.fold,
        changed_share=CHANGED_SHARE,
        covariate_effect=scenario.setting * rng.choice([-1, 1], options.genes) if covariates else 0.0,
        like=_template(options.like[0]) if options.like else None,
        sample_key=options.like[1] if options.like else None,
        random_state=rng,
    )
    adata.obs["group"] = adata.obs["condition"].cat.rename_categories({"control": "ref"})
    passing, for_power = rng.permutation(_expressed(adata)), scenario.fold > 1
    scored = passing[adata.var["changed"].to_numpy()[passing] == for_power]
    budgets = {"PyDESeq2 pseudobulk": options.deseq2_pseudobulk, "PyDESeq2 cells": options.deseq2_cells}
    rows = []
    for name in scenario.methods:
        repeats, n_genes = budgets.get(name, (options.repeats, None))
        if repeat < repeats:
            own = scored[:n_genes]
            pvals = METHODS[name](adata, covariates, genes=passing if n_genes is None else own)[own]
            # A gene left untested is a miss for power, but must not flatter the type I error.
            counted = len(own) if for_power else np.sum(~np.isnan(pvals))
            known = asdict(scenario) | {"repeat": repeat, "method": name, "genes": counted}
            rows += [known | {"level": level, "rejected": np.sum(pvals < level)} for level in LEVELS]
    return pd.DataFrame(rows)


def top_genes(study: Sequence[str], method: str, options: argparse.Namespace) -> pd.DataFrame:
    """Describe the genes that a method ranks highest in real data, or all that were candidates."""
    path, sample_key, groupby, reference, *covariates = study
    adata, rng = read_h5ad(path), np.random.default_rng(options.seed)
    group = np.where(adata.obs[groupby].astype(str) == reference, "ref", "case")
    adata.obs = adata.obs[covariates].assign(subject=adata.obs[sample_key], group=pd.Categorical(group))
    genes = rng.permutation(_expressed(adata))[: options.bias_genes]
    pvals = np.full(adata.n_vars, np.nan)
    if method != ALL_GENES:
        pvals = METHODS[method](adata, covariates, genes=genes)
        # The genes are in random order, so ties, as among p-values that underflow, favour no expression level.
        genes = genes[np.argsort(pvals[genes], kind="stable")[:TOP_GENES]]
    values = peers.normalised(adata)[:, genes]
    columns = {"gene": adata.var_names[genes], "pval": pvals[genes], "mean": values.mean(axis=0)}
    return pd.DataFrame({"data": Path(path).stem, "method": method, **columns, "zeros": 1 - (values > 0).mean(axis=0)})


def _expressed(adata: AnnData) -> np.ndarray:
    return np.flatnonzero((sparse.csr_array(adata.X) > 0).mean(axis=0) >= MIN_PCT)


@cache
def _template(path: str) -> AnnData:
    return read_h5ad(path)


def run(options: argparse.Namespace) -> None:
    """Run every job, and keep the raw numbers."""
    options.out.mkdir(parents=True, exist_ok=True)
    # Read by the workers when they start.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
    scenarios = [scenario for scenario in SCENARIOS if scenario.panel in options.panels]
    pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
    try:
        jobs = {
            "top_genes": [pool.submit(top_genes, s, m, options) for s in options.bias for m in (*METHODS, ALL_GENES)],
            "rejections": [
                pool.submit(simulate_once, s, k, options) for k in range(options.repeats) for s in scenarios
            ],
        }
        every = [job for own in jobs.values() for job in own]
        for job in tqdm(as_completed(every), total=len(every), disable=None):
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    for name, own in jobs.items():
        path = options.out / f"{name}.csv"
        path.unlink(missing_ok=True)  # An earlier run's numbers would be reported under this run's settings.
        if own:
            pd.concat([job.result() for job in own]).to_csv(path, index=False)
    settings = {
        "parameters": Path(options.like[0]).name if options.like else "the built-in model",
        "genes": options.genes,
        "min_pct": MIN_PCT,
        "changed_share": CHANGED_SHARE,
        "seed": options.seed,
        "covariates": {Path(study[0]).stem: study[4:] for study in options.bias},
    }
    (options.out / "settings.json").write_text(json.dumps(settings, indent=2) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add, budget = parser.add_argument, {"type": int, "nargs": 2, "metavar": ("REPEATS", "GENES")}
    add("--out", type=Path, required=True, help="the folder for the numbers and the figures")
    add("--redraw", action="store_true", help="report from the numbers in that folder, and run nothing")
    add("--panels", default="abcde", help="the panels of Fig. 3 to run; '' for none")
    add("--repeats", type=int, default=12, help="data sets for each scenario (the paper has 100)")
    add("--genes", type=int, default=1000, help="simulated genes")
    add("--deseq2-pseudobulk", **budget, default=(5, 200), help="its share of the work (default: %(default)s)")
    add("--deseq2-cells", **budget, default=(3, 50), help="its share of the work (default: %(default)s)")
    add("--like", nargs=2, metavar=("H5AD", "SUBJECT"), help="resample the parameters from these real counts")
    add(
        "--bias",
        nargs="+",
        action="append",
        default=[],
        metavar="WORD",
        help="real counts for Fig. 6, as H5AD SUBJECT GROUP REFERENCE [COVARIATE ...]; may be repeated",
    )
    add("--bias-genes", type=int, default=1000, help="the most candidates, drawn at random, for the top genes")
    add("--workers", type=int, default=2, help="processes, of one thread each")
    add("--seed", type=int, default=0)
    options = parser.parse_args()
    if any(len(study) < 4 for study in options.bias):
        parser.error("--bias takes H5AD SUBJECT GROUP REFERENCE, and then any covariates")
    if not options.redraw:
        run(options)
    report(options.out)


if __name__ == "__main__":
    main()
