"""The default's fold changes: against the equations, against planted truths, and against their own test."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

import ulvpy
from studies import KEY, make_study, null_study, quiet, run, table, thinned
from ulvpy._models._fold_changes import likelihood_interval

FIVES = {"control": range(5), "case": range(5, 10)}


@pytest.mark.parametrize("trouble", ["none", "batch", "shallow sample", "bursts"])
@pytest.mark.parametrize("log2_fold", [0.5, 3])
def test_planted_fold_changes_are_recovered(log2_fold, trouble):
    adata, rng = make_study(FIVES, cells=60, genes=2000), np.random.default_rng(1)
    subject, is_case = adata.obs["subject"].cat.codes.to_numpy()[:, None], (adata.obs["group"] == "case").to_numpy()
    truth = np.r_[np.resize([log2_fold, -log2_fold], 300), np.zeros(1700)]
    keep = 2.0 ** np.minimum(truth * np.where(is_case, 1, -1)[:, None], 0)
    adata.obs["batch"] = is_case != (subject[:, 0] % 5 == 0)
    if trouble == "batch":
        keep *= 3.0 ** np.minimum(rng.choice([0, 0, 0, 1, -1], 2000) * np.where(adata.obs[["batch"]], 1, -1), 0)
    thinned(adata, keep * np.where((subject == 3) & (trouble == "shallow sample"), 0.1, 1))
    if trouble == "bursts":
        adata.X.data[rng.random(adata.X.nnz) < 1 / 200] *= 50
    with quiet():
        rows = run(adata, "batch" if trouble == "batch" else None)[:300]
    assert abs(np.median((rows["logfoldchanges"] - truth[:300]) * np.sign(truth[:300]))) < 0.08
    assert 0.91 < np.mean((rows["lfc_ci_low"] < truth[:300]) & (truth[:300] < rows["lfc_ci_high"])) < 0.99


def test_the_columns_never_contradict_the_test():
    adata = null_study(doubled=100)
    thinned(adata, np.where((adata.obs[["group"]] == "control").to_numpy() & (np.arange(1500) % 50 == 7), 0, 1))
    with quiet():
        rows = run(adata, ["age", "sex"]).dropna(subset="pvals")
    assert np.isfinite(rows.filter(regex="lfc|logfold")).all(axis=None)
    assert (np.sign(rows["logfoldchanges"]) == np.sign(rows["scores"])).all()
    assert ((rows["lfc_ci_low"] > 0) | (rows["lfc_ci_high"] < 0)).equals(rows["pvals"] < 0.05)
    assert (rows["lfc_shrunk"] / rows["logfoldchanges"]).between(0, 1).all()


@pytest.mark.parametrize("counts", [(40, 5), (12, 20), (30.5, 0.5), (400, 380)])
def test_the_interval_is_near_the_exact_profile_of_two_poisson_counts(counts):
    high, low = counts
    estimate = np.log(high / low)

    def root(log_ratio):
        fitted = (high + low) / (1 + np.exp([-log_ratio, log_ratio]))
        return np.sign(estimate - log_ratio) * np.sqrt(max(2 * np.sum(counts * np.log(counts / fitted)), 0))

    exact = np.array([optimize.brentq(lambda b, q=q: root(b) - q, -20, 20) for q in (1.96, -1.96)])
    found = likelihood_interval(*np.array([[estimate], [np.sqrt(1 / high + 1 / low)], [root(0)], [1.96]]))
    np.testing.assert_allclose(np.ravel(found) - estimate, exact - estimate, rtol=0.06 if low > 1 else 0.25)


def test_shrinking_brings_estimates_nearer_the_truth():
    rows, truth = run(null_study(doubled=100)), np.arange(1500) < 100
    assert np.nanmean((rows["lfc_shrunk"] - truth) ** 2) < 0.5 * np.nanmean((rows["logfoldchanges"] - truth) ** 2)


def test_mean_expression_does_not_depend_on_depth(adata):
    expected = np.mean(adata.X.toarray() / np.asarray(adata.X.sum(axis=1)), axis=0) * 1e4
    np.testing.assert_allclose(run(adata)["mean_expression"], expected, rtol=0.02)
    assert run(thinned(adata, 0.4))["mean_expression"].sum() == pytest.approx(1e4)


@pytest.mark.parametrize(("type_fold", "group_fold"), [(4, 2), (8, 3)])
def test_equal_fold_changes_on_other_baselines_are_no_interaction(type_fold, group_fold):
    adata = make_study(FIVES, cells=120, genes=2500)
    adata.obs["type"] = np.resize(["a", "b"], adata.n_obs)
    in_b, is_control, gene = (
        (adata.obs[["type"]] == "b").to_numpy(),
        (adata.obs[["group"]] == "control").to_numpy(),
        np.arange(2500),
    )
    keep = np.where(in_b & (gene < 400), 1 / type_fold, 1) * np.where(is_control & (gene < 400), 1 / group_fold, 1)
    keep *= np.where(in_b & is_control & (gene >= 2450), 1 / 3, 1)
    ulvpy.tl.rank_genes_formula(thinned(adata, keep), "~ group * type", "subject", term="group:type")
    rows = table(adata)
    assert np.mean(rows["pvals"][:400] < 0.05) < 0.08
    assert np.mean(rows["pvals"][2450:] < 0.05) > 0.9
    assert rows["logfoldchanges"][2450:].median() == pytest.approx(np.log2(3), abs=0.15)


def test_other_values_are_compared_by_rank_but_interact_by_shift():
    adata = make_study(FIVES, cells=80, genes=300)
    adata.obs["type"] = np.resize(["a", "b"], adata.n_obs)
    in_b, is_case, rng = (
        (adata.obs[["type"]] == "b").to_numpy(),
        (adata.obs[["group"]] == "case").to_numpy(),
        np.random.default_rng(0),
    )
    adata.X = 20 + rng.normal(size=adata.shape) + rng.normal(0, 0.3, (10, 300))[adata.obs["subject"].cat.codes]
    adata.X += 3 * in_b + is_case + 0.8 * (in_b & is_case & (np.arange(300) < 20))
    plain = run(adata, match_depth=False)
    assert adata.uns[KEY]["params"]["scale"] == "rank"

    ulvpy.tl.rank_genes_formula(adata, "~ group * type", "subject", term="group:type", match_depth=False)
    rows = table(adata)
    assert ulvpy.get.summary(adata)["scale"].item() == "shift"
    assert np.mean(rows["pvals"][20:] < 0.05) < 0.08
    assert rows["shift"][:20].mean() == pytest.approx(0.8, abs=0.1)
    adata.X = np.exp(adata.X / 3)
    np.testing.assert_allclose(run(adata, match_depth=False)["pvals"], plain["pvals"])


@pytest.mark.parametrize("method", ["reml", "permutation"])
def test_the_papers_methods_get_the_same_adjusted_fold_changes(adata, method):
    with quiet():
        found, expected = (run(adata, "age", method=name).filter(regex="lfc|logfold") for name in (method, "moderated"))
    np.testing.assert_allclose(found, expected)


def test_a_threshold_rejects_few_genes_that_lie_on_it():
    adata = make_study(FIVES, cells=60, genes=3000, changed=600, fold=2)
    thinned(adata, np.where((adata.obs[["group"]] == "control").to_numpy() & (np.arange(3000) >= 2950), 1 / 8, 1))
    rows, plain = run(adata, lfc_threshold=1), run(adata)
    assert 0.02 < np.mean(rows["pvals"][:600] < 0.05) < 0.075
    assert (rows["pvals"][2950:] < 0.01).all()
    assert (rows["scores"][rows["logfoldchanges"].abs() < 1] == 0).all()
    np.testing.assert_allclose(rows.filter(like="lfc"), plain.filter(like="lfc"))
    np.testing.assert_allclose(run(adata, lfc_threshold=1e-9)["pvals"], plain["pvals"], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"method": "ml"}, "method='moderated'"),
        ({"match_depth": False}, "needs counts"),
        ({"lfc_threshold": -1}, "from 0"),
    ],
)
def test_a_threshold_that_cannot_be_tested_is_refused(adata, options, match):
    with pytest.raises(ValueError, match=match):
        run(adata, **{"lfc_threshold": 1} | options)


def test_the_weighted_fdr_favours_genes_with_power_and_ignores_the_labels():
    adata = null_study(doubled=150)
    rows = run(adata, corr_method="weighted").dropna(subset="pvals")
    scaled = np.minimum(rows["pvals"] / rows["fdr_weight"] * rows["fdr_weight"].mean(), 1)
    np.testing.assert_allclose(rows["pvals_adj"], multipletests(scaled, method="fdr_bh")[1])
    assert stats.spearmanr(rows["fdr_weight"], rows["mean_expression"])[0] > 0.9
    is_null = ~rows.index.isin(adata.var_names[:150])
    assert abs(stats.spearmanr(rows["fdr_weight"][is_null], rows["pvals"][is_null])[0]) < 0.08


def test_the_layer_of_log2_fold_levels():
    adata = make_study(changed=20, fold=4)
    rows = run(adata)
    levels = ulvpy.get.latent_levels(adata)
    means = levels.to_df("log2_fold").groupby(levels.obs["group"], observed=True).mean()
    np.testing.assert_allclose(means.loc["case"] - means.loc["control"], rows["logfoldchanges"], atol=0.4)


def test_the_strongest_responses_lead_with_two_donors(real):
    adata = real("kang_2donors")
    with pytest.warns(ulvpy.ULVWarning, match="only two or three subjects"):
        run(adata, None, "group_id", "patient", split_by="cluster_id")
    rows = ulvpy.get.rank_genes_ulv_df(adata, split="CD14+ Monocytes")
    assert {"ISG15", "CXCL10"} < set(rows.nlargest(30, "lfc_shrunk")["names"])


def test_a_precise_estimate_is_hardly_shrunk():
    adata = make_study(FIVES, cells=150, genes=1000, changed=2, fold=40, spread=0.1)
    first = run(adata).iloc[0]
    assert first["lfc_ci_low"] < first["logfoldchanges"] - first["lfc_se"] / 2 < first["lfc_shrunk"]
