"""Type I error, false discoveries and power, with real subjects assigned to groups at random.

python benchmarks/calibration.py autism_pfc.h5ad --sample-key individual --where cluster=AST-FB
python benchmarks/calibration.py --simulated

The file holds counts in X. Other values, which cannot be thinned, get the experiments that only shuffle labels.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import warnings
import zlib
from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import stats

import peers
import ulvpy
from null_experiment import Scenario, draw, usable

LABELS_ONLY = {
    "3 v 3": Scenario((3, 3)),
    "equal groups": Scenario(),
    "3 v 12": Scenario((3, 12)),
    "three groups": Scenario((4, 4, 4)),
    "rest": Scenario((4, 4, 4), rest=True),
    "continuous": Scenario(formula="~ sex + age"),
    "interaction": Scenario((6, 6), formula="~ group * age"),
}
THINNED = {
    "two covariates": Scenario(covariates=True),
    "half the depth": Scenario(depth=1 / 2),
    "a third of the depth": Scenario(depth=1 / 3),
    "dominant feature": Scenario(dominant=True),
    "noisier cases": Scenario((5, 15), noise=0.3),
    "paired": Scenario((3, 3), paired=1),
    "partly paired": Scenario((3, 3), paired=0.5),
    "rest, paired": Scenario((2, 2, 2), paired=1, rest=True),
    "fold 3, 3 v 3": Scenario((3, 3), fold=3),
    "fold 2": Scenario(fold=2),
    "fold 2, bursts": Scenario(fold=2, burst=True),
    "fold 1.25": Scenario(fold=1.25),
    "fold 1.25, bursts": Scenario(fold=1.25, burst=True),
    "fold 2, paired": Scenario((3, 3), fold=2, paired=1),
}
SIMULATED = {
    "50 v 50, half the depth": Scenario((50, 50), depth=1 / 2),
    "50 v 50, a third of the depth": Scenario((50, 50), depth=1 / 3),
    "20 to 5,000 cells": Scenario(cells=(20, 5000)),
}
WITH_PEERS = ("equal groups", "two covariates", "half the depth", "fold 2")
FDR = 0.1


def ulv(logged: anndata.AnnData, scenario: Scenario, **options: object) -> dict[str, np.ndarray]:
    """The p-values of the first comparison, and of the joint test if there is one."""
    options = {"sample_key": "subject", "n_jobs": 1} | options
    if scenario.formula:
        term = "group:age" if "*" in scenario.formula else "age"
        ulvpy.tl.rank_genes_formula(logged, scenario.formula, term=term, **options)
    else:
        covariates, reference = ["age", "sex"] * scenario.covariates, "rest" if scenario.rest else "ref"
        ulvpy.tl.rank_genes_ulv(logged, "group", covariates=covariates, reference=reference, **options)
    found = {"": logged.varm["rank_genes_ulv"].filter(regex="pvals$").iloc[:, 0].to_numpy()}
    if len(scenario.sizes) > 2 and not scenario.rest:
        found[", joint"] = ulvpy.get.omnibus_df(logged).set_index("names")["pvals"][logged.var_names].to_numpy()
    return found


def one_draw(job: tuple[str, int]) -> list[dict[str, object]]:
    name, number = job
    (source, scenario), rng = PLAN[name], np.random.default_rng([ARGS.seed, zlib.crc32(name.encode()), number])
    counts = draw(source, scenario, rng)
    logged = counts.copy()
    if ARGS.holds_counts:
        sc.pp.normalize_total(logged)
        sc.pp.log1p(logged)
    pvals = {f"default{part}": p for part, p in ulv(logged, scenario).items()}
    genes = ~np.isnan(pvals["default"])
    if (name in WITH_PEERS or name == "three groups") and number < ARGS.peer_draws:
        for method in ("ml", "reml"):
            found = ulv(logged, scenario, method=method, match_depth=False)
            pvals |= {f"{method}{part}": p for part, p in found.items()}
    if scenario.paired and scenario.fold != 1:
        logged.obs["sample"] = logged.obs["subject"].astype(str) + logged.obs["group"].astype(str)
        pvals["default, pairing ignored"] = ulv(logged, scenario, sample_key="sample")[""]
    pvals = {method: p[genes] for method, p in pvals.items()}

    # Every peer gets the genes that the default tested.
    counts, covariates = counts[:, genes].copy(), ["age", "sex"] * scenario.covariates
    if ARGS.holds_counts and name in WITH_PEERS and number < ARGS.peer_draws:
        pvals["Wilcoxon on cells"] = peers.wilcoxon_cells(counts)
        pvals |= peers.in_r(counts, covariates) if peers.has_r() else {}
        if number < ARGS.deseq_draws:
            pvals["PyDESeq2"] = peers.deseq2_pseudobulk(counts, covariates)
    elif scenario.fold != 1 and peers.has_r():
        pvals |= peers.in_r(counts, methods=("voom", "voom_filtered"))

    planted, level = counts.var["planted"].to_numpy(), np.asarray(counts.X.sum(axis=0)).ravel()
    third = np.argsort(np.argsort(level)) * 3 // len(level)
    label = f"{name} ({' v '.join(map(str, scenario.sizes))})" if " v " not in name and not scenario.paired else name
    shared = {"experiment": label, "planted": scenario.fold != 1}
    return [shared | {"method": method} | rates(p, planted, third) for method, p in pvals.items()]


def rates(pvals: np.ndarray, planted: np.ndarray, third: np.ndarray) -> dict[str, float]:
    tested = ~np.isnan(pvals)
    null, found = tested & ~planted, np.zeros(len(pvals), bool)
    found[tested] = stats.false_discovery_control(pvals[tested]) < FDR
    return {
        "at 0.05": np.mean(pvals[null] < 0.05),
        "at 0.01": np.mean(pvals[null] < 0.01),
        **{name: np.mean(pvals[null & (third == k)] < 0.05) for k, name in enumerate(("low", "middle", "high"))},
        "worst third at 0.01": [np.mean(pvals[null & (third == k)] < 0.01) for k in range(3)],
        "FDP": np.sum(found & null) / max(found.sum(), 1),
        "power": np.sum(found & planted) / max(planted.sum(), 1),
    }


def report(rows: pd.DataFrame, columns: list[str]) -> None:
    """Print means over the draws, with standard errors in brackets."""
    print("\n| Experiment | Method | Draws | " + " | ".join(columns) + " |\n" + "|---" * (3 + len(columns)) + "|")
    for (experiment, method), own in rows.groupby(["experiment", "method"], sort=False):
        cells = []
        for column in columns:
            values = pd.DataFrame(own[column].tolist())
            worst = values[values.mean().fillna(0).idxmax()]
            cells.append(f"{worst.mean():.3f} ({worst.sem():.3f})")
        print(f"| {experiment} | {method} | {len(own)} | {' | '.join(cells)} |")


def plan_of(args: argparse.Namespace) -> dict[str, tuple[anndata.AnnData, Scenario]]:
    if args.simulated:
        many = usable(ulvpy.datasets.simulate(60, 50, fold_change=1), "subject")
        large = usable(ulvpy.datasets.simulate(10, 5000, 500, fold_change=1), "subject")
        args.holds_counts = True
        return {name: (large if scenario.cells else many, scenario) for name, scenario in SIMULATED.items()}
    adata = anndata.read_h5ad(args.h5ad)
    if args.where:
        column, value = args.where.split("=", 1)
        adata = adata[adata.obs[column].astype(str) == value]
    source, plan = usable(adata, args.sample_key), {}
    args.holds_counts, n_subjects = bool(np.all(source.X.data % 1 == 0)), source.obs["subject"].nunique()
    is_deep = source.X.nnz > source.n_obs * source.n_vars / 2
    for name, scenario in (LABELS_ONLY | (THINNED if args.holds_counts else {})).items():
        if 1 < scenario.fold < 2 and not is_deep:
            continue  # No method finds so small a change in sparse genes.
        if sum(scenario.sizes) > n_subjects and scenario.sizes in ((5, 5), (6, 6)):
            scenario = replace(scenario, sizes=(n_subjects // 2,) * 2)
        elif sum(scenario.sizes) > n_subjects >= 15:
            scenario = replace(scenario, sizes=(scenario.sizes[0], n_subjects - scenario.sizes[0]))
        try:
            draw(source, scenario, np.random.default_rng(0))
            plan[name] = source, scenario
        except LookupError:
            print(f"Too few subjects for: {name}")
    return plan


def start_worker(args: argparse.Namespace, plan: dict[str, tuple[anndata.AnnData, Scenario]]) -> None:
    global ARGS, PLAN
    ARGS, PLAN = args, plan
    warnings.simplefilter("ignore")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("h5ad", nargs="?")
    source.add_argument("--simulated", action="store_true", help="the experiments that need many subjects or cells")
    parser.add_argument("--sample-key", default="subject")
    parser.add_argument("--where", help="COLUMN=VALUE, to keep one cell type or arm")
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--peer-draws", type=int, default=6, help="for the other methods; voom's power gets all")
    parser.add_argument("--deseq-draws", type=int, default=2)
    parser.add_argument("--only", help="run the experiments whose name holds this")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    plan = plan_of(args)
    jobs = [(name, number) for name in plan if (args.only or "") in name for number in range(args.draws)]
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "TQDM_DISABLE": "1"}
    with multiprocessing.get_context("spawn").Pool(initializer=start_worker, initargs=(args, plan)) as pool:
        rows = pd.DataFrame([row for own in pool.imap(one_draw, jobs) for row in own])
    report(rows[~rows["planted"]], ["at 0.05", "at 0.01", "low", "middle", "high", "worst third at 0.01"])
    if rows["planted"].any():
        report(rows[rows["planted"]], ["FDP", "power"])


if __name__ == "__main__":
    main()
