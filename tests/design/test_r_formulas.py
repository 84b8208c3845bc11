"""Each spelling of R means what it means there, or is refused with the spelling that works."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ulvpy
from studies import assert_same, make_study, table
from ulvpy._design._coding import Evaluator
from ulvpy._design._parsing import parse_formula
from ulvpy._pipeline import Columns
from ulvpy._pipeline.run._planning import Planning
from ulvpy._store import Settings
from ulvpy.tl import cond

DATA = Path(__file__).parents[1] / "data"
SAMPLES = pd.read_csv(DATA / "formula_samples.csv")
IN_R = pd.read_csv(DATA / "formula_columns.csv", index_col="formula")
NUMBERS = ["logfoldchanges", "scores", "pvals"]


def design_matrix(formula):
    return np.asarray(Evaluator(parse_formula(formula, list(SAMPLES), "subject").terms)(SAMPLES), float)


def rank(*columns):
    x = np.column_stack([np.ones(len(SAMPLES)), *columns])
    return np.linalg.matrix_rank(x / np.abs(x).max(axis=0).clip(1e-300), tol=1e-5)


def fit(adata, formula, **options):
    ulvpy.tl.rank_genes_formula(adata, formula, "subject", **options)
    return table(adata)


def planned(adata, formula, term):
    """The term as it would be stored, and the model in the order of the subjects."""
    planning = Planning.of(Columns(adata.obs), Settings(sample_key="subject", formula=formula, term=term), adata.n_vars)
    model = planning.design()[0].splits[0].comparisons[0].model
    return planning.settings.term, model.reordered(np.argsort(model.subject))


@pytest.fixture
def study():
    return _study().copy()


@cache
def _study():
    adata = make_study({"all": range(len(SAMPLES))}, cells=12, genes=60)
    adata.obs[list(SAMPLES)] = SAMPLES.iloc[np.arange(adata.n_obs) // 12].set_index(adata.obs_names)
    return adata


@pytest.mark.parametrize("formula", IN_R.index.unique())
def test_the_columns_are_those_of_r(formula):
    ours, theirs = design_matrix(formula), IN_R.loc[[formula]].to_numpy().T
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(ours, theirs)
    if ours.shape[1] == 1 + theirs.shape[1]:  # The baselines and the units agree too.
        np.testing.assert_allclose(ours[:, 1:], theirs, rtol=1e-6, atol=1e-9)


def test_df_counts_a_splines_columns_beside_the_intercept():
    assert rank(design_matrix("~ cr(age, df=3)"), IN_R.loc["~ ns(age, df = 3)"].to_numpy().T) == 4
    assert rank(design_matrix("~ cc(age, df=3)")) == design_matrix("~ cc(age, df=3)").shape[1] == 4


@pytest.mark.parametrize(
    ("formula", "term", "plain", "plain_term"),
    [
        ("~ age + I(age^2)", "I(age^2)", "~ age + square", "square"),
        ("~ (sex + age)^99", "age:sex", "~ sex * age", "sex:age"),
        ("~ 0 + g + age", "g", "~ g + age", "g"),
        ("~ sex + (1 | subject)", "sex", "~ sex", "sex"),
        ("~ (1|`subject`) + sex - 1", "sex", "~ sex", "sex"),
        ("~ as.factor(day) * sex", "sex:factor(day)", "~ C(day) * sex", "sex:day"),
        ("~ factor(day)", "C(day)", "~ C(day)", "day"),
        ("~ splines::ns(age, df = 3)", "ns(age,df=3)", "~ cr(age, df=3)", "cr(age, df=3)"),
        ('~ Q("sex") + Q("n.umi")', 'Q("sex")', "~ sex + n.umi", "sex"),
        ('~ C(np.where(age > 40, "old", "young"))', 'C(np.where(age > 40, "old", "young"))', "~ era", "era"),
        ('~ np.where(age > 40, "old", "young")', 'np.where(age > 40, "old", "young")', "~ era", "era"),
        ("~ age.map(lambda years: years**2)", "age.map(lambda years: years**2)", "~ square", "square"),
    ],
)
def test_two_spellings_give_one_model(study, formula, term, plain, plain_term):
    study.obs["square"], study.obs["era"] = study.obs["age"] ** 2, np.where(study.obs["age"] > 40, "old", "young")
    stored_term, found = planned(study, formula, term)
    assert planned(study, formula, stored_term)[0] == stored_term
    expected = planned(study, plain, plain_term)[1]
    assert found.n_tested == expected.n_tested
    np.testing.assert_array_equal(*(pd.factorize(model.group)[0] for model in (found, expected)))
    assert rank(found.x, expected.x) == found.x.shape[1] == expected.x.shape[1]
    others = [np.delete(model.x, model.tested, axis=1) for model in (found, expected)]
    assert rank(*others) == others[0].shape[1]
    if found.n_tested == 1:  # The direction and the unit agree too.
        np.testing.assert_allclose(*(model.x[:, 1] * model.scales[1] for model in (found, expected)), atol=1e-9)


def test_two_spellings_give_one_result(study):
    found = fit(study, "~ splines::ns(age, df = 3)", term="ns(age,df=3)")
    assert ulvpy.get.pairwise_pi(study, "g0").shape == (24, 24)  # The stored term is found again.
    assert_same(found[NUMBERS], fit(study, "~ cr(age, df=3)", term="cr(age, df=3)")[NUMBERS], rtol=1e-5)


def test_a_contrast_needs_no_intercept(study):
    contrast = cond(g="c") - cond(g="a")
    assert_same(fit(study, "~ 0 + g + age", contrast=contrast), fit(study, "~ g + age", contrast=contrast))


@pytest.mark.parametrize("curve", ["ns(day, df=3)", "cr(day, df=3)", "poly(day, 3)", "factor(day)"])
def test_a_curve_through_every_day_gives_the_contrast_of_two_days(study, curve):
    contrast = cond(day=7) - cond(day=1)
    found, expected = fit(study, f"~ {curve}", contrast=contrast), fit(study, "~ C(day)", contrast=contrast)
    assert_same(found[NUMBERS], expected[NUMBERS], rtol=1e-5)


def test_a_natural_spline_is_straight_beyond_its_bounds():
    evaluate = Evaluator(parse_formula("~ ns(age, df=3)", ["age"], "subject").terms)
    evaluate(SAMPLES)
    steps = np.diff(evaluate(pd.DataFrame({"age": SAMPLES["age"].max() + np.array([-1e-3, 0, 10, 20])})), axis=0)
    np.testing.assert_allclose(steps[1:], [steps[0] * 1e4] * 2, atol=1e-7)


def test_a_contrast_refuses_code_that_would_learn_from_its_conditions(study):
    contrast = cond(age=60) - cond(age=30)
    with pytest.raises(ValueError, match=r"depends on all samples at once.*center\(\)"):
        fit(study, "~ I((age - age.mean())^2)", contrast=contrast)
    as_covariate = fit(study, "~ age + I(day - day.mean())", contrast=contrast)
    assert_same(as_covariate[NUMBERS], fit(study, "~ age + day", contrast=contrast)[NUMBERS])
    study.obs["square"] = (study.obs["age"] - SAMPLES["age"].mean()) ** 2
    by_hand = cond(square=(60 - SAMPLES["age"].mean()) ** 2) - cond(square=(30 - SAMPLES["age"].mean()) ** 2)
    found = fit(study, "~ I(center(age)^2)", contrast=contrast)
    assert_same(found[NUMBERS], fit(study, "~ square", contrast=by_hand)[NUMBERS], rtol=1e-5)


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("age^2", "I(age**2)"),
        ("age + age**2", "I(age**2)"),
        ("log(age)^3", "I(log(age)**3)"),
        ("(age + day)^0.5", "I((age + day)**0.5)"),
        ("(age + 1)^2", "I((age + 1)**2)"),
        ("(age - 40)^2", "I((age - 40)**2)"),
        ("2:age", "I(2 * age)"),
        ("age / 10", "I(age / 10)"),
        ("age > 40", "Put I() around"),
        ("age %in% g", "as b/a"),
        ("I(age > 40):day", "factor(I(age > 40))"),
        ("age * I(day > 100)", "is the same for all"),
        (".", "Name them"),
        ("(1 | g)", "Write factor(g)"),
        ("(1 + day | subject)", "The only one is (1 | subject)"),
        ("(day || subject)", "The only one is (1 | subject)"),
        ("(1 | subject/day)", "The only one is (1 | subject)"),
        ("age:(1 | subject)", "must stand alone"),
        ("factor(subject)", "Pairing needs no term"),
        ("relevel(factor(g), ref = 'b')", "reference={"),
        ("ordered(day)", "contr.poly"),
        ("as.numeric(g)", "pandas.to_numeric"),
        ("cut(age, 3)", "np.digitize"),
        ("interaction(g, day)", "Write a:b"),
        ("paste(g, day, sep = '.')", "Write a:b"),
        ("offset(log(n.umi))", "size_factor_key"),
        ("s(age)", "ns(age, df=3)"),
        ("ns(age, 3, Boundary.knots = c(20, 70))", "lower_bound="),
        ("ns(day, df = 9)", "Lower df"),
        ("poly(day, 4, raw = TRUE)", "Lower its df or degree"),
        ("I(g %in% c('a', 'b'))", ".isin("),
        ("I(age %% 2)", "Write %"),
        ("I(age - median(age))", "Write np.median"),
        ("log(n.umis)", "Did you mean 'n.umi'"),
        ("ifelse(day == '7', age, 0)", "compares numbers with text"),
        ("factor(g, levels = c('a', 'b'))", "'c' is not among levels="),
        ("g.map({'a': 'x', 'b': 'y'})", "gives some samples no level"),
        ("np.mean(age)", "one value for each sample"),
        ("log(g)", "'log(g)' cannot be evaluated"),
        ("C(g, contr.treatment('z'))", "cannot be coded"),
    ],
)
def test_a_refusal_gives_the_spelling_that_works(study, written, advice):
    with pytest.raises(ValueError) as caught:  # noqa: PT011
        fit(study, f"~ sex + {written}", term="sex")
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("coefficient", "term"),
    [("gb", "g"), ("g_b_vs_a", "g"), ("g[T.b]", "g"), ("gb:sexm", "g:sex"), ("factor(day)7", r"factor\(day\)")],
)
def test_the_name_of_a_coefficient_leads_to_its_term(study, coefficient, term):
    with pytest.raises(ValueError, match=f"term='{term}' tests.*contrast=cond"):
        fit(study, "~ g * sex + factor(day)", term=coefficient)
