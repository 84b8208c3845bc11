"""Random designs with odd labels, column names and options, each made from a seed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import ulvpy
from studies import make_study

GENES = 60
LABELS = [
    *("LPS:4h", "LPS_4h", "CD4+/CD8", "ill, severe", "rest", "Größe", "a|b", "$5 & <b>", "_low", "a\\b", "it's", "."),
    *("x vs y", "50%", "[1]", "nan?", "two\nlines", "a long label " * 6, "0", "-1.5"),
]
COLUMNS = [
    *("age (y)", "Zustand (µ)", "a:b", "x, y", "$n$", "a|b", "2nd", "my-col", "a.b", "class", "C", "np"),
    *("group", "subject", "split", "names", "reference", "n_cells", "covariate", "colour", "weight", "index"),
]
SYMBOL_COLUMNS = ["gene/symbol", "group", "names", "pvals_adj", "split", "_index", "gene", "source", "shown"]
ROLES = ("group", "subject", "age", "sex", "kind", "state", "size")


@dataclass(frozen=True)
class RandomStudy:
    adata: Any
    test: Any  # rank_genes_ulv or rank_genes_formula
    arguments: dict
    columns: dict  # the name in obs of each role
    symbols: str  # a column of var

    def run(self):
        self.test(self.adata, **self.arguments)


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, choices, n):
        return [choices[k] for k in self.rng.permutation(len(choices))[:n]]

    def chance(self, share):
        return self.rng.random() < share

    def options(self, share, **options):
        return {name: value for name, value in options.items() if self.chance(share)}


def random_study(seed):
    dice = Dice(seed)
    n_groups, columns = dice.one(2, 2, 3, 4), dict(zip(ROLES, dice.some(COLUMNS, len(ROLES)), strict=True))
    groups = dice.some(LABELS, n_groups) if dice.chance(0.85) else list(range(n_groups))
    pairing = dice.one("none", "none", "full", "partial")
    adata = _cells(dice, groups, pairing, seed)
    adata.obs = adata.obs.rename(columns=columns)
    symbols = dice.one(*SYMBOL_COLUMNS)
    adata.var[symbols] = [None, *adata.var_names[1:].str.upper()]

    arguments = {"sample_key": columns["subject"], "min_cells": 5, "n_jobs": 1}
    arguments |= dice.options(0.4, split_by=columns["kind"], key_added=dice.one("my key", "a:b", "names"))
    arguments |= dice.options(
        0.15,
        balance_by=columns["state"],
        mask_var=dice.rng.random(GENES) < dice.one(0.1, 0.8),
        corr_method=dice.one("weighted", "bonferroni"),
        min_pct=dice.one(0, 0.5),
    )
    arguments |= _values(dice, adata, columns)
    if dice.chance(0.6):
        test, design = ulvpy.tl.rank_genes_ulv, _groups(dice, groups, columns, pairing)
    else:
        test, design = ulvpy.tl.rank_genes_formula, _formula(dice, groups, columns)
    if dice.chance(0.15):
        design["metric"] = dice.one("logit_pi", "mean", "median", "mean_greater", "median_greater", "hodges_lehmann")
    elif "method" not in design and "term" not in design and "match_depth" not in arguments:
        design |= dice.options(0.3, lfc_threshold=0.5)
    return RandomStudy(adata, test, arguments | design, columns, symbols)


def _cells(dice, groups, pairing, seed):
    n = dice.one(3, 4, 5)
    step = {"none": n, "full": 0, "partial": 1}[pairing]
    subjects = {group: range(k * step, k * step + n) for k, group in enumerate(groups)}
    cells = dice.rng.integers(24, 40, n * len(groups))
    cells[-1] = dice.one(3, 30, 30)
    adata = make_study(subjects, cells, GENES, changed=dice.one(0, 12), depth=dice.one(1, 0.4), seed=seed)
    obs = adata.obs
    obs["subject"] = obs["subject"].cat.rename_categories(dict(zip(("s0", "s1"), dice.some(LABELS, 2), strict=True)))
    obs["sex"] = obs["sex"].cat.rename_categories(dice.some(LABELS, 2)) if dice.chance(0.7) else obs["sex"] == "f"
    obs["age"] = (obs["age"] / 7).astype(dice.one("f8", "f4"))
    obs["kind"] = np.resize(dice.some(LABELS, dice.one(2, 3)), len(obs))
    if dice.chance(0.3):  # One split lacks the last group.
        obs.loc[(obs["group"] == groups[-1]) & (obs["kind"] == obs["kind"].iloc[0]), "kind"] = obs["kind"].iloc[1]
    obs["state"] = dice.rng.choice(dice.some(LABELS, 2), len(obs))
    obs["size"] = dice.rng.uniform(80, 120, len(obs))
    if dice.chance(0.2):
        obs.loc["c0", "subject"] = np.nan
    adata.var_names = [*dice.some(LABELS, 3), *adata.var_names[3:]]
    return adata[dice.rng.permutation(len(obs))].copy()


def _values(dice, adata, columns):
    """Store the values in some form, and return the options that go with it."""
    x = adata.X.toarray()
    x[:, -1], x[1:, -2] = 0, 0
    form = dice.one("counts", "counts", "sizes", "logged", "as given", "scaled")
    if form == "logged":
        x = np.log1p(1e4 * x / x.sum(axis=1, keepdims=True))
    if form == "scaled":
        x = (x - x.mean(axis=0)) / (x.std(axis=0) + 0.1)
    adata.X = dice.one(np.asarray, sparse.csr_matrix, sparse.csc_matrix)(x)
    options = {"sizes": {"size_factor_key": columns["size"]}, "counts": {}, "logged": {}}
    place = dice.one({}, {}, {}, {"layer": "a layer"}, {"use_raw": True})
    if "layer" in place:
        adata.layers["a layer"] = adata.X.copy()
    if "use_raw" in place:
        adata.raw = type(adata)(adata.X.copy(), pd.DataFrame(index=adata.obs_names), adata.var[[]])
    return options.get(form, {"match_depth": False}) | place


def _groups(dice, groups, columns, pairing):
    design = {"groupby": columns["group"], "reference": dice.one(None, groups[-1], "rest")}
    if len(groups) > 2:
        design |= dice.options(0.25, groups=groups[1:-1])
    methods = ("ml", "reml", "closed_form", "permutation") if pairing == "none" else ("permutation",)
    design |= dice.options(0.3, method=dice.one(*methods))
    if design.get("method") == "permutation":
        design["n_permutations"] = 50
    if design.get("method") != "closed_form":
        design["covariates"] = [columns[role] for role in dice.one([], ["age"], ["sex"], ["age", "sex"])]
    return design


def _formula(dice, groups, columns):
    group, age, sex = (f"`{columns[role]}`" for role in ("group", "age", "sex"))
    if isinstance(groups[0], int):
        group = f"C({group})"
    formula, term = dice.one(
        (f"{group} + {age}", group),
        (f"{group} + {age}", age),
        (f"{age} + {sex}", sex),
        (f"{group} * {age}", f"{group}:{age}"),
        (f"{group} * {sex}", f"{group}:{sex}"),
        (f"{group} + {sex}", None),
        (f"{group} * {age}", None),
    )
    if term is not None:
        return {"formula": f"~ {formula}", "term": term}
    first, *others = (ulvpy.tl.cond(**{columns["group"]: level}) for level in groups)
    contrast = others[0] - first if len(others) == 1 else (others[0] + others[1]) / 2 - first
    return {"formula": f"~ {formula}", "contrast": contrast}
