"""The fit and its tests: against the equations, against statsmodels and the analysis of variance, and once stored."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.formula.api import ols

import ulvpy
from plain_default import default_test, fold_scale, rank_scale
from studies import KEY, assert_same, make_study, quiet, run, table
from ulvpy._design import Model, RandomTerm
from ulvpy._models import contrast_test, fit_levels
from ulvpy._models.default import LinearScale, Trend, _fit, _regression, fit_given, unmoderated_test
from ulvpy._models.default._regression import Regression
from ulvpy._models.default._scales import Normal
from ulvpy._models.default._variances import Variances
from ulvpy._models.paper import _mixed
from ulvpy._models.paper._likelihood import maximise
from ulvpy._store import read_result
from ulvpy._utils.threads import Threads

DESIGNS = {
    "adjusted": {"control": range(4), "case": range(4, 8)},
    "paired": {"control": range(4), "case": range(4)},
    "partly paired": {"control": range(5), "case": range(2, 7)},
    "F test": {"control": range(3), "case": range(3), "other": range(2, 5)},
    "rank scale": {"control": range(5), "case": range(2, 7)},
}
SUBJECT = np.arange(24) // 2
TERMS = {
    "subject": RandomTerm("subject", SUBJECT, np.ones(24)),
    "some single": RandomTerm("subject", np.r_[SUBJECT[:16], 8:16], np.ones(24)),
    "cage": RandomTerm("cage", SUBJECT // 2, np.ones(24)),
    "pool": RandomTerm("pool", np.arange(24) % 5, np.ones(24)),
    "slope": RandomTerm("slope", SUBJECT // 2, np.arange(24) % 4 - 1.5),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_the_product_equals_the_equations(design):
    cells = [20, 35, 25, 30, 22, 28, 40, 21, 24, 26][: sum(map(len, DESIGNS[design].values()))]
    adata = make_study(DESIGNS[design], cells=cells, genes=210, changed=20, depth=0.7, sample_spread=0.1)
    counts = adata.X.toarray().astype(int)
    counts[:, 30:60] = np.random.default_rng(0).binomial(counts[:, 30:60], 0.1)
    counts[5, 40], counts[(adata.obs["group"] == "control"), 41] = 45, 0  # an extreme cell, and a group of zeros
    adata.X = counts.astype(np.float32)
    with quiet():
        rows = run(adata, "age" if design == "adjusted" else None, min_pct=0, match_depth=design != "rank scale")

    samples = adata.obs.groupby(["group", "subject"], observed=True)
    first, by_sample = samples.head(1), [counts[cells] for cells in sorted(samples.indices.values(), key=min)]
    tested = np.column_stack([first["group"] == name for name in list(DESIGNS[design])[1:]]) * 1.0
    others = np.column_stack([np.ones(len(first))] + [(first["age"] - 30) / 10] * (design == "adjusted"))
    scale = rank_scale(by_sample) if design == "rank scale" else fold_scale(by_sample)
    changes, *expected = default_test(
        scale, tested, others, *(first[c].cat.codes.to_numpy() for c in ("subject", "group"))
    )
    if design == "F test":
        rows = ulvpy.get.omnibus_df(adata).set_index("names").loc[adata.var_names]
    elif design != "rank scale":
        np.testing.assert_allclose(rows["logfoldchanges"], changes, atol=1e-5)
    np.testing.assert_allclose(rows[["scores", "df", "pvals"]].T, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("names", [[], ["some single"], ["subject", "cage"], ["subject", "pool", "slope"]])
def test_any_list_of_random_terms_gives_generalised_least_squares(names):
    rng, terms = np.random.default_rng(0), [TERMS[name] for name in names]
    x, y = np.column_stack([np.ones(24), rng.normal(size=(24, 2))]), rng.normal(size=(24, 3))
    working, components = Normal(y, rng.uniform(0.5, 5, y.shape)), rng.lognormal(size=(len(terms), 3))
    regression = Regression(x, terms)
    estimate, fit = regression.fit(working, components), regression.least_squares(working, components)
    for gene in range(3):
        parts = [
            variance * (term.z @ term.z.T).toarray() for term, variance in zip(terms, components[:, gene], strict=True)
        ]
        sigma = sum(parts, np.diag(1 / working.weights[:, gene]))
        expected = sm.GLS(y[:, gene], x, sigma).fit()
        np.testing.assert_allclose(estimate.coefficients[:3, gene], expected.params)
        np.testing.assert_allclose(fit.covariance[..., gene], expected.normalized_cov_params)
        assert fit.total[gene] == pytest.approx(expected.ssr)
        p = np.linalg.solve(sigma, np.eye(24) - x @ expected.normalized_cov_params @ np.linalg.solve(sigma, x).T)
        np.testing.assert_allclose(fit.expected[:, gene], np.diag(p) / working.weights[:, gene])
        np.testing.assert_allclose(fit.term_expected[:, gene], [np.trace(p @ part) for part in parts])


@pytest.mark.parametrize(("column", "unit", "df"), [(1, "cage", 4), (2, "subject", 5), (3, "sample", 11)])
def test_each_contrast_of_a_nested_design_is_tested_on_its_own_stratum(column, unit, df):
    units = pd.DataFrame({"cage": SUBJECT // 2, "subject": SUBJECT, "sample": np.arange(24)})
    data = units.join((units % 2).add_prefix("of_")).assign(y=np.random.default_rng(1).normal(size=24))
    x = sm.add_constant(data.filter(like="of_")).to_numpy(float)
    random = TERMS["subject"], TERMS["cage"]
    model = Model(x, 3, tuple("abcd"), np.ones(4), SUBJECT, np.zeros(24, int), np.ones(24), random)
    scale = LinearScale(data[["y"]].to_numpy(), np.ones((24, 1)), np.ones(1), np.zeros(1), np.zeros(1))
    variances = Variances(Trend.along(np.zeros(1)), np.ones((24, 1)), np.array([[0.1], [2.0], [0.5]]))
    test = unmoderated_test(fit_given(scale, model, variances, Threads()), np.eye(4)[[column]], Threads())

    blocks = {"cage": "", "subject": " + C(cage)", "sample": " + C(subject)"}[unit]
    expected = ols(f"y ~ of_{unit}{blocks}", data.groupby(unit, as_index=False).mean()).fit()
    assert test.df.item() == pytest.approx(expected.df_resid, rel=1e-4) == df
    assert test.pvals.item() == pytest.approx(expected.pvalues[f"of_{unit}"], rel=1e-4)


def stored_levels(adata, name="0"):
    return read_result(adata, KEY).levels.get(name)


def test_a_mixed_model_that_does_not_converge_says_so(adata, monkeypatch):
    def maximise_all_but_the_first(y, *others):
        found = maximise(y, *others)
        return found._replace(converged=found.converged & (np.arange(len(y)) + adata.n_vars > len(y)))

    expected = run(adata, method="reml")["pvals"]
    monkeypatch.setattr(_mixed, "maximise", maximise_all_but_the_first)
    with pytest.warns(ulvpy.ULVWarning, match="have no fit that converges"):
        rows = run(adata, method="reml")
    assert rows["status"].iloc[0] == "not_converged"
    np.testing.assert_allclose(rows["pvals"][1:], expected[1:])


@pytest.mark.parametrize("design", ["adjusted", "partly paired"])
def test_a_stored_fit_gives_the_test_again_and_the_questions_learn_nothing_anew(design, monkeypatch):
    adata = make_study(DESIGNS[design], changed=20)
    adata.obs["type"] = np.resize(["a", "b"], adata.n_obs)
    with quiet():
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject", "age", split_by="type")
    monkeypatch.setattr(_fit, "learn_variances", lambda *_: pytest.fail("The variances were learnt again."))
    found = stored_levels(adata)
    again = contrast_test(found.fit(Threads()), found.model.contrast, Threads())
    stored = read_result(adata, KEY).table.column("pvals")[0, found.genes]
    np.testing.assert_allclose(again.test.pvals, stored, rtol=1e-3)
    ulvpy.tl.rank_gene_sets(adata, {"set": adata.var_names[:20]})
    ulvpy.tl.compare_splits(adata)
    ulvpy.tl.rank_genes_variability(adata, of="subjects")


def test_stored_levels_can_be_fitted_to_another_model(adata):
    expected = run(adata, "age")
    adjusted = stored_levels(adata).model
    plain = run(adata)
    fit = fit_levels(stored_levels(adata).levels, adjusted, "fold", Threads())
    np.testing.assert_allclose(
        contrast_test(fit, adjusted.contrast, Threads()).test.pvals, expected["pvals"], rtol=1e-3
    )
    assert not np.allclose(plain["pvals"], expected["pvals"], rtol=0.1)


def test_genes_can_be_fitted_in_runs(monkeypatch):
    adata = make_study(DESIGNS["partly paired"], changed=20)
    with quiet():
        together = run(adata)
        monkeypatch.setattr(_regression, "_LEVELS_PER_TASK", 1)
        assert_same(run(adata, n_jobs=2), together, rtol=1e-5)


def test_a_model_that_tests_nothing_can_be_fitted(adata):
    run(adata, "age")
    found = stored_levels(adata)
    null = fit_levels(found.levels, found.model.without(found.model.contrast), "fold", Threads())
    residuals = null.residuals()
    np.testing.assert_allclose(null.model.x.T @ (residuals.weights * residuals.y), 0, atol=1e-4)


def test_any_contrast_of_a_fit_equals_the_coefficient_of_a_recoded_model():
    adata = make_study({"a": range(4), "b": range(2, 6), "c": range(6, 10)}, changed=20)
    with quiet():
        run(adata)
    fit = stored_levels(adata, "joint ").fit(Threads())
    difference = contrast_test(fit, np.array([[0.0, 1, -1]]), Threads())
    recoded = replace(fit.model, x=fit.model.x @ [[1, 0, 0], [0, 1, 1], [0, 0, 1]], n_tested=1)
    expected = contrast_test(fit_given(fit.scale, recoded, fit.variances, Threads()), recoded.contrast, Threads())
    np.testing.assert_allclose([difference.effect, *difference.test], [expected.effect, *expected.test], atol=1e-4)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    adata = make_study(changed=20, fold=30)
    monkeypatch.setattr(_regression, "_MOST_STEPS", 3)
    with pytest.warns(ulvpy.ULVWarning, match="have no fit that converges"):
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject")
    rows = table(adata)
    failed = rows["status"] == "not_converged"
    assert 0 < failed.sum() < len(rows)
    assert rows.loc[failed, ["pvals", "logfoldchanges"]].isna().all(axis=None)
    assert rows.loc[~failed, "pvals"].notna().all()
