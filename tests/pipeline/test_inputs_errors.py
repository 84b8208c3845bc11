"""Inputs that get a clear error, and leave the object as it was."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import ulvpy
from cases import PAIRED, UNPAIRED, both_functions, every_design, follow_ups
from studies import KEY, assert_same, make_study, run, table


def refused(case, adata, match, *args, error=ValueError, **options):
    adata.uns[KEY] = earlier = {"earlier": True}
    obs = adata.obs.copy()
    with pytest.raises(error, match=match):
        case.call(adata, *args, **options)
    assert adata.uns[KEY] is earlier
    assert earlier == {"earlier": True}
    assert KEY not in adata.varm
    pd.testing.assert_frame_equal(adata.obs, obs)


@both_functions
def test_names_that_do_not_exist(case):
    adata = case.study()
    adata.layers["counts"] = adata.X
    for option, typo, meant in [
        ("groupby", "Group", "group"),
        ("sample_key", "subjct", "subject"),
        ("split_by", "kinds", "kind"),
        ("size_factor_key", "ag", "age"),
        ("layer", "count", "counts"),
        ("mask_var", "change", "changed"),
    ]:
        refused(case, adata, f"'{typo}' is not .* Did you mean '{meant}'", error=KeyError, **{option: typo})
    if case.design != "formula":
        refused(case, adata, "Did you mean 'control'", reference="Control")
        refused(case, adata, "Did you mean 'case'", groups=["cases"])


def test_names_that_a_result_lacks(adata):
    run(adata)
    with pytest.raises(KeyError, match="Did you mean 'g12'"):
        ulvpy.get.pairwise_pi(adata, "G12")
    with pytest.raises(ValueError, match="Did you mean 'case'"):
        ulvpy.get.rank_genes_ulv_df(adata, "Case")
    with pytest.raises(KeyError, match=f"Did you mean '{KEY}'"):
        ulvpy.get.score_matrix(adata, key="rank_genes")


@every_design
def test_too_few_subjects(case):
    adata = case.study()
    adata.obs["cell"] = adata.obs_names
    refused(case, adata, "'cell' is different for every cell", sample_key="cell")
    keep = (adata.obs["group"] == "control") | (adata.obs["subject"] == adata.obs["subject"].iloc[-1])
    refused(case, adata[keep].copy(), f"'group'.*'{adata.obs['subject'].iloc[-1]}'")


@every_design
def test_bad_covariates(case):
    adata = case.study()
    obs, s2 = adata.obs, adata.obs["subject"] == "s2"
    obs["by cell"] = obs["age"] + s2 * np.arange(adata.n_obs)
    obs["lost age"], obs["lost sex"] = obs["age"].mask(s2).astype("Float64"), obs["sex"].mask(s2)
    obs["arm"], obs["months"] = obs["group"].astype(str), obs["age"] * 12
    refused(case, adata, "'by cell' varies.*'s2'", "by cell")
    refused(case, adata, "'lost age' is missing for 's2'", "lost age")
    refused(case, adata, "'lost sex' is missing for 's2'", "lost sex")
    refused(case, adata, "'arm' is confounded with 'group' among 's", "arm")
    refused(case, adata, "'months' is confounded with 'age' among 's", ["age", "months"])
    refused(case, adata, "Did you mean 'age'", "Age", error=KeyError)
    sample = obs.groupby(["subject", "group"], observed=True).ngroup()
    names = [f"x{i}" for i in range(sample.max())]
    obs[names] = np.random.default_rng(0).normal(size=(len(names) + 1, len(names)))[sample]
    refused(case, adata, "no residual degrees of freedom.*'s", names)


def test_a_batch_within_another_is_not_confounded_with_itself():
    adata = make_study({"control": range(6), "case": range(6, 12)}, genes=5)
    number = adata.obs["subject"].str[1:].astype(int)
    adata.obs["run"], adata.obs["chip"] = "run " + (number % 4 > 1).astype(str), "chip " + (number % 4).astype(str)
    adata.obs["kind"] = np.where(np.arange(adata.n_obs) % 2 | (number == 0), "B", "T")
    with pytest.raises(
        ValueError, match=r"Skipped 'B', 'T': 'chip' is confounded with 'run'\. Leave one out"
    ) as caught:
        run(adata, ["run", "chip"], split_by="kind")
    assert str(caught.value).count("confounded") == 1


def test_the_advice_on_a_varying_batch_fits_the_study():
    adata = make_study({"control": range(6), "case": range(6, 12)}, genes=60)
    number, half = adata.obs["subject"].str[1:].astype(int), np.arange(adata.n_obs) % 2
    adata.obs["lane"], adata.obs["pool"] = (
        half.astype(str),
        "pool " + ((number + half * (number == 0)) % 3).astype(str),
    )
    refused(UNPAIRED, adata, "Pass it as balance_by", "lane")
    with pytest.raises(ValueError, match=r"'s0'.*rank_genes_formula with '~ group \+ pool'") as caught:
        run(adata, "pool")
    assert "balance_by" not in str(caught.value)
    ulvpy.tl.rank_genes_formula(adata, "~ group + pool", "subject", term="group")
    assert adata.uns[KEY]["samples"]["used"].all()


@pytest.mark.parametrize("by_cell", [False, True])
def test_a_continuous_groupby(adata, by_cell):
    adata.obs["age"] += by_cell * np.linspace(0, 1, adata.n_obs)
    refused(UNPAIRED, adata, "'age'.*rank_genes_formula", groupby="age")


def test_a_quantity_with_ties_is_no_silent_grouping():
    adata = make_study({"all": range(8)}, genes=80)
    adata.obs["bmi"] = np.array([20.5, 20.5, 22.1, 22.1, 23, 24, 27, 31])[adata.obs["subject"].cat.codes]
    with pytest.warns(ulvpy.ULVWarning, match="rank_genes_formula"):
        run(adata, groupby="bmi")


@pytest.mark.parametrize(
    ("formula", "term", "match"),
    [
        ("~ subject + group", "group", "Pairing needs no term"),
        ("~ group + age (y", "group", "backticks"),
        ("y ~ group", "group", "right-hand side"),
        ("~ 0 + age", "age", "intercept"),
        ("~ group + age", "ages", "Did you mean 'age'"),
        ("~ group + np.log(age - 20)", "group", "not finite for 's"),
        ("~ group + np.log(aeg)", "group", "aeg"),
    ],
)
def test_bad_formulas(adata, formula, term, match):
    with pytest.raises(ValueError, match=match):
        ulvpy.tl.rank_genes_formula(adata, formula, "subject", term=term)


@both_functions
def test_no_data(case):
    adata = case.study()
    refused(case, adata[:0].copy(), "no cells")
    refused(case, adata[:, :0].copy(), "no genes")
    refused(case, AnnData(None, adata.obs, adata.var, layers={"counts": adata.X}), "X is None.*layer='counts'")
    refused(case, adata, "raw is not set", use_raw=True)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"method": "wilcoxon"}, "Choose from 'moderated'"),
        ({"weighted": True}, "These do: 'ml', 'reml'"),
        ({"method": "closed_form", "covariates": "age"}, "takes no `covariates`"),
        ({"n_permutations": 10}, "is for method='permutation'"),
        ({"size_factor_key": "age", "match_depth": False}, "Drop it"),
        ({"min_pct": 10}, "share from 0 to 1"),
        ({"min_cells": 2.5}, "whole number"),
        ({"n_jobs": 0}, "whole number"),
        ({"covariates": "subject"}, "Pairing needs no covariate"),
        ({"mask_var": ["g1", "g2"]}, "True or False for each"),
        ({"key_added": "T/NK"}, "without a '/'"),
        ({"groups": "control"}, "other than the reference"),
    ],
)
def test_options_that_make_no_sense(adata, options, match):
    with pytest.raises(ValueError, match=match):
        run(adata, **options)


def test_paired_samples_need_a_method_for_them():
    with pytest.raises(ValueError, match=r"'s0'.*'subject'.*'moderated', 'permutation'"):
        run(PAIRED.study(), method="ml")


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ulvpy.ULVWarning])
def test_a_late_failure_leaves_the_earlier_result(adata, failure, monkeypatch):
    def fail(*_):
        raise failure

    expected, columns = run(adata), adata.varm[KEY].copy()
    monkeypatch.setattr("ulvpy.tl._rank_genes.warn", fail)
    with pytest.raises(failure):
        run(adata, reference="case")
    assert_same(table(adata), expected)
    pd.testing.assert_frame_equal(adata.varm[KEY], columns)


def noise(adata):
    adata.X = adata.X.toarray() + np.random.default_rng(0).random(adata.shape)


def swap_subjects(adata):
    adata.obs["subject"] = adata.obs["subject"].astype(str).replace({"s0": "s7", "s7": "s0"})


@pytest.mark.parametrize("match_depth", [None, False])
@pytest.mark.parametrize("change", [noise, swap_subjects])
def test_data_that_changed_after_the_test(adata, change, match_depth):
    run(adata, match_depth=match_depth)
    change(adata)
    for ask in (partial(ulvpy.get.pairwise_pi, gene="g1"), ulvpy.tl.rank_genes_variability, ulvpy.tl.permutation_check):
        with pytest.raises(ValueError, match="changed since the test was run"):
            ask(adata)


def test_sorting_cells_after_the_test_is_no_change(adata):
    run(adata)
    for found, expected in zip(follow_ups(adata[::-1].copy()), follow_ups(adata), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)
