"""A result says what was compared as data, so no label can mislead a later step."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import ulvpy
from saving import reloaded
from studies import KEY, make_study, quiet
from ulvpy import get, tl
from ulvpy._design import Hypothesis
from ulvpy._pipeline import levels_at
from ulvpy._store import read_result

OF_RELEASE_0_2 = Path(__file__).parents[1] / "data" / "format_2_labels.h5ad"
THREE = {"a": range(4), "b": range(4, 8), "c": range(8, 12)}


@pytest.fixture
def study():
    adata = make_study(THREE, cells=40, genes=40, changed=10)
    adata.obs["day"], adata.obs["lane"] = np.resize([0, 7], adata.n_obs), np.resize([1, 1, 2, 2], adata.n_obs)
    return adata


def samples_of(adata, position=0, key=KEY):
    result = read_result(adata, key)
    return result.samples_of(levels_at(adata, result, [position])[0], position)


def test_the_variables_keep_their_kinds_and_order(study, tmp_path):
    study.obs.loc[study.obs["subject"] == "s0", "sex"] = np.nan
    adata = study[(study.obs["subject"] != "s0") | (np.arange(study.n_obs) < 3)].copy()
    with quiet():
        tl.rank_genes_ulv(adata, "group", "subject", ["age", "sex"], reference="b")
    result = read_result(reloaded(adata, tmp_path), KEY)
    expected = adata.obs.drop_duplicates("subject").set_index("subject").loc[result.samples["subject"]]
    assert (list(result.design.variables), result.design.defining) == (["age", "sex", "group"], ["group"])
    assert result.design.levels("group") == ["b", "a", "c"]
    assert result.design.variables["age"].tolist() == expected["age"].tolist()
    assert result.design.variables["sex"].tolist() == expected["sex"].tolist()
    assert result.design.hypotheses == [Hypothesis("groups", ("group",))] * 2
    assert result.table.tests["n_smallest"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("formula", "tested", "expected", "n_smallest"),
    [
        ("~ age + stage", "age", Hypothesis("term", ("age",), (), True, True), 6),
        ("~ np.log(age)", "np.log(age)", Hypothesis("term", ("age",), (), True, False), 6),
        ("~ age * stage", "age", Hypothesis("term", ("age",), ("stage",), True, False), 6),
        ("~ age + stage", "stage", Hypothesis("term", ("stage",)), 6),
        ("~ C(day) * group", "C(day):group", Hypothesis("term", ("day", "group")), 4),
        ("~ group * day", tl.cond(group="c") - tl.cond(group="a"), Hypothesis("contrast", ("group",), ("day",)), 4),
    ],
    ids=str,
)
def test_a_formula_stores_what_it_tests(study, formula, tested, expected, n_smallest):
    study.obs["stage"] = study.obs["sex"].cat.rename_categories(["per unit of age", "at age = 0"])
    with quiet():
        tl.rank_genes_formula(study, formula, "subject", **{"term" if isinstance(tested, str) else "contrast": tested})
    result = read_result(study, KEY)
    assert (result.design.hypotheses, result.table.tests["n_smallest"][0]) == ([expected], n_smallest)
    if "day" in formula:
        assert result.design.is_quantity("day") == ("C(day)" not in formula)


def test_a_pooled_sample_lacks_the_variable_that_it_was_pooled_over(study):
    with quiet():
        tl.rank_genes_formula(study, "~ day + C(lane)", "subject", term="day")
    samples = samples_of(study)
    assert samples.variables["lane"].isna().all()
    assert samples.variables["day"].tolist() == [0] * 12 + [7] * 12
    assert samples.table["group"].tolist() == ["0"] * 12 + ["7"] * 12
    assert samples.sample_of.value_counts().tolist() == [2] * 24


def answers(adata, group, reference, **options):
    """What the steps after a test give, without the labels."""
    with quiet():
        tl.rank_genes_ulv(adata, "group", "subject", "sex", reference=reference, **options)
    levels = get.latent_levels(adata, group=group)
    tables = [get.rank_genes_ulv_df(adata), get.summary(adata), get.omnibus_df(adata), tl.check_samples(adata)]
    tables += [get.pairwise_pi(adata, "g0", group), levels.to_df(), levels.obs]
    return [table.select_dtypes(["number", "bool"]).to_numpy(float) for table in tables]


@pytest.mark.parametrize(
    ("names", "reference"),
    [
        (["rest", "ill", "ill, severe"], 0),
        (["a|b", "x[y]: per unit of z", "rest"], 1),
        (["a vs b", "b", "a"], "rest"),
    ],
    ids=str,
)
def test_no_label_changes_an_answer(study, names, reference):
    renamed = study.copy()
    renamed.obs["group"] = study.obs["group"].cat.rename_categories(names)
    renamed.obs["sex"] = study.obs["sex"].cat.rename_categories(["f]", "f] vs m"])
    expected = answers(study, "c", reference if reference == "rest" else "abc"[reference])
    found = answers(renamed, names[2], reference if reference == "rest" else names[reference])
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)
    sides = {"group", "rest" if reference == "rest" else "reference"}
    assert set(samples_of(renamed).table["side"]) == sides


def test_the_rest_stays_the_rest_when_a_level_takes_its_name(study):
    study.obs["group"] = study.obs["group"].cat.add_categories("rest")
    study.obs.loc["c0", ["group", "subject"]] = np.nan
    with quiet():
        tl.rank_genes_ulv(study, "group", "subject", reference="rest")
    expected = get.pairwise_pi(study, "g0", "c")
    study.obs.loc["c0", "group"] = "rest"  # It still has no subject, and takes no part.
    pd.testing.assert_frame_equal(get.pairwise_pi(study, "g0", "c"), expected)


def test_variables_whose_joined_labels_collide_stay_apart(study):
    study.obs["state"] = study.obs.pop("day").map({0: "ill", 7: "ill, severe"})
    study.obs["stage"] = study.obs.pop("lane").map({1: "late", 2: "severe, late"})
    with quiet():
        tl.rank_genes_formula(study, "~ state * stage", "subject", term="state:stage")
    obs = get.latent_levels(study).obs
    assert obs.index.is_unique
    assert obs.groupby(["state", "stage"], observed=True).size().tolist() == [12] * 4
    assert len(tl.check_samples(study)) == len(get.pairwise_pi(study, "g0").index.unique()) == 48
    study.obs.loc[["c1", "c2"], ["state", "stage"]] = study.obs.loc[["c2", "c1"], ["state", "stage"]].to_numpy()
    with pytest.raises(ValueError, match="changed since the test was run"):
        get.pairwise_pi(study, "g0")


def test_whether_a_label_was_checked_is_a_column():
    for n_subjects, is_checked in ((12, True), (4, False)):
        adata = make_study({"control": range(0, n_subjects, 2), "case": range(1, n_subjects, 2)}, changed=100)
        with quiet():
            tl.rank_genes_ulv(adata, "group", "subject")
        checks = tl.check_samples(adata)
        assert checks["checked"].tolist() == [is_checked] * n_subjects
        assert checks["reason"].str.contains("not checked").tolist() == [not is_checked] * n_subjects


class TestTheLabelsOfRelease02:
    @pytest.fixture
    def old(self):
        return anndata.read_h5ad(OF_RELEASE_0_2)

    @pytest.mark.parametrize("key", ["level", "others", "slope", "pooled"])
    def test_the_design_is_that_of_the_same_call_today(self, old, key):
        then = read_result(old, key)
        settings, options = then.settings, {"size_factor_key": "depth", "min_cells": 4}
        with quiet():
            if settings.formula is None:
                tl.rank_genes_ulv(old, settings.groupby, "subject", reference="rest", **options)
            else:
                tl.rank_genes_formula(old, settings.formula, "subject", term=settings.term, **options)
        now = read_result(old, KEY)
        assert (then.design.hypotheses, settings.versus_rest) == (now.design.hypotheses, now.settings.versus_rest)
        pd.testing.assert_frame_equal(then.design.variables, now.design.variables)
        pd.testing.assert_series_equal(then.table.tests["n_smallest"], now.table.tests["n_smallest"])
        for one, other in zip(samples_of(old, 0, key), samples_of(old), strict=True):
            assert one.equals(other)
        assert np.isfinite(get.pairwise_pi(old, "g0", then.table.tests["group"][0], key=key)).all(axis=None)

    def test_a_label_with_two_readings_gets_neither(self, old):
        result = read_result(old, "ambiguous")
        is_ambiguous = result.samples["group"] == "ill, severe, late"
        assert is_ambiguous.sum() == 4
        assert result.design.variables.isna().all(axis=1).equals(is_ambiguous)
        assert len(tl.check_samples(old, key="ambiguous")) == get.latent_levels(old, key="ambiguous").n_obs == 12
        with pytest.raises(ValueError, match="labels that do not tell which samples"):
            get.pairwise_pi(old, "g0", key="ambiguous")

    def test_a_comma_is_read_without_obs(self, old):
        expected = read_result(old, "slope").design.variables
        del old.obs["age"], old.obs["stage"]
        pd.testing.assert_frame_equal(read_result(old, "slope").design.variables, expected)

    def test_a_kept_table_of_checks_says_which_were_made(self, old):
        checks = read_result(old, "others").extras["check_samples"]
        assert checks["checked"].tolist() == checks["resemblance"].notna().tolist()

    def test_an_edited_covariate_is_refused(self, old):
        old.obs["age"] = old.obs["age"] ** 2
        with pytest.raises(ValueError, match="The values of 'age' have changed"):
            get.pairwise_pi(old, "g0", "ill", key="level")
        with pytest.warns(ulvpy.ULVWarning, match="The levels go without them"):
            assert "age" not in get.latent_levels(old, key="level").obs
