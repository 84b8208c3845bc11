"""What is pinned of release 0.2.0: its public surface, and the default's results on a few designs."""

import inspect

import numpy as np

import ulvpy
from studies import KEY, make_study, quiet, table
from ulvpy._cli._flags import parser
from ulvpy.tl import cond

ESTIMATES = ["pi", "logfoldchanges", "lfc_se", "scores", "pvals"]
UNPAIRED = {"control": range(6), "case": range(6, 12)}
PAIRED = {"control": range(6), "case": range(6)}
DESIGNS = {
    "plain": (UNPAIRED, {"groupby": "group"}),
    "plain, as given": (UNPAIRED, {"groupby": "group", "match_depth": False}),
    "adjusted": (UNPAIRED, {"groupby": "group", "covariates": ["age", "sex"]}),
    "threshold": (UNPAIRED, {"groupby": "group", "lfc_threshold": 0.5}),
    "paired": (PAIRED, {"groupby": "group"}),
    "partly paired": ({"control": range(6), "case": range(3, 9)}, {"groupby": "group"}),
    "slope": (UNPAIRED, {"formula": "~ group + age", "term": "age"}),
    "interaction": (PAIRED, {"formula": "~ group * sex", "term": "group:sex"}),
    "contrast": (
        UNPAIRED,
        {"formula": "~ group * sex", "contrast": cond(group="case", sex="f") - cond(group="control", sex="f")},
    ),
}


def default_results(design):
    groups, options = DESIGNS[design]
    adata = make_study(groups, cells=40, genes=100, changed=10, depth=0.7, sample_spread=0.1)
    test = ulvpy.tl.rank_genes_formula if "formula" in options else ulvpy.tl.rank_genes_ulv
    with quiet():
        test(adata, sample_key="subject", **options)
    return table(adata)[ESTIMATES]


def signatures():
    """Each public function's positional arguments in their order, and the defaults of all its arguments."""
    found = {}
    for namespace in ("datasets", "get", "pl", "pp", "tl"):
        module = getattr(ulvpy, namespace)
        for name in module.__all__:
            arguments = inspect.signature(getattr(module, name)).parameters.values()
            found[f"{namespace}.{name}"] = {
                "positional": " ".join(one.name for one in arguments if one.kind is one.POSITIONAL_OR_KEYWORD),
                "defaults": {one.name: "" if one.default is one.empty else repr(one.default) for one in arguments},
            }
    return found


def flags():
    """The number of values that each flag takes, and its choices."""
    return {
        flag: {"values": action.nargs, "choices": list(action.choices or ())}
        for action in parser()._actions
        for flag in action.option_strings
    }


def columns():
    """The columns or entries of everything that a program can read."""
    adata = make_study({"control": range(4), "mild": range(4, 8), "case": range(8, 12)}, cells=40, genes=60, changed=6)
    adata.obs["type"], adata.var["symbol"] = np.resize(["B", "T"], adata.n_obs), adata.var_names.str.upper()
    with quiet():
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject", ["age", "sex"], split_by="type", corr_method="weighted")
        ulvpy.tl.rank_genes_formula(
            adata, "~ group + age * sex", "subject", term="age:sex", match_depth=False, key_added="formula"
        )
        levels, stored = ulvpy.get.latent_levels(adata, split="B"), adata.uns[KEY]
        tables = {
            "rank_genes_ulv_df": ulvpy.get.rank_genes_ulv_df(adata, gene_symbols="symbol"),
            "rank_genes_ulv_df of a formula": ulvpy.get.rank_genes_ulv_df(adata, key="formula"),
            "summary": ulvpy.get.summary(adata),
            "omnibus_df": ulvpy.get.omnibus_df(adata),
            "latent_levels obs": levels.obs,
            "latent_levels layers": [name for name in levels.layers if name],
            "check_samples": ulvpy.tl.check_samples(adata),
            "compare_splits": ulvpy.tl.compare_splits(adata),
            "permutation_check": ulvpy.tl.permutation_check(adata, n_permutations=2),
            "rank_gene_sets": ulvpy.tl.rank_gene_sets(adata, {"first": adata.var_names[:10]}),
            "variability of cells": ulvpy.tl.rank_genes_variability(adata),
            "variability of subjects": ulvpy.tl.rank_genes_variability(adata, of="subjects"),
            "varm": adata.varm[KEY],
            "uns": adata.uns[KEY],
            "uns params": stored["params"],
            "uns tests": stored["table"]["tests"],
            "uns scanpy's fields": stored["names"].dtype.names,
            **{f"uns {name}": stored[name] for name in ("samples", "skipped", "cells_left_out")},
        }
    simulated = ulvpy.datasets.simulate(n_cell_types=2)
    tables |= {"simulate obs": simulated.obs, "simulate var": simulated.var}
    return {name: list(found) for name, found in tables.items()}
