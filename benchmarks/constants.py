"""What each tuning constant of the default is worth: it is taken away, or doubled, and the same draws are tested again.

python benchmarks/constants.py FOLDER

The data are the B cells of OneK1K, on which no constant was chosen. Each figure is a change from the default's, as the
mean over the draws. It is the largest among the experiments, and is shown if it exceeds three standard errors.
"""

from __future__ import annotations

from dataclasses import asdict
from unittest import mock

import numpy as np
import pandas as pd

from calibration import measures, ulv
from experiments import Source, run_draws
from null_experiment import Scenario, draw, thinned
from ulvpy._utils.tuning import TUNING

# The value at which a constant has no effect, or as near to that as the arithmetic allows.
TAKEN_AWAY = {
    "reference_genes": 10**9,
    "least_gene_spread": 1e-3,
    "changing_gene_spread": 1e9,
    "enough_molecules": 1e-9,
    "farthest_ratio": 1e9,
    "depth_quantile": 0,
    "nearly_empty_cell": 0,
    "heaviest_cell": 1e9,
    "top_share": 1e-6,
    "cap_multiple": 1e9,
    "lowest_cap": 1,
    "mean_weight": 1e-9,
    "winsorised_share": 0,
    "least_count_size": 1e-9,
    "pseudo_count": 1e-3,
    "genes_for_a_trend": 1e9,
    "typical_variance": 1e-4,
    "least_variance": 1e-4,
    "rounds": 1,
    "prior_genes": 1e-3,
    "weak_prior_df": 0.1,
    "clear_change": 1e-300,
    "caution": 0,
    "outlier_share": 1e-12,
    "outlier_scale": 1,
    "cell_floor": 0,
}
SCENARIOS = {
    "2 v 2": Scenario((2, 2)),
    "noisier cases": Scenario((5, 15), noise=0.5),
    "dominant feature": Scenario((10, 10), dominant=True),
    "one sample at 1/50": Scenario(one_shallow=1 / 50),
    "3 cells in one group": Scenario((30, 30), first_cells=3),
    "3 to 10 cells, paired": Scenario((1, 2), cells=(6, 20), paired=1),
    "fold 3, 3 v 12": Scenario((3, 12), fold=3),
    "fold 2, paired": Scenario((3, 3), fold=2, paired=1),
    "fold 2, bursts": Scenario((10, 10), fold=2, burst=True),
    "fold 8, batch": Scenario(fold=8, batch=True),
    "ranked as given": Scenario((10, 10), fold=3, burst=True),
    "20 genes": Scenario((3, 3)),
    "private genes": Scenario((5, 45)),
    "nearly empty cells": Scenario(fold=3),
}
MEASURES = ("rate at 0.05", "false genes", "power", "bias")


def one_draw(source: Source, name: str, rng: np.random.Generator, number: int) -> list[dict[str, object]]:
    scenario = SCENARIOS[name]
    adata, options = draw(source.cells, scenario, rng), {}
    by_abundance = np.argsort(np.argsort(np.ravel(-adata.X.sum(axis=0))))
    of_one_subject = (adata.obs["subject"] == adata.obs["subject"][adata.obs["group"] == "0"].iloc[0]).to_numpy()
    if name == "ranked as given":
        options = {"match_depth": False}
    elif name == "20 genes":
        options = {"mask_var": by_abundance < 20}
    elif name == "private genes":  # Five abundant genes are off in all subjects but one.
        thinned(adata, 1.0 * of_one_subject, np.isin(by_abundance, range(10, 15)), rng)
    elif name == "nearly empty cells":  # They are a fifth of one subject's.
        thinned(adata, np.where(of_one_subject & (rng.random(adata.n_obs) < 0.2), 0.02, 1), by_abundance >= 0, rng)
    default = ulv(adata, scenario, **options)
    genes = default["pvals"].notna().to_numpy()
    tested = adata[:, genes].copy()
    before, rows = measures(default[genes], tested, scenario), []
    for constant, value in asdict(TUNING).items():
        for change, other in (("taken away", TAKEN_AWAY[constant]), ("doubled", 2 * value)):
            with mock.patch.object(TUNING, constant, other):
                table = ulv(adata, scenario, **options)[genes]
            after = measures(table, tested, scenario)
            row = {"constant": constant, "change": change, "correlation": table["scores"].corr(default["scores"])}
            rows.append(row | {measure: after[measure] - before[measure] for measure in MEASURES if measure in before})
    return rows


def clearest_change(rows: pd.DataFrame, measure: str) -> str:
    """The largest mean change of any experiment, among those that exceed three standard errors."""
    changes = rows.dropna(subset=measure).groupby("experiment")[measure].agg(["mean", "sem"])
    clear = changes[changes["mean"].abs() > 3 * changes["sem"]]
    return f"{clear['mean'].iloc[clear['mean'].abs().argmax()]:+.3f}" if len(clear) else ""


if __name__ == "__main__":
    everything = run_draws(__doc__, one_draw, lambda _: SCENARIOS, ["OneK1K"], draws=20)
    print("| Constant | Change | " + " | ".join(MEASURES) + " | correlation of scores |\n" + "|---" * 7 + "|")
    for (constant, change), own in everything.groupby(["constant", "change"], sort=False):
        cells = [clearest_change(own, measure) for measure in MEASURES]
        correlation = own.groupby("experiment")["correlation"].mean().min()
        print(f"| `{constant}` | {change} | " + " | ".join(cells) + f" | {correlation:.3f} |")
