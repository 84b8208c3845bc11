"""Type I error, power and the accuracy of fold changes, with real subjects assigned to groups at random.

python benchmarks/calibration.py FOLDER --csv draws.csv
python benchmarks/calibration_figures.py draws.csv docs/images

The folder holds the h5ad files that docs/calibration.md names. limma-voom needs R with limma and edgeR.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

import peers
import ulvpy
from experiments import DATA, Source, report, run_draws
from null_experiment import Scenario, draw

INTERACTION = {"formula": "~ group * type", "term": "group:type"}
LABELS_ONLY = {
    "2 v 2": Scenario((2, 2)),
    "3 v 3": Scenario((3, 3)),
    "equal groups": Scenario(),
    "3 v 12": Scenario((3, 12)),
    "three groups": Scenario((4, 4, 4)),
    "rest": Scenario((4, 4, 4), rest=True),
    "continuous": Scenario(formula="~ sex + age", term="age"),
    "interaction": Scenario((6, 6), formula="~ group * age", term="group:age"),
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
    "false interaction, 4 and 2": Scenario(fold=2, type_fold=4, **INTERACTION),
    "false interaction, 8 and 3": Scenario(fold=3, type_fold=8, **INTERACTION),
    "reads, 10 a molecule": Scenario(depth=1 / 2, reads=(10, 100)),
    "reads, 100 a molecule": Scenario(depth=1 / 2, reads=(100, 1)),
    "fractions": Scenario(depth=1 / 2, fractions=0.3),
    "fold 3, 3 v 3": Scenario((3, 3), fold=3),
    "fold 2": Scenario(fold=2),
    "fold 2, bursts": Scenario(fold=2, burst=True),
    "fold 1.25": Scenario(fold=1.25),
    "fold 1.25, bursts": Scenario(fold=1.25, burst=True),
    "fold 2, paired": Scenario((3, 3), fold=2, paired=1),
    "fold 1.41": Scenario(fold=2**0.5),
    "fold 8": Scenario(fold=8),
    "fold 8, bursts": Scenario(fold=8, burst=True),
    "fold 8, batch": Scenario(fold=8, batch=True),
    "fold 8, one shallow": Scenario(fold=8, one_shallow=1 / 10),
    "fold 3, other counts": Scenario(fold=3, depth=1 / 2),
}
SIMULATED = {
    "50 v 50, half the depth": Scenario((50, 50), depth=1 / 2),
    "50 v 50, a third of the depth": Scenario((50, 50), depth=1 / 3),
    "50 v 50, a tenth of the cells": Scenario((50, 50), first_cells=5),
}
FEW_MOLECULES = {
    "one sample at 1/20": Scenario((4, 12), cells=(20, 20), one_shallow=1 / 20),
    "one sample at 1/50": Scenario(one_shallow=1 / 50),
    "one sample at 1/30, paired": Scenario((2, 2), cells=(40, 40), paired=1, one_shallow=1 / 30),
    "3 to 10 cells": Scenario(cells=(3, 10)),
    "3 to 10 cells, paired": Scenario((1, 2), cells=(6, 20), paired=1),
    "3 cells in one group": Scenario(first_cells=3),
}
SCENARIOS = LABELS_ONLY | THINNED | SIMULATED | FEW_MOLECULES
OTHER_COUNTS = {"reads": {"reads": (35, 3)}, "3% fractions": {"fractions": 0.03}, "30% fractions": {"fractions": 0.3}}
WITH_PEERS = (
    "equal groups",
    "half the depth",
    "fold 3, 3 v 3",
    "fold 2",
    "fold 2, bursts",
    "fold 2, paired",
    "fold 1.25",
    "fold 8",
    "2 v 2",
)
WITH_PEERS_ON = ("Autism", "B cells", "COVID")
# The peers take several times as long as the default, so they get the first draws only.
PEER_DRAWS = {"edgeR": 10, "limma-voom": 10, "PyDESeq2": 5}
FDR = 0.1


def fitted_to(source: Source, scenario: Scenario) -> Scenario:
    """Shrink the groups to the subjects that there are."""
    if sum(scenario.sizes) <= source.n_subjects:
        return scenario
    if scenario.sizes in ((5, 5), (6, 6)):
        return replace(scenario, sizes=(source.n_subjects // 2,) * 2)
    return (
        replace(scenario, sizes=(scenario.sizes[0], source.n_subjects - scenario.sizes[0]))
        if source.n_subjects >= 15
        else scenario
    )


def experiments_of(source: Source) -> list[str]:
    special = {"Simulated": SIMULATED, "CyTOF": LABELS_ONLY, "Microglia": {"equal groups": Scenario()} | FEW_MOLECULES}
    scenarios = special.get(source.name, LABELS_ONLY | THINNED | FEW_MOLECULES)
    # No method finds a change of a quarter in sparse genes.
    is_deep = source.cells.X.nnz > np.prod(source.cells.shape) / 2
    return [
        name
        for name, scenario in scenarios.items()
        if sum(fitted_to(source, scenario).sizes) <= source.n_subjects and (is_deep or scenario.fold != 1.25)
    ]


def ulv(adata: AnnData, scenario: Scenario, **options: object) -> pd.DataFrame:
    """The table of the first comparison, in the order of the genes."""
    options = {"sample_key": "subject", "n_jobs": 1} | options
    if scenario.cells or scenario.first_cells:
        options["min_cells"] = 3
    if scenario.formula:
        ulvpy.tl.rank_genes_formula(adata, scenario.formula, term=scenario.term, min_cells=5, **options)
    else:
        covariates = ["age", "sex"] * scenario.covariates + ["batch"] * scenario.batch
        ulvpy.tl.rank_genes_ulv(
            adata, "group", covariates=covariates, reference="rest" if scenario.rest else "ref", **options
        )
    rows = ulvpy.get.rank_genes_ulv_df(adata, None if scenario.formula else "0")
    return rows.set_index("names").loc[adata.var_names]


def joint_test(adata: AnnData) -> pd.DataFrame:
    """The last call's test of all groups together, in the order of the genes."""
    return ulvpy.get.omnibus_df(adata).set_index("names").loc[adata.var_names]


def one_draw(source: Source, name: str, rng: np.random.Generator, number: int) -> list[dict[str, object]]:
    scenario = fitted_to(source, SCENARIOS[name])
    seed = rng.bit_generator.state
    adata = draw(source.cells, scenario, rng)
    tables = {"ulvpy": ulv(adata, scenario)}
    if name == "three groups":
        tables["ulvpy, joint test"] = joint_test(adata)
    if name == "fold 2":
        tables["ulvpy, weighted FDR"] = ulv(adata, scenario, corr_method="weighted")
        tables["ulvpy, threshold"] = ulv(adata, scenario, lfc_threshold=1)
    if name == "fold 3, other counts":
        for kind, change in OTHER_COUNTS.items():
            rng.bit_generator.state = seed  # the same molecules
            tables[f"ulvpy, {kind}"] = ulv(draw(source.cells, replace(scenario, **change), rng), scenario)
    if name in ("equal groups", "half the depth") and source.name in WITH_PEERS_ON and number < PEER_DRAWS["edgeR"]:
        normalised = AnnData(peers.normalised(adata), adata.obs)
        tables["the paper's test"] = ulv(normalised, scenario, method="ml", match_depth=False)

    genes = tables["ulvpy"]["pvals"].notna().to_numpy()
    tables = {method: table[genes] for method, table in tables.items()}
    adata = adata[:, genes].copy()  # Every peer gets the genes that the default tested.
    if name in WITH_PEERS and source.name in WITH_PEERS_ON:
        if number < PEER_DRAWS["edgeR"]:
            tables["edgeR"] = peers.edger(adata)
        if number < PEER_DRAWS["limma-voom"] and peers.has_r():
            tables["limma-voom"] = peers.voom(adata)
        if number < PEER_DRAWS["PyDESeq2"] and name in ("half the depth", "fold 2", "fold 8"):
            tables["PyDESeq2"] = peers.deseq2_table(adata)
    labels = {"subjects": subjects_of(scenario)}
    return [{"method": method} | labels | measures(table, adata, scenario) for method, table in tables.items()]


def subjects_of(scenario: Scenario) -> str:
    n_subjects = sum(scenario.sizes)
    if scenario.paired:
        return f"{round(scenario.paired * n_subjects)} of {n_subjects} paired"
    return " v ".join(map(str, scenario.sizes))


def measures(table: pd.DataFrame, adata: AnnData, scenario: Scenario) -> dict[str, float]:
    pvals, planted = table["pvals"].fillna(1).to_numpy(), adata.var["planted"].to_numpy()
    adjusted = table["pvals_adj"].to_numpy() if "pvals_adj" in table else stats.false_discovery_control(pvals)
    found = adjusted < FDR
    if scenario.fold == 1 or scenario.type_fold != 1:
        null = planted if scenario.type_fold != 1 else ~planted
        rates = {f"rate at {alpha:g}": np.mean(pvals[null] < alpha) for alpha in (0.05, 0.01, 1e-4)}
        return rates | {"any finding": float(found[null].any()), "false genes": found[null].sum()}
    truth = adata.var["log2_fold"].to_numpy()
    common = planted & (np.ravel((adata.X > 0).mean(axis=0)) >= 0.1)
    result = {
        "power": found[planted].mean(),
        "false discoveries": found[~planted].sum() / max(found.sum(), 1),
        "planted at 0.05": np.mean(pvals[planted] < 0.05),
        "bias": np.nanmedian(((table["logfoldchanges"].to_numpy() - truth) * np.sign(truth))[common]),
    }
    if "lfc_ci_low" in table:
        result["coverage"] = ((table["lfc_ci_low"] < truth) & (truth < table["lfc_ci_high"]))[common].mean()
    return result


if __name__ == "__main__":
    rows = run_draws(__doc__, one_draw, experiments_of, [*DATA, "Microglia", "CyTOF", "Simulated"], draws=30)
    for measure in rows.columns[rows.columns.get_loc("subjects") + 1 :]:
        report(rows, ["experiment", "method"], measure)
