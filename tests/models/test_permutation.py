"""method="permutation", against scipy and brute force, and the permutation check."""

from itertools import combinations, product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import ulvpy
from studies import KEY, make_study, quiet, run


def permuted(adata, covariates=None, **options):
    with quiet():
        rows = run(adata, covariates, method="permutation", match_depth=False, **options)
    levels = ulvpy.get.latent_levels(adata)
    return rows, levels.X, levels.obs


def mean_gap(a, b, axis):
    return np.abs(a.mean(axis) - b.mean(axis))


@pytest.mark.parametrize(("case", "kind"), [(range(5, 8), "independent"), (range(5), "samples")])
def test_exact_p_values_equal_scipy(case, kind):
    rows, y, obs = permuted(make_study({"control": range(5), "case": case}, genes=20, changed=4))
    sides = [y[obs["group"] == name] for name in ("case", "control")]
    expected = stats.permutation_test(sides, mean_gap, permutation_type=kind, alternative="greater", n_resamples=np.inf)
    np.testing.assert_allclose(rows["pvals"], expected.pvalue)
    np.testing.assert_allclose(rows["effect"], sides[0].mean(axis=0) - sides[1].mean(axis=0), atol=1e-12)


def test_partly_paired_with_a_covariate_equals_refitting_every_relabelling():
    rows, y, obs = permuted(make_study({"control": [0, 1, 2, 3], "case": [0, 1, 4, 5, 6]}, genes=5, changed=2), "age")
    pairs = [np.flatnonzero(obs["subject"] == s) for s in ("s0", "s1")]
    singles = np.setdiff1d(np.arange(9), pairs)
    nuisance = np.column_stack([np.ones(9), *(obs["subject"] == s for s in ("s0", "s1")), obs["age"]]).astype(float)

    def t_values(cases):
        x = np.column_stack([np.isin(np.arange(9), cases), nuisance])
        return np.array([sm.OLS(column, x).fit().tvalues[0] for column in y.T])

    observed = t_values(np.flatnonzero(obs["group"] == "case"))
    every = [t_values([a, b, *rest]) for a, b, rest in product(*pairs, combinations(singles, 3))]
    np.testing.assert_allclose(rows["scores"], observed)
    np.testing.assert_allclose(rows["pvals"], np.mean(np.abs(every) >= np.abs(observed) - 1e-9, axis=0))


def test_the_joint_test_permutes_the_f_statistic():
    adata = make_study({"a": range(3), "b": range(3, 6), "c": range(6, 8)}, genes=6, changed=2)
    _, y, obs = permuted(adata)
    sides = [y[obs["group"] == name] for name in "abc"]
    expected = stats.permutation_test(sides, lambda *s, axis: stats.f_oneway(*s, axis=axis)[0], alternative="greater")
    joint = ulvpy.get.omnibus_df(adata).set_index("names").loc[adata.var_names]
    np.testing.assert_allclose(joint["scores"], expected.statistic)
    np.testing.assert_allclose(joint["pvals"], expected.pvalue, atol=1e-9)


def test_random_relabellings_are_seeded_and_near_the_exact_test():
    adata = make_study({"control": range(7), "case": range(7, 14)}, genes=40)
    exact = permuted(adata)[0]["pvals"]
    first, again, other = (
        permuted(adata, n_permutations=3000, random_state=s, n_jobs=n)[0]["pvals"] for s, n in ((1, 1), (1, 2), (2, 1))
    )
    assert first.equals(again)
    assert not first.equals(other)
    np.testing.assert_allclose(first, exact, atol=0.04)


def test_it_warns_when_no_gene_can_pass_alone(adata):
    with pytest.warns(ulvpy.ULVWarning, match="smallest possible permutation p-value is 0.029"):
        run(adata, method="permutation")
    assert (
        run(make_study({"control": range(7), "case": range(7, 14)}, genes=60), method="permutation")["pvals"].min() > 0
    )


@pytest.mark.parametrize("case", [range(6, 12), range(6), range(3, 9)])
def test_the_check_finds_the_default_calibrated(case):
    adata = make_study({"control": range(6), "case": case}, changed=10, sample_spread=0.1)
    run(adata)
    rates = ulvpy.tl.permutation_check(adata, n_permutations=30, alphas=[0.05, 0.2])
    np.testing.assert_allclose(rates["observed"], [0.05, 0.2], rtol=0.25)
    assert rates["observed"].tolist() == adata.uns[KEY]["permutation_check"]["observed"].tolist()


def test_the_check_keeps_covariates_with_their_subjects():
    adata = make_study({"control": range(5), "case": range(5, 10)}, cells=60)
    adata.obs["dose"] = adata.obs["age"] / 10 + 2.0 * (adata.obs["group"] == "case")
    adata.X = (
        adata.X.toarray() + 0.3 * adata.obs[["dose"]].to_numpy() + np.random.default_rng(0).normal(size=adata.shape)
    )
    with quiet():
        run(adata, "dose")
    assert 0.03 < ulvpy.tl.permutation_check(adata, n_permutations=30, alphas=0.05)["observed"].item() < 0.07


def test_the_check_exposes_a_liberal_analysis(adata):
    run(adata, ["age", "sex"], method="ml", weighted=True)
    assert ulvpy.tl.permutation_check(adata, n_permutations=10, alphas=0.05)["observed"].item() > 0.1


def test_the_check_shuffles_a_continuous_term():
    adata = make_study({"all": range(12)})
    ulvpy.tl.rank_genes_formula(adata, "~ age + sex", "subject", term="age")
    assert 0.035 < ulvpy.tl.permutation_check(adata, n_permutations=30, alphas=0.05)["observed"].item() < 0.065
