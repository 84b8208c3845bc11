"""How far single cells can move the default's results.

python benchmarks/extreme_cells.py FOLDER

The folder holds the h5ad files that docs/calibration.md names.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import ulvpy
from experiments import Source, report, run_draws
from null_experiment import Scenario, draw

DONORS, CELLS = 8, 200  # in each group, and of each donor
SMALL_SAMPLE = 27
FDR = 0.1


def results(adata: AnnData, **options: object) -> pd.DataFrame:
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", reference="ref", n_jobs=1, **options)
    return adata.varm["rank_genes_ulv"]


def responding_cells(rng: np.random.Generator) -> pd.DataFrame:
    """Simulated genes' log2 fold changes, for each number of responders up to a fifth of the cases' cells."""
    n_cases = DONORS * CELLS
    turns = {
        "evenly": lambda: np.arange(n_cases).reshape(CELLS, DONORS).T.ravel(),
        "at random": lambda: rng.permutation(n_cases),
        "one donor first": lambda: np.roll(np.arange(n_cases), CELLS * rng.integers(DONORS)),
    }
    genes = pd.MultiIndex.from_product([(0.01, 0.03, 0.1, 1, 20), ("50 times the count", "50 more"), turns])
    mean, response, order = (genes.get_level_values(level).to_numpy() for level in range(3))
    turn = np.column_stack([np.append(turns[name](), np.full(n_cases, n_cases)) for name in order])

    subject, size = np.arange(2 * n_cases) // CELLS, rng.lognormal(0, 0.3, 2 * n_cases)
    means = np.append(mean.astype(float), rng.lognormal(-2, 1.5, 500))
    means = size[:, None] * (means * rng.lognormal(0, 0.15, (2 * DONORS, len(means))))[subject]
    usual, others = np.hsplit(rng.poisson(means * rng.gamma(4, 1 / 4, means.shape)), [len(genes)])
    raised, others = np.where(response == "50 more", usual + 50, 50 * usual), sparse.csr_matrix(others)
    obs = pd.DataFrame({"subject": subject.astype(str), "group": np.where(subject < DONORS, "0", "ref"), "size": size})
    changes = []
    for n_responders in range(n_cases // 5 + 1):
        x = sparse.hstack([sparse.csr_matrix(np.where(turn < n_responders, raised, usual)), others], "csr", np.float32)
        # The sizes are given, so that the responding genes do not change each other's depth.
        rows = results(AnnData(x, obs.set_axis(obs.index.astype(str))), size_factor_key="size", min_pct=0)
        changes.append(rows["logfoldchanges"].to_numpy()[: len(genes)])
    return pd.DataFrame(changes, columns=genes)


def report_steps(changes: pd.DataFrame) -> None:
    print("\n| Mean count | Responders | Dealt | Largest step | Smallest step | With a fifth |\n" + "|---" * 6 + "|")
    for labels, change in changes.items():
        figures = change.diff().max(), change.diff().min(), change.iloc[-1]
        print("| " + " | ".join([*map(str, labels), *map("{:.2f}".format, figures)]) + " |")


def one_draw(source: Source, design: str, rng: np.random.Generator, number: int) -> list[dict[str, object]]:
    """Cut a case to 27 cells. In each gene that falls threefold, give one of those cells 2 or 10 UMIs."""
    scenario = Scenario((3, 3), fold=3, paired=1) if design == "paired" else Scenario(source.halves, fold=3)
    adata = draw(source.cells, scenario, rng)
    cases = adata.obs[adata.obs["group"] == "0"]
    cells = cases.index[cases["subject"] == cases["subject"].value_counts().index[0]]
    adata = adata[~adata.obs_names.isin(cells[SMALL_SAMPLE:])].copy()
    genes = np.flatnonzero(adata.var["log2_fold"] < 0)
    places = adata.obs_names.get_indexer(rng.choice(cells[:SMALL_SAMPLE], len(genes))), genes
    rows = []
    for umis in (0, 2, 10):
        adata.X = adata.X.maximum(sparse.csr_matrix((np.full(len(genes), umis, np.float32), places), adata.shape))
        found = np.sum(results(adata)["pvals_adj"].to_numpy()[genes] < FDR)
        rows.append({"cell": f"{umis} UMIs" if umis else "no cell", "findings": found})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    draws = run_draws(__doc__, one_draw, lambda _: ["unpaired", "paired"], ["B cells", "Monocytes"], draws=10)
    report(draws, ["experiment", "cell"], "findings")
    report_steps(responding_cells(np.random.default_rng(0)))
