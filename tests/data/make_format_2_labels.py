"""How release 0.2.0 wrote format_2_labels.h5ad, whose labels are easy to misread. That file stays as it is."""

import sys
from pathlib import Path

import numpy as np

import ulvpy

HERE = Path(__file__).parent

if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from studies import make_study

    groups = {"rest": range(4), "ill": range(4, 8), "ill, severe": range(8, 12)}
    adata = make_study(groups, cells=16, genes=6, changed=2, fold=4)
    adata.X = adata.X.toarray().astype(np.uint8)
    obs = adata.obs
    obs["arm"] = obs["group"].cat.rename_categories(["a", "b", "c"])
    obs["stage"] = obs["sex"].cat.rename_categories(["late", "severe, late"])
    obs["day"], obs["lane"] = np.resize([0, 7], adata.n_obs), np.resize([1, 1, 2, 2], adata.n_obs)
    obs["depth"] = 1000
    options = {"size_factor_key": "depth", "min_cells": 4}
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", "age", reference="rest", key_added="level", **options)
    ulvpy.tl.rank_genes_ulv(adata, "arm", "subject", reference="rest", key_added="others", **options)
    ulvpy.tl.check_samples(adata, key="others")
    ulvpy.tl.rank_genes_formula(adata, "~ age + stage", "subject", term="age", key_added="slope", **options)
    ulvpy.tl.rank_genes_formula(adata, "~ group + stage", "subject", term="group", key_added="ambiguous", **options)
    formula = "~ C(day) * group + C(lane)"
    ulvpy.tl.rank_genes_formula(adata, formula, "subject", term="C(day)", key_added="pooled", **options)
    adata.write_h5ad(HERE / "format_2_labels.h5ad")
