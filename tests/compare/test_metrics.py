"""The paper's other difference metrics, and its identities."""

import numpy as np
import pytest
from scipy import special, stats

import ulvpy
from studies import make_study, quiet, run
from ulvpy._compare import METRICS

BRUTE_FORCE = {
    "pi": lambda a, b: np.mean(np.sign(a[:, None] - b)) / 2,
    "logit_pi": lambda a, b: special.logit(np.mean(np.sign(a[:, None] - b)) / 2 + 0.5),
    "mean": lambda a, b: a.mean() - b.mean(),
    "median": lambda a, b: np.median(a) - np.median(b),
    "mean_greater": lambda a, b: np.sign(a.mean() - b.mean()) / 2,
    "median_greater": lambda a, b: np.sign(np.median(a) - np.median(b)) / 2,
    "hodges_lehmann": lambda a, b: np.median(a[:, None] - b),
}


@pytest.fixture(params=["continuous", "ties"])
def study(request):
    adata = make_study(
        {"control": range(5), "case": range(5, 9)}, cells=[10, 11, 12, 13, 20, 15, 16, 17, 30], genes=12, changed=4
    )
    adata.X = adata.X.toarray().astype(float)
    if request.param == "continuous":
        adata.X += np.random.default_rng(0).normal(size=adata.shape)
    return adata


def by_subject(adata, gene):
    own = [adata.X[adata.obs["subject"] == f"s{s}", gene] for s in range(9)]
    return own[5:], own[:5]


def closed_form(adata, metric):
    with quiet():
        return run(adata, method="closed_form", metric=metric, match_depth=False)


@pytest.mark.parametrize("metric", METRICS)
def test_each_metric_equals_brute_force_and_its_levels_are_least_squares(study, metric):
    rows = closed_form(study, metric)
    pairs = np.hstack([np.repeat(np.eye(4), 5, axis=0), -np.tile(np.eye(5), (4, 1))])
    for gene, row in enumerate(rows.itertuples()):
        cases, controls = by_subject(study, gene)
        d = np.array([BRUTE_FORCE[metric](a, b) for a in cases for b in controls])
        if row.status == "tied":
            assert not d.any()
            continue
        levels = np.linalg.pinv(pairs) @ d
        assert row.effect == pytest.approx(d.mean(), abs=1e-12)
        assert [row.var_group, row.var_reference] == pytest.approx([levels[:4].var(ddof=1), levels[4:].var(ddof=1)])
        assert row.pi == pytest.approx(0.5 + np.mean([BRUTE_FORCE["pi"](a, b) for a in cases for b in controls]))


def test_the_mean_gives_the_t_statistic_of_subject_means(study):
    for gene, row in enumerate(closed_form(study, "mean").itertuples()):
        cases, controls = ([own.mean() for own in side] for side in by_subject(study, gene))
        t = stats.ttest_ind(cases, controls, equal_var=False).statistic
        assert [row.scores, row.pvals] == pytest.approx([t, 2 * stats.t.sf(abs(t), 7)])


def test_mean_greater_gives_the_wilcoxon_u_of_subject_means(study):
    for gene, row in enumerate(closed_form(study, "mean_greater").itertuples()):
        cases, controls = ([own.mean() for own in side] for side in by_subject(study, gene))
        assert (row.effect + 0.5) * 20 == pytest.approx(stats.mannwhitneyu(cases, controls)[0])
        assert row.pvals >= 2 / 126 - 1e-12


@pytest.mark.parametrize(("metric", "summary"), [("mean", np.mean), ("median", np.median)])
def test_levels_are_exact_for_separable_metrics(study, metric, summary):
    closed_form(study, metric)
    levels = ulvpy.get.latent_levels(study)
    own = np.array([summary(study[study.obs["subject"] == s, levels.var_names].X, axis=0) for s in levels.obs_names])
    np.testing.assert_allclose(levels.X, own - own.mean(axis=0), atol=1e-12)


def test_the_logit_of_complete_separation_counts_one_pair_as_tied(adata):
    adata.X = np.tile((adata.obs["group"] == "case").to_numpy(float)[:, None], (1, 300))
    assert closed_form(adata, "logit_pi")["effect"].iloc[0] == pytest.approx(special.logit(1 - 0.5 / 900))


@pytest.mark.parametrize(
    ("method", "match_depth"), [("moderated", True), ("moderated", False), ("reml", False), ("permutation", True)]
)
@pytest.mark.parametrize("metric", METRICS)
def test_every_metric_finds_planted_genes_with_every_method(metric, method, match_depth):
    adata = make_study({"control": range(6), "case": range(6, 12)}, genes=60, changed=8, fold=4)
    adata.X = np.random.default_rng(0).poisson(adata.X.toarray() * 5 + 1)
    with quiet():
        pvals = run(adata, method=method, metric=metric, match_depth=match_depth)["pvals"]
    assert pvals[:8].median() < 0.01
    assert np.mean(pvals[8:] < 0.05) < 0.2
