"""Each study design, against an oracle that does not share its code."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from anndata import AnnData
from scipy import stats
from statsmodels.stats.anova import anova_lm

import ulvpy
from studies import KEY, assert_same, make_study, quiet, run, table

OF_ALL_GROUPS = ["pvals_adj_global", "mean_expression"]
THREE = {"a": range(5), "b": range(5, 10), "c": range(10, 15)}


def normal_study(groups, between=1.0, seed=0):
    """Two normal features on which the metric "mean" makes the default a classical test.

    Two features are too few to moderate, and equal cell numbers give equal weights.
    """
    rng = np.random.default_rng(seed)
    obs = make_study(groups, cells=20, genes=1).obs
    subject, sample = obs["subject"].cat.codes, np.arange(len(obs)) // 20
    x = between * rng.normal(size=(subject.max() + 1, 2))[subject] + rng.normal(size=(sample.max() + 1, 2))[sample]
    x += (
        50 + 0.01 * rng.normal(size=x.shape) + obs["group"].cat.codes.to_numpy()[:, None] + obs[["age"]].to_numpy() / 20
    )
    adata = AnnData(x, obs, pd.DataFrame(index=["u", "v"]))
    means = (
        obs.assign(u=x[:, 0], v=x[:, 1]).groupby(sample).agg({**dict.fromkeys(obs, "first"), "u": "mean", "v": "mean"})
    )
    return adata, means


@pytest.fixture
def equal_weights(monkeypatch):
    monkeypatch.setattr("ulvpy._utils.tuning.TUNING.prior_genes", 1e12)


@pytest.mark.usefixtures("equal_weights")
class TestClassicalLimits:
    def test_paired_is_the_paired_t_test(self):
        adata, means = normal_study({"a": range(7), "b": range(7)})
        expected = stats.ttest_rel(*(means.loc[means["group"] == g, ["u", "v"]] for g in "ba"))
        np.testing.assert_allclose(run(adata, metric="mean")[["scores", "pvals"]].T, expected, rtol=1e-5)

    def test_partly_paired_is_near_a_mixed_model(self):
        adata, means = normal_study({"a": range(40), "b": range(20, 60)})
        rows = run(adata, metric="mean")
        assert adata.uns[KEY]["table"]["tests"].loc["0", ["n_group", "n_reference", "n_paired"]].tolist() == [
            40,
            40,
            20,
        ]
        for gene in "uv":
            mixed = smf.mixedlm(f"{gene} ~ group", means, groups="subject").fit()
            assert rows.loc[gene, "effect"] == pytest.approx(mixed.params.iloc[1], abs=0.25 * mixed.bse.iloc[1])
            assert rows.loc[gene, "se"] == pytest.approx(mixed.bse.iloc[1], rel=0.1)

    @pytest.mark.parametrize(("groups", "others"), [(THREE, "age"), (dict.fromkeys("abc", range(6)), "subject")])
    def test_the_joint_test_is_the_analysis_of_variance(self, groups, others):
        adata, means = normal_study(groups)
        run(adata, "age", metric="mean")
        for row in ulvpy.get.omnibus_df(adata).itertuples():
            expected = anova_lm(smf.ols(f"{row.names} ~ group + {others}", means).fit(), typ=2).loc["group"]
            assert [row.scores, row.pvals] == pytest.approx([expected["F"], expected["PR(>F)"]], rel=1e-5)

    @pytest.mark.parametrize(
        ("formula", "term"),
        [
            ("age + sex", "age"),
            ("group * age", "age:group"),
            ("group * sex", "group:sex"),
            ("group + np.log(age)", "group"),
        ],
    )
    def test_a_term_is_tested_as_in_least_squares(self, formula, term):
        adata, means = normal_study(THREE)
        ulvpy.tl.rank_genes_formula(adata, f"~ {formula}", "subject", term=term, metric="mean")
        for gene, row in table(adata).iterrows():
            tests = smf.ols(f"{gene} ~ {formula}", means).fit().wald_test_terms(scalar=True).table
            assert row["pvals"] == pytest.approx(tests.loc[row["group"], "pvalue"], rel=1e-5)

    def test_an_interaction_in_repeated_samples_is_the_t_test_of_the_changes(self):
        adata, means = normal_study({"a": range(10), "b": range(10)}, between=3)
        ulvpy.tl.rank_genes_formula(adata, "~ group * sex", "subject", term="group:sex", metric="mean")
        changes = means[["u", "v"]].to_numpy()[10:] - means[["u", "v"]].to_numpy()[:10]
        expected = stats.ttest_ind(changes[1::2], changes[::2])
        np.testing.assert_allclose(table(adata)[["scores", "pvals"]].T, expected, rtol=1e-5)

    @pytest.mark.parametrize("balanced", [True, False])
    def test_lanes_within_a_paired_sample_are_pooled(self, balanced):
        adata, means = normal_study({"a": range(8), "b": range(8)}, between=3)
        rng, position = np.random.default_rng(0), adata.obs.groupby(["group", "subject"], observed=True).cumcount()
        lane = position % 2 == 0 if balanced else rng.random(adata.n_obs) < 0.5
        adata.obs["lane"] = np.where(lane, "x", "y")
        ulvpy.tl.rank_genes_formula(adata, "~ group + lane", "subject", term="group", metric="mean", min_cells=1)
        levels = ulvpy.get.latent_levels(adata)
        assert sorted(levels.obs_names) == sorted(f"s{i}|{group}" for i in range(8) for group in "ab")
        rows = table(adata)
        assert ("coef_lane[T.y]" in rows) != balanced
        if balanced:
            expected = stats.ttest_rel(means[["u", "v"]].to_numpy()[8:], means[["u", "v"]].to_numpy()[:8])
            np.testing.assert_allclose(rows[["scores", "pvals"]].T, expected, rtol=1e-5)

    def test_a_covariate_has_its_own_units(self):
        adata, means = normal_study({"a": range(6), "b": range(6, 12)})
        row, expected = (
            run(adata, ["age", "sex"], metric="mean").loc["u"],
            smf.ols("u ~ group + age + sex", means).fit(),
        )
        assert [row["pval_age"], row["pval_sex[m]"]] == pytest.approx(expected.pvalues[["age", "sex[T.m]"]].tolist())
        assert row["coef_age"] == pytest.approx(expected.params["age"])


@pytest.mark.parametrize("options", [{}, {"match_depth": False}, {"method": "ml", "covariates": "age"}])
def test_a_split_equals_subsetting(options):
    adata = make_study(cells=70, changed=20)
    adata.obs["type"] = np.random.default_rng(0).choice(["B", "T/NK", "rare"], adata.n_obs, p=[0.5, 0.48, 0.02])
    with pytest.warns(ulvpy.ULVWarning, match="Skipped 'rare'"):
        rows = run(adata, split_by="type", **options)
    assert adata.uns[KEY]["names"].dtype.names == ("B|case", "T/NK|case")
    for level, own in rows.groupby("split"):
        alone = run(adata[adata.obs["type"] == level].copy(), **options)
        assert_same(own.drop(columns=["split", "pvals_adj_global"]), alone.drop(columns="pvals_adj_global"))


@pytest.mark.parametrize("method", ["moderated", "reml"])
def test_each_group_is_compared_directly_with_the_reference(method):
    adata = make_study(THREE, changed=20)
    rows = run(adata, method=method, match_depth=False).drop(columns=OF_ALL_GROUPS)
    alone = run(adata[adata.obs["group"] != "b"].copy(), method=method, match_depth=False)
    assert_same(rows[rows["group"] == "c"], alone.drop(columns=OF_ALL_GROUPS))


@pytest.mark.parametrize("groups", [THREE, dict.fromkeys("abc", range(5))])
def test_the_rest_equals_merging_the_other_groups(groups):
    adata = make_study(groups, cells=[30] * 5 + [45] * 4 + [12] + [20] * 5, changed=20)
    rows = run(adata, reference="rest", match_depth=False).drop(columns=OF_ALL_GROUPS)
    adata.obs["group"] = np.where(adata.obs["group"] == "c", "c", "rest")
    merged = run(adata, reference="rest", match_depth=False).drop(columns=OF_ALL_GROUPS)
    assert_same(rows[rows["group"] == "c"], merged)


def test_a_formula_of_two_groups_equals_their_comparison():
    adata = make_study(changed=20)
    rows = run(adata, "age")
    ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="group")
    columns = ["pi", "effect", "se", "pvals", "coef_age"]
    assert_same(table(adata)[columns], rows[columns])


@pytest.mark.parametrize("lane_effect", [False, True])
def test_lanes_are_no_replicates_of_a_paired_term(lane_effect):
    adata = make_study({"a": range(8), "b": range(8)}, cells=240, genes=600, sample_spread=0.25)
    rng = np.random.default_rng(0)
    # Group b lies mostly in lane y, which doubles a fifth of the genes.
    share = 0.2 + 0.3 * (adata.obs["group"] == "b").to_numpy() + np.repeat(rng.uniform(0, 0.3, 16), 240)
    in_y = rng.random(adata.n_obs) < share
    adata.obs["lane"] = np.where(in_y, "y", "x")
    adata.X = adata.X.toarray()
    if lane_effect:
        adata.X[~in_y, :120] = rng.binomial(adata.X[~in_y, :120].astype(int), 0.5)
    ulvpy.tl.rank_genes_formula(adata, "~ group + lane", "subject", term="group")
    assert 0.02 < (table(adata)["pvals"] < 0.05).mean() < 0.08
    assert ulvpy.tl.permutation_check(adata, n_permutations=10, alphas=0.05)["observed"].item() < 0.08


def test_a_paired_term_within_a_paired_interaction_warns():
    adata = make_study({"a": range(6), "b": range(6)})
    adata.obs["lane"] = np.resize(["x", "y"], adata.n_obs)
    with pytest.warns(ulvpy.ULVWarning, match="'group' interacts with 'lane'"):
        ulvpy.tl.rank_genes_formula(adata, "~ group * lane", "subject", term="group")
    ulvpy.tl.rank_genes_formula(adata, "~ group * lane", "subject", term="group:lane")
    assert adata.uns[KEY]["table"]["tests"]["n_group"].item() == 24


def test_with_two_groups_the_joint_test_is_the_comparison(adata):
    rows = run(adata)
    joint = ulvpy.get.omnibus_df(adata).set_index("names").loc[rows.index]
    np.testing.assert_allclose(joint[["scores", "pvals"]], np.column_stack([rows["scores"] ** 2, rows["pvals"]]))


@pytest.mark.parametrize("method", ["ml", "reml", "closed_form"])
def test_methods_for_independent_subjects_refuse_pairs(method):
    with pytest.raises(ValueError, match=r"'s3'.*several groups.*'moderated'"):
        run(make_study({"a": range(4), "b": range(3, 8)}), method=method)


def test_pairing_gains_power():
    adata = make_study({"a": range(6), "b": range(6)}, cells=80, changed=60, fold=1.5, spread=0.5, sample_spread=0.1)
    adata.obs["sample"] = adata.obs["subject"].astype(str) + adata.obs["group"].astype(str)
    paired, unpaired = (np.sum(run(adata, sample_key=key)["pvals_adj"][:60] < 0.1) for key in ("subject", "sample"))
    assert paired > 40
    assert unpaired < 10


def test_latent_levels_carry_the_metadata_and_the_mean_pi():
    adata = make_study({"a": range(4), "b": range(4, 9)})
    adata.obs["per_cell"] = np.arange(adata.n_obs)
    with quiet():
        rows = run(adata, method="closed_form")
    levels = ulvpy.get.latent_levels(adata)
    assert set(levels.obs) == {"subject", "group", "age", "sex", "n_cells"}
    assert levels.obs["age"].to_dict() == adata.obs.groupby("subject", observed=True)["age"].first().to_dict()
    gap = levels[levels.obs["group"] == "b"].X.mean(axis=0) - levels[levels.obs["group"] == "a"].X.mean(axis=0)
    np.testing.assert_allclose(gap, rows["effect"], atol=1e-12)
