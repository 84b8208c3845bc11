"""The parts of the default method, against limma and statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import ulvpy
from studies import make_study, run
from ulvpy._models.default import Trend, shrink
from ulvpy._models.default._posterior import Posterior

LIMMA = pd.read_csv(Path(__file__).parents[1] / "data" / "limma.csv")


def test_without_a_trend_it_is_a_little_more_cautious_than_limma():
    posterior, prior = shrink(LIMMA["flat"].to_numpy(), 6, Trend.along(np.zeros(len(LIMMA))))
    assert 0.85 < (posterior.dfs[0, 0] - 6) / LIMMA["flat_df"][0] < 1
    np.testing.assert_allclose(prior, LIMMA["flat_prior"], rtol=0.02)
    np.testing.assert_allclose(posterior.scales[0], LIMMA["flat_posterior"], rtol=0.07)


def test_with_a_trend_it_follows_limma():
    # limma's curve is a spline and its prior has one strength, so the two can only be close.
    posterior, _ = shrink(LIMMA["sloped"].to_numpy(), 6, Trend.along(LIMMA["abundance"].to_numpy()))
    assert np.median(np.abs(np.log(posterior.scale / LIMMA["sloped_posterior"]))) < 0.08
    assert np.median(posterior.dfs[0] - 6) == pytest.approx(LIMMA["sloped_df"][0], rel=0.35)


def test_the_far_tail_holds_when_a_few_genes_vary_far_more():
    rng, n = np.random.default_rng(0), 400_000
    true = np.where(rng.random(n) < 0.01, 4 * 4 / rng.chisquare(4, n), 60 / rng.chisquare(60, n))
    seen, z = true * rng.chisquare(2, n) / 2, rng.normal(0, np.sqrt(true))
    posterior, _ = shrink(seen, 2, Trend.along(np.zeros(n)))
    as_if_all_were_usual = stats.t.sf(np.abs(z) / np.sqrt(posterior.scales[0]), posterior.dfs[0])
    rates = [np.mean(2 * tail < 1e-4) / 1e-4 for tail in (posterior.tail(np.abs(z)), as_if_all_were_usual)]
    assert 0.3 < rates[0] < 1.5 < 2.5 < rates[1]


def test_a_mixtures_statistics_and_critical_values_match_its_p_values():
    rng = np.random.default_rng(0)
    chance, z = rng.random(500) ** 4, rng.normal(0, 20, 500)
    posterior = Posterior(np.array([1 - chance, chance]), rng.lognormal(0, 2, (2, 500)), rng.uniform(1, 50, (2, 500)))
    t, f = posterior.test(z), posterior.test(z, 3)
    np.testing.assert_allclose(2 * stats.t.sf(np.abs(t.statistic), t.df), t.pvals, rtol=1e-6)
    np.testing.assert_allclose(stats.f.sf(f.statistic, 3, f.df), f.pvals, rtol=1e-6)
    np.testing.assert_allclose(posterior.test(posterior.critical_value(0.05)).pvals, 0.05, rtol=1e-7)


def test_scores_keep_their_order_where_p_values_underflow():
    posterior = Posterior(*np.array([[[0.99], [0.01]], [[1.0], [1.1]], [[1000.0], [900.0]]]).repeat(3, axis=2))
    test = posterior.test(np.array([10.0, 100, 200]))
    assert test.pvals[1] == test.pvals[2]
    assert np.all(np.diff(test.statistic) > 0)


def test_moderation_fades_with_few_features():
    rng = np.random.default_rng(0)
    strengths = [
        np.mean([shrink(rng.chisquare(6, n) / 6, 6, Trend.along(np.zeros(n)))[0].dfs[0, 0] - 6 for _ in range(30)])
        for n in (1, 4, 10, 100, 3000)
    ]
    assert strengths[0] == 0
    assert strengths == sorted(strengths)
    assert strengths[2] <= 10 < 25 < strengths[-1]


def test_weights_follow_cell_numbers_and_noise():
    adata = make_study(cells=[15, 200, 60, 60, 60, 60, 60, 60], genes=600)
    counts, noisy = adata.X.toarray().astype(int), (adata.obs["subject"] == "s7").to_numpy()
    rng = np.random.default_rng(0)
    counts[noisy] = rng.binomial(counts[noisy], rng.uniform(0.1, 1, 600))
    adata.X = counts
    run(adata)
    weights = ulvpy.get.latent_levels(adata).to_df("weights").median(axis=1)
    assert weights["s0"] < weights["s2"] < weights["s1"]
    assert weights["s7"] < weights["s6"] / 2


@pytest.mark.parametrize(("name", "theirs"), [("benjamini-hochberg", "fdr_bh"), ("bonferroni", "bonferroni")])
def test_corrections_equal_statsmodels(name, theirs):
    rows = run(make_study({"a": range(4), "b": range(4, 8), "c": range(8, 12)}, changed=40), corr_method=name)
    np.testing.assert_allclose(rows["pvals_adj_global"], multipletests(rows["pvals"], method=theirs)[1])
    for _, own in rows.groupby("group"):
        np.testing.assert_allclose(own["pvals_adj"], multipletests(own["pvals"], method=theirs)[1])


@pytest.mark.parametrize("method", ["moderated", "ml", "closed_form"])
def test_the_columns_agree_with_each_other(method):
    rows = run(make_study(changed=40), method=method)
    np.testing.assert_allclose(rows["pi"], 0.5 + rows["effect"])
    if method == "moderated":  # It tests fold changes, and PI describes the same difference on another scale.
        assert np.corrcoef(rows["scores"], rows["effect"] / rows["se"])[0, 1] > 0.99
        assert ((rows["lfc_ci_low"] > 0) | (rows["lfc_ci_high"] < 0)).equals(rows["pvals"] < 0.05)
        return
    np.testing.assert_allclose(rows["scores"], rows["effect"] / rows["se"])
    assert ((rows["ci_low"] > 0) | (rows["ci_high"] < 0)).equals(rows["pvals"] < 0.05)


def test_the_effect_is_on_the_scale_of_pi():
    adata = make_study(changed=40, fold=4)
    default, plain = run(adata)["pi"], run(adata, method="closed_form")["pi"]
    assert plain.max() > 0.8
    np.testing.assert_allclose(default, plain, atol=0.02)
