"""How each public function's time and memory grow, at ten times the cells, genes, subjects, groups and splits.

python benchmarks/scaling.py
"""

from __future__ import annotations

import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ulvpy import get, tl
from workload import seconds

BASE = {
    "cells": 20,
    "genes": 400,
    "subjects": 6,
    "groups": 2,
    "splits": 2,
}  # cells in a sample, and subjects in a group


def study(cells: int, genes: int, subjects: int, groups: int, splits: int) -> AnnData:
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        map(range, (splits, groups, subjects, cells)), names=["type", "group", "pair", "cell"]
    )
    obs = index.to_frame(index=False).rename(index=str)
    obs["subject"] = obs["group"] * subjects + obs["pair"]
    counts = rng.poisson(rng.lognormal(-0.5, 1, genes), (len(obs), genes))
    return AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs.astype("category"))


def calls(adata: AnnData) -> dict[str, Callable[[], object]]:
    test = partial(tl.rank_genes_ulv, adata, "group", split_by="type", key_added="other")
    tl.rank_genes_ulv(adata, "group", "subject", split_by="type")
    sets = {f"set {k}": adata.var_names[k : k + 10] for k in range(0, adata.n_vars, 10)}
    return {
        "default": partial(test, "subject"),
        "default, paired": partial(test, "pair"),
        "ml": partial(test, "subject", method="ml", groups=1),
        "paired permutation": partial(test, "pair", method="permutation", groups=1, n_permutations=50),
        "rank_genes_ulv_df": partial(get.rank_genes_ulv_df, adata),
        "latent_levels": partial(get.latent_levels, adata, split=0),
        "check_samples": partial(tl.check_samples, adata),
        "compare_splits": partial(tl.compare_splits, adata),
        "rank_gene_sets": partial(tl.rank_gene_sets, adata, sets),
        "spread of cells": partial(tl.rank_genes_variability, adata),
        "spread of subjects": partial(tl.rank_genes_variability, adata, of="subjects"),
    }


def cost(call: Callable[[], object]) -> tuple[float, int]:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds(call, 1), peak


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for call in calls(study(**BASE)).values():
        call()
    base = {name: cost(call) for name, call in calls(study(**BASE)).items()}
    ratios = {}
    for axis, size in BASE.items():
        larger = size * 10 - 9 * (axis == "groups")  # Eleven groups make ten comparisons.
        found = {
            name: np.divide(cost(call), base[name]) for name, call in calls(study(**BASE | {axis: larger})).items()
        }
        ratios[axis] = {name: "{:.1f} / {:.1f}".format(*ratio) for name, ratio in found.items()}
    print("Time / memory, as multiples:", pd.DataFrame(ratios).to_string(), sep="\n")
