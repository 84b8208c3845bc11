"""What an interaction's test compares, where its margins or some of its samples are missing."""

import numpy as np
import pandas as pd
import pytest

import ulvpy
from studies import assert_same, make_study, table
from ulvpy.tl import cond

NUMBERS = ["logfoldchanges", "scores", "pvals"]


def fit(adata, formula, **options):
    ulvpy.tl.rank_genes_formula(adata, formula, "subject", **options)
    return table(adata)


def animals(days, untreated=None):
    """Three animals in each of two arms on each day, and three more on day 0 if `untreated` names their arm."""
    cells = [(untreated, 0)] * bool(untreated) + [(arm, day) for day in days for arm in ("ctrl", "drug")]
    adata = make_study({"all": range(3 * len(cells))}, cells=12, genes=60)
    adata.obs[["arm", "day"]] = pd.DataFrame(np.repeat(np.array(cells, object), 36, axis=0), adata.obs_names)
    adata.obs["day"] = adata.obs["day"].astype(int)
    return adata


def difference(**held):
    return cond(arm="drug", **held) - cond(arm="ctrl", **held)


@pytest.mark.parametrize(
    ("formula", "term", "expected"),
    [
        ("~ sex + sex:age", "sex:age", "per unit of age, in either sex"),
        ("~ age:C(day)", "age:day", "per unit of age, in any day"),
        ("~ C(day) / arm", "day:arm", "drug vs ctrl, in any day"),
        ("~ arm:sex", "arm:sex", "any effect of arm:sex"),
        ("~ sex * age", "sex:age", "(m vs f) × (per unit of age)"),
    ],
)
def test_a_term_without_its_margin_is_no_difference_of_effects(formula, term, expected):
    assert set(fit(animals([1, 3, 7]), formula, term=term)["comparison"]) == {expected}


@pytest.mark.parametrize("untreated", ["naive", "ctrl"])
def test_an_interaction_with_empty_cells_tests_what_can_be_estimated(untreated):
    adata = animals([1, 3, 7], untreated)
    rows = fit(adata, "~ arm * C(day)", term="arm:C(day)", reference={"arm": untreated})
    label = "(drug vs ctrl) × (any difference among 1, 3, 7), as far as it can be estimated"
    assert set(rows["comparison"]) == {label}
    # By hand: one effect of the drug for all days, and two more columns for how days 3 and 7 depart from it.
    adata.obs["drug"] = 1.0 * (adata.obs["arm"] == "drug")
    adata.obs["later"] = adata.obs["drug"] * (adata.obs["day"] > 1) * adata.obs["day"]
    expected = fit(adata, "~ drug + C(day) + C(later)", term="later")
    np.testing.assert_allclose(rows["scores"], expected["scores"], rtol=1e-5)


@pytest.mark.parametrize("coded", ["arm", "C(arm, contr.sum)", "C(arm, contr.treatment('naive'))"])
def test_the_one_coefficient_that_is_left_compares_the_way_that_it_says(coded):
    adata = animals([1, 3], "naive")
    rows = fit(adata, f"~ {coded} * C(day) + sex * age", term="arm:day")
    assert set(rows["comparison"]) == {"(drug vs ctrl) × (3 vs 1)"}
    expected = fit(adata, "~ arm * C(day) + sex * age", contrast=difference(day=3) - difference(day=1))
    np.testing.assert_allclose(rows["logfoldchanges"], expected["logfoldchanges"], atol=1e-5)


def test_an_arm_with_one_day_has_no_slope_to_compare():
    rows = fit(animals([1, 3, 7], "naive"), "~ arm * day", term="arm:day")
    assert set(rows["comparison"]) == {"(drug vs ctrl) × (per unit of day)"}


def test_an_effect_at_a_baseline_without_samples_is_not_moved_to_another():
    adata = animals([1, 3], "ctrl")
    with pytest.raises(ValueError, match=r"'arm' cannot be estimated.*reference="):
        fit(adata, "~ arm * C(day)", term="arm")
    rows = fit(adata, "~ arm * C(day)", term="arm", reference={"day": 3})
    assert set(rows["comparison"]) == {"drug vs ctrl, at day = 3"}
    expected = fit(adata, "~ arm * C(day)", contrast=difference(day=3))
    np.testing.assert_allclose(rows["logfoldchanges"], expected["logfoldchanges"], atol=1e-5)


def test_empty_cells_among_the_covariates_do_not_matter():
    adata = animals([1, 3], "naive")
    adata.obs["both"] = adata.obs["arm"] + adata.obs["day"].astype(str)
    found, expected = fit(adata, "~ age + arm * C(day)", term="age"), fit(adata, "~ age + both", term="age")
    assert_same(found[NUMBERS], expected[NUMBERS], rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "contrast"),
    [
        ("~ arm + C(day)", difference(day=3)),
        ("~ arm + day", difference(day=3)),
        ("~ arm + C(day) * sex", difference(day=3)),
        ("~ arm + C(day)", (difference(day=1) + difference(day=3)) / 2),
        ("~ arm * sex + arm * day", difference(day=3, sex="m") - difference(day=3, sex="f")),
    ],
)
def test_a_contrast_at_one_level_needs_the_interaction(formula, contrast):
    with pytest.warns(ulvpy.ULVWarning, match="lacks the interaction of 'arm'.* with 'day'"):
        fit(animals([1, 3, 7]), formula, contrast=contrast)


@pytest.mark.parametrize(
    "contrast", [sum(difference(day=day) for day in (1, 3, 7)) / 3, cond(arm="drug", day=3) - cond(arm="ctrl", day=1)]
)
def test_a_contrast_that_holds_nothing_fixed_needs_none(contrast):
    adata = animals([1, 3, 7])
    fit(adata, "~ arm + C(day)", contrast=contrast)
    assert "interaction" not in " ".join(adata.uns["rank_genes_ulv"]["notes"])
