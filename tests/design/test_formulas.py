"""Formulas mean what formulaic means, say which way they compare, and take contrasts."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import ulvpy
from studies import KEY, assert_same, make_study, run, table
from ulvpy._design._doubts import control_is_not_reference
from ulvpy.tl import cond

NUMBERS = ["logfoldchanges", "lfc_se", "scores", "pvals"]


def fit(adata, formula, **options):
    ulvpy.tl.rank_genes_formula(adata, formula, "subject", **options)
    return table(adata)


@pytest.fixture
def study():
    adata = make_study({"a": range(4), "b": range(4, 8), "c": range(8, 12)}, genes=80, changed=8)
    number = adata.obs["subject"].str[1:].astype(int)
    adata.obs["flag"], adata.obs["dose"] = number % 3 > 0, pd.Categorical(np.array([0, 10, 20])[number % 3])
    adata.obs["stage"] = pd.Categorical(np.array(["I", "II", "IV"])[number % 3], ["I", "II", "III", "IV"], ordered=True)
    adata.obs["day"] = pd.Categorical(np.resize([0, 7], adata.n_obs))
    return adata


@pytest.mark.parametrize("term", ["np.where(flag, age, 0)", "I(dose == 10)", "I(stage > 'I')", "I(stage >= 'III')"])
def test_code_sees_the_columns_as_obs_has_them(study, term):
    study.obs["by hand"] = np.asarray(formulaic.model_matrix(term, study.obs, context={"np": np}), float)[:, 1]
    assert_same(fit(study, f"~ {term}", term=term)[NUMBERS], fit(study, "~ `by hand`", term="by hand")[NUMBERS])


@pytest.mark.parametrize(
    ("term", "bystander"),
    [("C(sex, contr.treatment('m'))", "treatment"), ("center(age)", "center"), ("poly(age, degree=1)", "degree")],
)
def test_names_of_functions_attributes_and_keywords_are_no_variables(study, term, bystander):
    expected = fit(study, f"~ {term}", term=term)
    study.obs[bystander] = np.resize(["x", "y", None], study.n_obs)
    assert_same(fit(study, f"~ {term}", term=term), expected)


def test_a_declared_category_answers_to_its_name_and_gets_the_same_checks(study):
    assert_same(
        fit(study, "~ C(sex, contr.treatment('f'))", term="sex")[NUMBERS], fit(study, "~ sex", term="sex")[NUMBERS]
    )
    study.obs["rare"] = (study.obs["subject"] == "s3").astype(int)
    for formula in ("~ rare", "~ C(rare)"):
        with pytest.raises(ValueError, match="only subject 's3' has enough cells"):
            fit(study, formula, term="rare")


@pytest.mark.parametrize(
    ("formula", "term", "reference", "expected"),
    [
        ("~ age + sex", "sex", None, "m vs f"),
        ("~ age + sex", "sex", {"sex": "m"}, "f vs m"),
        ("~ C(sex, contr.sum)", "sex", None, "(f vs m) / 2"),
        ("~ sex * day", "sex:day", {"day": 7}, "(m vs f) × (0 vs 7)"),
        ("~ sex * day", "sex", None, "m vs f, at day = 0"),
        ("~ age", "age", None, "per unit of age"),
        ("~ group", "group", None, "any difference among a, b, c"),
    ],
)
def test_the_result_says_which_way_it_compares(study, formula, term, reference, expected):
    assert set(fit(study, formula, term=term, reference=reference)["comparison"]) == {expected}
    assert ulvpy.get.summary(study)["comparison"].item() == expected
    assert study.uns[KEY]["params"]["groupby"] == term.split(":")[0]


def test_a_reference_turns_the_comparison_round(study):
    forward, backward = (fit(study, "~ sex", term="sex", reference={"sex": level}) for level in "fm")
    np.testing.assert_allclose(forward["logfoldchanges"], -backward["logfoldchanges"], atol=1e-8)
    assert ulvpy.get.pairwise_pi(study, "g0").shape == (12, 12)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"term": "sex", "reference": {"sex": "F"}}, ValueError, "Did you mean 'f'"),
        ({"term": "sex", "reference": {"age": 20}}, ValueError, "not a categorical variable"),
        ({"term": "sex", "reference": "f"}, TypeError, "is a dict"),
        ({}, TypeError, "either term= or contrast="),
        ({"term": "sex", "contrast": cond(sex="m") - cond(sex="f")}, TypeError, "either term= or contrast="),
        ({"contrast": "m - f"}, TypeError, r"ulvpy\.tl\.cond"),
        ({"contrast": cond(sex="m")}, ValueError, "add up to zero"),
        ({"contrast": cond(sex="m") - cond(sex="x")}, ValueError, "not a level of 'sex'"),
        ({"contrast": cond(dose=0) - cond(dose=10)}, ValueError, "not a variable"),
        ({"contrast": cond(age="old") - cond(age=20)}, ValueError, "needs a number"),
        (
            {"contrast": cond(sex="m", day=7) - cond(sex="m", day=0) - cond(sex="f", day=7) + cond(sex="f", day=0)},
            ValueError,
            "may lack an interaction",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(study, options, error, match):
    with pytest.raises(error, match=match):
        fit(study, "~ sex + age + day", **options)


def test_a_huge_model_is_refused_before_it_is_built(monkeypatch):
    adata = make_study({"x": range(40), "y": range(40, 80)}, cells=10, genes=3)
    for name in "abc":
        adata.obs[name] = "level " + (adata.obs["subject"].cat.codes % 40).astype(str)
    monkeypatch.setattr("ulvpy._design._formula.Evaluator", lambda *_: pytest.fail("the matrix was built"))
    with pytest.raises(ValueError, match="model columns"):
        fit(adata, "~ group + a*b*c", term="group")


CHANGE = {sex: cond(sex=sex, day=7) - cond(sex=sex, day=0) for sex in "fm"}


@pytest.mark.parametrize(
    ("contrast", "recoded", "factor"),
    [
        (CHANGE["m"] - CHANGE["f"], {"formula": "~ sex * day", "term": "sex:day"}, 1),
        (CHANGE["m"], {"formula": "~ sex * day", "term": "day", "reference": {"sex": "m"}}, 1),
        (cond(day=7) - cond(day=0), {"formula": "~ C(sex, contr.sum) * day", "term": "day"}, 1),
        (cond(sex="f") - cond(sex="m"), {"formula": "~ sex * C(day, contr.sum)", "term": "sex"}, -1),
    ],
)
def test_a_contrast_equals_recoding_the_formula(study, contrast, recoded, factor):
    rows, expected = fit(study, "~ sex * day", contrast=contrast), fit(study, **recoded)
    assert set(rows["group"]) == {repr(contrast)}
    np.testing.assert_allclose(rows["logfoldchanges"], factor * expected["logfoldchanges"], atol=1e-6)
    np.testing.assert_allclose(rows["pvals"], expected["pvals"], rtol=1e-5)


def test_one_group_against_the_mean_of_two(study):
    contrast = cond(group="c") - (cond(group="a") + cond(group="b")) / 2
    rows = fit(study, "~ group", contrast=contrast)
    group = study.obs["group"]
    study.obs["c"], study.obs["a or b"] = group == "c", (group == "a") * 1.0 - (group == "b")
    expected = fit(study, "~ c + `a or b`", term="c")
    np.testing.assert_allclose(rows["logfoldchanges"], expected["logfoldchanges"], atol=1e-6)
    np.testing.assert_allclose(rows["pvals"], expected["pvals"], rtol=1e-5)


def test_a_contrast_of_a_quantity_is_a_multiple_of_its_slope(study):
    decade, year = fit(study, "~ age", contrast=cond(age=40) - cond(age=30)), fit(study, "~ age", term="age")
    np.testing.assert_allclose(decade["logfoldchanges"], 10 * year["logfoldchanges"], atol=1e-6)


def test_an_empty_cell_stops_only_the_contrasts_that_need_it(study):
    study = study[(study.obs["group"] != "c") | (study.obs["day"] == 0)].copy()
    assert fit(study, "~ group * day", contrast=cond(group="b", day=7) - cond(group="b", day=0))["pvals"].notna().all()
    with pytest.raises(ValueError, match="cannot estimate the contrast"):
        fit(study, "~ group * day", contrast=cond(group="c", day=7) - cond(group="c", day=0))


def test_a_split_that_lacks_a_level_is_skipped_and_named(study):
    study.obs["type"] = np.where((study.obs["group"] != "c") & (study.obs["day"] == 0), "B", "T")
    contrast = cond(group="c") - cond(group="a")
    with pytest.warns(ulvpy.ULVWarning, match="Skipped 'B': the contrast needs the level 'c'"):
        fit(study, "~ group", contrast=contrast, split_by="type")
    assert set(ulvpy.get.rank_genes_ulv_df(study, contrast)["split"]) == {"T"}


@pytest.mark.parametrize(
    ("column", "values", "match"),
    [
        ("subject", {"s0": "unknown"}, "'unknown' was taken as a label"),
        ("subject", {"s0": "Pooled"}, "'Pooled' was taken as a label"),
        ("group", {"case": "NA"}, "'NA' was taken as a label"),
        ("group", {"control": "ASD", "case": "Control"}, "The reference is 'ASD'.*reference='Control'"),
    ],
)
def test_labels_that_may_not_mean_what_they_seem(adata, column, values, match):
    adata.obs[column] = adata.obs[column].cat.rename_categories(values)
    with pytest.warns(ulvpy.ULVWarning, match=match):
        run(adata)


def test_a_formula_warns_of_a_control_that_is_not_the_reference(adata):
    adata.obs["arm"] = np.where(adata.obs["group"] == "case", "IFNb", "untreated")
    with pytest.warns(ulvpy.ULVWarning, match="reference={'arm': 'untreated'}"):
        fit(adata, "~ arm", term="arm")
    assert set(fit(adata, "~ arm", term="arm", reference={"arm": "untreated"})["comparison"]) == {"IFNb vs untreated"}


@pytest.mark.parametrize(
    ("first", "control"),
    [
        *(("IFNb", name) for name in ("NTC", "non-targeting", "Non_Targeting_2", "scrambled", "PBS", "naïve", "sgNTC")),
        *(("IFNb", name) for name in ("shScr", "siCtrl", "saline", "uninfected", "NaiveMice")),
        ("LPS in PBS", "PBS"),
        ("KO naive", "WT naive"),
    ],
)
def test_controls_of_screens_and_animal_studies_are_recognised(first, control):
    assert f"{control!r} looks like the control" in control_is_not_reference([first, control], "arm", "{}")[0]
    assert not control_is_not_reference([control, first], "arm", "{}")


def test_numbers_that_may_be_codes(adata):
    adata.obs["batch"] = adata.obs["subject"].cat.codes % 3
    with pytest.warns(ulvpy.ULVWarning, match="'batch' holds only the whole numbers 0 to 2"):
        run(adata, "batch")
    with pytest.warns(ulvpy.ULVWarning, match="'batch' holds only the whole numbers 0 to 2"):
        fit(adata, "~ group + batch", term="group")
    adata.obs.loc[adata.obs["subject"] == "s1", "age"] = -2147483648
    with pytest.warns(ulvpy.ULVWarning, match="'age' holds -2147483648"):
        run(adata, "age")
