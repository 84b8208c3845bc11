"""Small seeded versions of benchmarks/calibration.py."""

import numpy as np
import pytest
from scipy import sparse

import ulvpy
from studies import KEY, make_study, quiet, run, table
from ulvpy._models import contrast_test, fit_levels
from ulvpy._store import read_result
from ulvpy._utils.threads import Threads

FIVES = {"control": range(5), "case": range(5, 10)}
NULLS = {
    "3 v 3": {"groups": {"control": range(3), "case": range(3, 6)}},
    "3 v 12": {"groups": {"control": range(12), "case": range(12, 15)}},
    "a third of the depth": {"groups": FIVES, "depth": 1 / 3},
    "30 v 30 at a third of the depth": {
        "groups": {"control": range(30), "case": range(30, 60)},
        "depth": 1 / 3,
        "cells": 15,
    },
    "unequal cells": {"groups": FIVES, "cells": [10, 400, 20, 50, 200, 12, 15, 300, 30, 25]},
    "paired": {"groups": {"control": range(5), "case": range(5)}, "sample_spread": 0.1},
    "partly paired": {"groups": {"control": range(6), "case": range(3, 9)}, "sample_spread": 0.1},
    "one pair": {"groups": {"control": range(5), "case": range(4, 9)}, "sample_spread": 0.1},
}


def assert_calibrated(pvals):
    pvals = np.concatenate(pvals)
    assert 0.035 < np.mean(pvals < 0.05) < 0.065
    assert np.mean(pvals < 0.01) < 0.016


@pytest.mark.parametrize("name", NULLS)
def test_the_default_holds_its_level(name):
    assert_calibrated([run(make_study(**NULLS[name], genes=3200))["pvals"]])


def test_it_holds_with_covariates():
    assert_calibrated([run(make_study(FIVES, genes=1600, seed=seed), ["age", "sex"])["pvals"] for seed in range(2)])


def test_it_holds_with_ten_features():
    adata = make_study(FIVES, genes=1000)
    run(adata)
    found = read_result(adata, KEY).levels.get("0")
    panels = (found.levels.genes(genes) for genes in np.array_split(np.arange(len(found.genes)), 100))
    fits = (fit_levels(panel, found.model, "fold", Threads()) for panel in panels)
    assert_calibrated([contrast_test(fit, fit.model.contrast, Threads()).test.pvals for fit in fits])


def test_it_holds_when_a_dominant_feature_triples():
    adata = make_study(FIVES, genes=3000)
    counts = adata.X.toarray()
    counts[:, 0] = counts.sum(axis=1) * np.where(adata.obs["group"] == "case", 3, 1)
    adata.X = sparse.csr_matrix(counts)
    assert_calibrated([run(adata)["pvals"][1:]])


def test_it_holds_when_the_small_group_is_noisier():
    adata = make_study({"control": range(15), "case": range(15, 20)}, genes=3000, spread=0.15)
    rng, case = np.random.default_rng(0), (adata.obs["group"] == "case").to_numpy()
    keep = np.where(case[:, None], rng.uniform(0.3, 1, (20, 3000))[adata.obs["subject"].cat.codes], 0.65)
    adata.X = rng.binomial(adata.X.toarray().astype(int), keep)
    assert np.mean(run(adata)["pvals"] < 0.05) < 0.07


def test_the_joint_test_holds_with_four_subjects_a_group():
    studies = [make_study({"a": range(4), "b": range(4, 8), "c": range(8, 12)}, genes=1600, seed=s) for s in range(2)]
    for adata in studies:
        run(adata)
    assert_calibrated([ulvpy.get.omnibus_df(adata)["pvals"] for adata in studies])


@pytest.mark.parametrize("term", ["age", "group:age"])
def test_formula_terms_hold(term):
    studies = [make_study(FIVES, genes=1600, seed=seed) for seed in range(2)]
    for adata in studies:
        ulvpy.tl.rank_genes_formula(adata, "~ group * age", "subject", term=term)
    assert_calibrated([table(adata)["pvals"] for adata in studies])


def test_bursts_cost_little_power():
    adata = make_study(FIVES, cells=100, genes=1000, changed=100, fold=1.8)
    clean = run(adata)["pvals_adj"] < 0.1
    adata.X.data[np.random.default_rng(0).random(adata.X.nnz) < 1 / 200] *= 50
    with quiet():
        bursty = run(adata)["pvals_adj"] < 0.1
    assert bursty[:100].sum() > 0.9 * clean[:100].sum() > 70
    assert bursty[100:].sum() / bursty.sum() < 0.15
