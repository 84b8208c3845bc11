"""PI at a common depth, against random thinning and scipy's binomial distribution."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse, stats

import ulvpy
from studies import KEY, assert_same, make_study, quiet, run
from ulvpy._counts._depth import thin_to
from ulvpy._utils import scratch


def sized_study(means, seed=0):
    """Four subjects of twelve cells, each at its own depth. The shallowest is at 1."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(4), 12)
    size = np.array([1.0, 2.5, 1.6, 4.0])[subject]
    counts = rng.poisson(size[:, None] * means * rng.gamma(5, 0.2, (48, len(means))) * (1 + subject[:, None] / 8))
    adata = AnnData(
        counts, pd.DataFrame({"subject": subject, "group": subject // 2, "size": size}, np.arange(48).astype(str))
    )
    with quiet():
        run(adata, size_factor_key="size")
    return adata, subject, size


def test_expected_thinning_agrees_with_random_thinning():
    adata, subject, size = sized_study(np.array([0.2, 1.5, 8, 40, 3000]))
    assert adata.uns[KEY]["table"]["tests"]["common_depth"].item() == 1
    rng = np.random.default_rng(1)
    for gene, name in enumerate(adata.var_names):
        thinned = rng.binomial(adata.X[:, gene], 1 / size, (4000, 48))
        brute = [
            [
                np.mean(np.sign(thinned[:, subject == i, None] - thinned[:, None, subject == j])) / 2 + 0.5
                for j in (0, 1)
            ]
            for i in (2, 3)
        ]
        np.testing.assert_allclose(ulvpy.get.pairwise_pi(adata, name), brute, atol=0.006)


def test_expected_thinning_is_the_mixture_of_binomials():
    adata, subject, size = sized_study(np.array([0.5, 4, 20]))
    support = np.arange(400)
    wins = (support[:, None] > support) + (support[:, None] == support) / 2
    for gene, name in enumerate(adata.var_names):
        pmf = stats.binom.pmf(support, adata.X[:, [gene]], 1 / size[:, None])
        mixtures = np.array([pmf[subject == s].mean(axis=0) for s in range(4)])
        np.testing.assert_allclose(ulvpy.get.pairwise_pi(adata, name), mixtures[2:] @ wins @ mixtures[:2].T, atol=1e-4)


def test_equal_sizes_leave_the_ranks_as_they_are(adata):
    adata.obs["size"] = 3.0
    for method in ("closed_form", "reml"):
        matched, given = run(adata, method=method, size_factor_key="size"), run(adata, method=method, match_depth=False)
        np.testing.assert_allclose(matched[["pi", "pvals"]], given[["pi", "pvals"]], rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_every_sample_reaches_the_common_depth_on_average(seed):
    sizes = np.random.default_rng(seed).lognormal(5, 0.6, 80)
    depth = np.quantile(sizes, 0.2)
    thinned = thin_to(depth, sizes)
    assert np.average(sizes * thinned.keep, weights=thinned.weight) == pytest.approx(depth)
    assert thinned.keep.max() == 1
    np.testing.assert_allclose(thin_to(depth, sizes * 3).weight, thinned.weight)


@pytest.mark.parametrize("method", ["moderated", "ml", "reml", "closed_form", "permutation"])
def test_matching_removes_the_pull_of_depth_for_every_method(method):
    adata = make_study(depth=1 / 3)
    totals = np.asarray(adata.X.sum(axis=1))
    adata.X = sparse.csr_matrix(np.log1p(adata.X.toarray() / totals * 500))
    with quiet():
        assert abs(run(adata, method=method)["pi"].mean() - 0.5) < 0.005
        assert run(adata, method=method, match_depth=False)["pi"].mean() < 0.45


def test_the_pairs_are_the_ones_that_were_tested():
    adata = make_study(depth=0.5, changed=4)
    rows = run(adata, method="closed_form")
    for gene in ("g0", "g1", "g100"):
        assert ulvpy.get.pairwise_pi(adata, gene).to_numpy().mean() == pytest.approx(rows.loc[gene, "pi"], abs=1e-12)


def test_genes_that_all_rise_do_not_push_the_others_down():
    adata = make_study(cells=100, genes=400)
    counts, case = adata.X.toarray(), (adata.obs["group"] == "case").to_numpy()
    counts[~case, :100] = np.random.default_rng(0).binomial(counts[~case, :100].astype(int), 1 / 3)
    adata.X = counts
    rows = run(adata)
    assert abs(rows["logfoldchanges"][100:].median()) < 0.05
    assert rows["logfoldchanges"][:100].median() == pytest.approx(np.log2(3), abs=0.1)


def test_sums_in_a_temporary_file_give_the_same_result(adata, monkeypatch):
    whole = run(adata)
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 10_000)
    assert_same(run(adata), whole)


def test_the_log_and_the_parameters_say_what_happened(adata, caplog):
    caplog.set_level("INFO", "ulvpy")
    for match_depth, words in ((None, "common depth"), (False, "ranked as given")):
        caplog.clear()
        run(adata, match_depth=match_depth)
        assert words in " ".join(caplog.messages)
        assert adata.uns[KEY]["params"]["depth_matched"] == (match_depth is None)
