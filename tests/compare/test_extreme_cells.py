"""No single cell moves a result far, and many cells together do."""

import numpy as np
import pytest
from scipy import stats

import ulvpy
from studies import make_study, quiet, run, with_values
from ulvpy._compare._caps import capped
from ulvpy._compare._fold_levels import fold_levels
from ulvpy._counts import EDGES

EIGHTS = {"control": range(8), "case": range(8, 16)}


def with_genes(adata, counts):
    """Put these cells × genes values first. The cells' sizes are given, so that they change no depth."""
    with_values(adata, lambda x, _: np.hstack([counts, x[:, counts.shape[1] :]]))
    adata.obs["size"] = 1.0
    return adata


def responding_in_turn(usual, raised, order):
    """Samples × cells × genes values, with a gene for each number of responders up to a fifth of the cases' cells."""
    turn = np.arange(1600) if order == "one donor first" else np.random.default_rng(0).permutation(1600)
    responds = np.append(np.full(1600, 1600), turn)[:, None] < np.arange(321)
    return np.where(responds, raised[:, None], usual[:, None]).reshape(16, 200, -1)


def log2_ratios(levels):
    """Of the groups' plain means. The model would distrust a donor who is odd in all these genes, and hide a jump."""
    return np.log2(levels[8:].mean(axis=0) / levels[:8].mean(axis=0))


@pytest.mark.parametrize("order", ["at random", "one donor first"])
@pytest.mark.parametrize(("mean", "response"), [(0.01, 50), (0.03, 500), (0.1, 30), (3, 100)])
def test_the_fold_change_rises_smoothly_as_cells_respond(mean, response, order):
    usual = np.random.default_rng(1).poisson(mean, 3200)
    bins = responding_in_turn(usual, np.searchsorted(EDGES, usual + response, side="right") - 1, order)
    n_bins = bins.max()
    cells = np.array([[np.bincount(gene, minlength=n_bins + 1)[1:] for gene in sample.T] for sample in bins])
    shares, bounds = np.ascontiguousarray(cells.reshape(16, -1).T / 200), n_bins * np.arange(322)
    changes = log2_ratios(fold_levels(capped(shares, bounds), bounds).fold)
    assert -0.1 < np.diff(changes).min() < np.diff(changes).max() < 0.3
    assert changes[-1] > (5 if mean < 1 else 0.3)


def test_so_does_that_of_values_as_given():
    usual = np.random.default_rng(1).gamma(4, size=3200)
    values = responding_in_turn(usual, 50 * usual, "one donor first")[..., :30].reshape(3200, -1)
    adata = with_genes(make_study(EIGHTS, cells=200, genes=30), values)
    with quiet():
        run(adata, match_depth=False)
    levels = ulvpy.get.latent_levels(adata)[[f"s{subject}" for subject in range(16)]]
    changes = log2_ratios(2 ** levels.layers["log2_fold"])
    assert -0.1 < np.diff(changes).min() < np.diff(changes).max() < 0.3
    assert changes[-1] > 0.5


def test_one_large_count_in_a_small_sample_costs_little_more_than_a_small_one():
    adata, rng = make_study(EIGHTS, cells=[120] * 15 + [27], genes=600), np.random.default_rng(0)
    counts = rng.poisson(np.where(adata.obs[["group"]] == "case", 0.02, 0.06), (adata.n_obs, 60))
    found = {}
    for umis in (2, 10, 1000):
        counts[-1] = umis
        found[umis] = np.sum(run(with_genes(adata, counts), size_factor_key="size")["pvals_adj"][:60] < 0.1)
    assert min(found[10], found[1000]) > 0.85 * found[2] > 20


@pytest.mark.parametrize("n_controls", [12, 100])
def test_a_gene_that_is_high_in_a_small_group_keeps_its_fold_change(n_controls):
    adata = make_study({"control": range(3, 3 + n_controls), "case": range(3)}, cells=30, genes=100)
    means = np.where(adata.obs[["group"]] == "case", 64, 1) * np.geomspace(0.2, 2, 10)
    counts = stats.nbinom.rvs(2, 2 / (2 + means), random_state=0)
    with quiet():
        rows = run(with_genes(adata, counts), size_factor_key="size")
    assert rows["logfoldchanges"][:10].mean() == pytest.approx(6, abs=0.15)
