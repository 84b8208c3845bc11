"""The false positives of the methods other than the default, in the null experiments of calibration.py.

python benchmarks/other_methods.py FOLDER
"""

from __future__ import annotations

import numpy as np
from anndata import AnnData

import peers
from calibration import SCENARIOS, WITH_PEERS_ON, experiments_of, fitted_to, joint_test, measures, ulv
from experiments import Source, report, run_draws
from null_experiment import draw

NULLS = ("equal groups", "half the depth", "two covariates", "noisier cases", "three groups")


def one_draw(source: Source, name: str, rng: np.random.Generator, number: int) -> list[dict[str, object]]:
    scenario = fitted_to(source, SCENARIOS[name])
    counts = draw(source.cells, scenario, rng)
    normalised = AnnData(peers.normalised(counts), counts.obs)
    runs = {method: (counts, {"method": method}) for method in ("permutation", "reml", "ml", "closed_form")}
    runs["ml, as given"] = normalised, {"method": "ml", "match_depth": False}
    if scenario.covariates or name == "three groups":
        del runs["closed_form"]
    rows = []
    for method, (adata, options) in runs.items():
        table = ulv(adata, scenario, **options)
        if name == "three groups":
            table = joint_test(adata)
        tested = table["pvals"].notna().to_numpy()
        rows.append({"method": method} | measures(table[tested], counts[:, tested], scenario))
    return rows


def nulls_of(source: Source) -> list[str]:
    return [name for name in experiments_of(source) if name in NULLS]


if __name__ == "__main__":
    report(
        run_draws(__doc__, one_draw, nulls_of, list(WITH_PEERS_ON), draws=10), ["experiment", "method"], "rate at 0.05"
    )
