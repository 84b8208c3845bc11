"""The questions that follow a test, each in its hardest null and with planted effects, on real cells.

python benchmarks/questions.py FOLDER

The folder holds the h5ad files that docs/calibration.md names. The peers need R with limma and edgeR.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData, concat
from scipy import stats

import peers
import ulvpy
from experiments import DATA, Source, report, run_draws
from null_experiment import Scenario, draw, thinned
from ulvpy.tl import cond

KEY = "rank_genes_ulv"


def test(adata: AnnData, **options: object) -> pd.DataFrame:
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", reference="ref", n_jobs=1, **options)
    return adata.varm[KEY]


def rate(pvals: object) -> float:
    pvals = np.asarray(pvals, float)
    return np.mean(pvals[~np.isnan(pvals)] < 0.05) if np.isfinite(pvals).any() else np.nan


def contrasts_and_splits(source: Source, rng: np.random.Generator) -> dict[str, float]:
    """Equal fold changes on baselines 8-fold apart, and then a 3-fold change in one type only."""
    change = {kind: cond(group="0", type=kind) - cond(group="ref", type=kind) for kind in "ab"}
    null = Scenario(source.halves, fold=2, type_fold=8)
    found = {}
    for name, scenario in (("null", null), ("planted", replace(null, fold=3, type_fold=1.01, fold_in_one_type=True))):
        adata = draw(source.cells, scenario, rng)
        planted = adata.var["planted"]
        options = {"min_cells": 5, "n_jobs": 1}
        ulvpy.tl.rank_genes_formula(adata, "~ group * type", "subject", contrast=change["b"] - change["a"], **options)
        pvals = adata.varm[KEY]["pvals"]
        found[f"contrast, {name}"] = rate(pvals[planted])
        if peers.has_r():
            theirs = peers.limma_interaction(adata[:, pvals.notna()])
            found[f"limma's contrast, {name}"] = rate(theirs[planted[pvals.notna()]])
        test(adata, split_by="type", min_cells=5)
        rows = ulvpy.tl.compare_splits(adata, n_jobs=1)
        found[f"compare_splits, {name}"] = rate(rows["pvals"][planted[rows["names"]].to_numpy()])
    return found


def gene_sets(source: Source, rng: np.random.Generator) -> dict[str, float]:
    """Sets of the genes that vary together most between the donors, and ten sets that are lowered by a fifth."""
    adata = draw(source.cells, Scenario(source.halves, depth=0.5), rng)
    test(adata)
    levels = ulvpy.get.latent_levels(adata).to_df()
    standardised = stats.zscore(levels.to_numpy())
    seeds = rng.choice(levels.shape[1], 100, replace=False)
    nearest = np.argsort(-standardised[:, seeds].T @ standardised, axis=1)[:, :25]
    sets = {f"set {k}": list(levels.columns[genes]) for k, genes in enumerate(nearest)}
    rows = ulvpy.tl.rank_gene_sets(adata, sets, n_jobs=1)
    found = {"gene sets, null": rate(rows["pvals"]), "gene sets, any finding": float((rows["pvals_adj"] < 0.1).any())}
    found |= {"fry, null": rate(peers.fry(adata[:, levels.columns], sets))} if peers.has_r() else {}

    sets = {f"set {k}": list(genes) for k, genes in enumerate(rng.choice(levels.columns, (10, 10), replace=False))}
    lowered = adata.var_names.isin(np.ravel(list(sets.values())))
    adata = thinned(adata, np.where(adata.obs["group"] == "ref", 1, 0.8), lowered, rng)
    test(adata)
    found["gene sets, planted"] = rate(ulvpy.tl.rank_gene_sets(adata, sets, n_jobs=1)["pvals"])
    return found | ({"fry, planted": rate(peers.fry(adata[:, levels.columns], sets))} if peers.has_r() else {})


def mixed(first: AnnData, second: AnnData, rng: np.random.Generator) -> AnnData:
    """Two states at 70:30 in one group and 30:70 in the other."""
    adata = concat([first, second], label="state", index_unique="-")
    kept = []
    for (_, group), sample in adata.obs.reset_index().groupby(["subject", "group"], observed=True):
        states = [sample.index[sample["state"] == state] for state in "01"]
        shares = np.array([0.7, 0.3] if group == "ref" else [0.3, 0.7])
        n_cells = min(len(cells) / share for cells, share in zip(states, shares, strict=True))
        kept += [
            rng.choice(cells, int(n_cells * share), replace=False) for cells, share in zip(states, shares, strict=True)
        ]
    return adata[np.concatenate(kept)].copy()


def balance(source: Source, rng: np.random.Generator) -> dict[str, float]:
    """States made by thinning a fifth of the genes 4-fold, and two real cell types."""
    adata = draw(source.cells, Scenario(source.halves, fold=2), rng)
    planted, markers = adata.var["planted"], rng.random(adata.n_vars) < 0.2
    study = mixed(adata[::2], thinned(adata[1::2].copy(), np.full(adata.n_obs // 2, 0.25), markers, rng), rng)
    balanced, plain = test(study, balance_by="state")["pvals"], test(study)["pvals"]
    found = {
        "balance_by, thinned states, null": rate(balanced[markers & ~planted]),
        "without it, thinned states": rate(plain[markers & ~planted]),
        "balance_by, planted": rate(balanced[planted]),
    }
    if source.other_type is not None:
        groups = adata.obs.groupby("subject", observed=True)["group"].first()
        types = [cells[cells.obs["subject"].isin(groups.index)].copy() for cells in (source.cells, source.other_type)]
        for cells in types:
            cells.obs["group"] = groups[cells.obs["subject"]].to_numpy()
        study = mixed(*types, rng)
        found["balance_by, real types, null"] = rate(test(study, balance_by="state", min_cells=5)["pvals"])
        found["without it, real types"] = rate(test(study, min_cells=5)["pvals"])
    return found


def variability(source: Source, rng: np.random.Generator) -> dict[str, float]:
    """A 3-fold change of the mean with unequal depths and cell numbers, then more spread in a tenth of the genes."""
    found = {}
    adata = draw(source.cells, Scenario(source.halves, fold=3, depth=0.5, cells=(30, 300)), rng)
    test(adata)
    for of in ("cells", "subjects"):
        rows = ulvpy.tl.rank_genes_variability(adata, of=of, n_jobs=1)
        found[f"spread of {of}, null"] = rate(rows["pvals"])
        found[f"spread of {of}, 3-fold means"] = rate(rows["pvals"][adata.var["planted"][rows["names"]].to_numpy()])

    adata, changed = draw(source.cells, Scenario(source.halves), rng), rng.random(adata.n_vars) < 0.1
    is_ref, subject = adata.obs["group"] == "ref", pd.factorize(adata.obs["subject"])[0]
    for of, keep in (
        ("cells", rng.choice([0.02, 0.98], adata.n_obs)),
        ("subjects", np.array([0.15, 0.85])[subject % 2]),
    ):
        study = thinned(adata.copy(), np.where(is_ref, 0.5, keep), changed, rng)
        test(study)
        rows = ulvpy.tl.rank_genes_variability(study, of=of, n_jobs=1).dropna(subset="pvals")
        genes = rows["names"][rows["names"].isin(study.var_names[changed])]
        found[f"spread of {of}, planted"] = rate(rows["pvals"][genes.index])
    return found | {"Levene on pseudobulk, planted": rate(peers.levene(study)[study.var_names.isin(genes)])}


def sample_checks(source: Source, rng: np.random.Generator) -> dict[str, float]:
    """A clean study, one with a wrong label, a swapped pair, and a fifth of one sample from another cell type."""

    def flagged(adata: AnnData) -> pd.Series:
        test(adata)
        return ulvpy.tl.check_samples(adata).groupby("subject")["flagged"].any()

    adata = draw(source.cells, Scenario(source.halves, fold=3), rng)
    found = {"false flags in a clean study": flagged(adata).sum()}
    paired = draw(source.cells, Scenario((3, 3), fold=3, paired=1), rng)
    for name, study in (("wrong label", adata.copy()), ("swapped pair", paired)):
        subject = rng.choice(study.obs["subject"].unique())
        cells = study.obs["subject"] == subject
        study.obs.loc[cells, "group"] = np.where(study.obs["group"][cells] == "ref", "0", "ref")
        found[f"{name} flagged"] = float(flagged(study)[subject])
    if source.other_type is not None:
        subject = rng.choice(adata.obs["subject"].unique())
        sample = adata.obs[adata.obs["subject"] == subject]
        foreign = source.other_type[rng.choice(source.other_type.n_obs, len(sample) // 4, replace=False)].copy()
        foreign.obs["subject"], foreign.obs["group"] = subject, sample["group"].iloc[0]
        found["other cell type flagged"] = float(flagged(concat([adata, foreign], index_unique="-"))[subject])
    return found


QUESTIONS = {job.__name__: job for job in (contrasts_and_splits, gene_sets, balance, variability, sample_checks)}


def one_draw(source: Source, question: str, rng: np.random.Generator, number: int) -> list[dict[str, object]]:
    return [{"measure": name, "value": value} for name, value in QUESTIONS[question](source, rng).items()]


if __name__ == "__main__":
    rows = run_draws(__doc__, one_draw, lambda source: QUESTIONS, list(DATA), draws=12)
    report(rows, "measure", "value")
