"""Shallow samples and samples of few cells make no findings, and no bias."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

from studies import quiet, run, thinned


def sparse_null(cells, subjects=None, *, log_mean=-3.0, dispersion=0.5, genes=1000, seed=0):
    """Counts without any effect. `cells` has each sample's number for the controls and for the cases."""
    rng, sizes = np.random.default_rng(seed), np.concatenate(cells)
    subjects = np.arange(len(sizes)) if subjects is None else np.array(subjects)
    sample = np.repeat(np.arange(len(sizes)), sizes)
    means = rng.lognormal(log_mean, 1.3, genes) * rng.lognormal(0, 0.2, (len(sizes), genes))[subjects]
    means = means[sample] * rng.lognormal(0, 0.3, (len(sample), 1))
    counts = rng.poisson(means * rng.gamma(1 / dispersion, dispersion, means.shape))
    obs = pd.DataFrame({"subject": subjects[sample].astype(str), "group": np.where(sample < len(cells[0]), "a", "b")})
    return AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs.set_axis(obs.index.astype(str)))


def with_a_shallow_sample(adata, share):
    first = adata.obs.iloc[0]
    return thinned(adata, np.where((adata.obs == first).all(axis=1), share, 1)[:, None])


def assert_null(studies, **options):
    with quiet():
        tables = [run(adata, min_cells=1, **options).dropna(subset="pvals") for adata in studies]
    assert np.mean([np.mean(rows["pvals"] < 0.05) for rows in tables]) <= 0.065
    assert np.mean([np.sum(rows["pvals_adj"] < 0.1) for rows in tables]) < 1


@pytest.mark.parametrize("share", [1 / 20, 1 / 50])
@pytest.mark.parametrize(
    ("cells", "subjects"), [(([20] * 4, [20] * 12), None), (([20] * 4, [20] * 4), [0, 1, 2, 3] * 2)]
)
def test_one_shallow_sample(cells, subjects, share):
    assert_null(with_a_shallow_sample(sparse_null(cells, subjects, log_mean=-2, seed=seed), share) for seed in range(2))


def test_one_shallow_sample_of_real_microglia(real):
    cells = real("autism_pfc")
    cells = cells[cells.obs["cluster"] == "Microglia"]
    rows = [rows for rows in cells.obs.groupby("individual", observed=True).indices.values() if len(rows) >= 20]
    studies = []
    for rng in map(np.random.default_rng, range(5)):
        chosen = np.concatenate([rng.permutation(rows[donor])[:20] for donor in rng.permutation(len(rows))[:16]])
        subject = np.arange(320) // 20
        obs = pd.DataFrame({"subject": subject.astype(str), "group": np.where(subject < 4, "a", "b")})
        studies.append(with_a_shallow_sample(AnnData(cells.X[chosen], obs.set_axis(obs.index.astype(str))), 1 / 20))
    with quiet():
        for adata in studies:
            molecules = np.ravel(adata.X.sum(axis=0))
            assert not (run(adata)["pvals_adj"][molecules <= 6] < 0.1).any()


@pytest.mark.parametrize(
    ("cells", "subjects"),
    [
        (([3, 5, 10], [4, 3, 8]), None),
        (([3, 2, 10], [10, 3, 2]), [0, 1, 2] * 2),
        (([3] * 3, [60] * 3), None),
        (([3] * 3, [60] * 3), [0, 1, 2] * 2),
    ],
)
@pytest.mark.parametrize("log_mean", [-4, -2])
def test_samples_of_a_few_cells(cells, subjects, log_mean):
    assert_null(
        (sparse_null(cells, subjects, log_mean=log_mean, genes=1500, seed=seed) for seed in range(2)), match_depth=True
    )


def test_a_few_counts_in_one_large_sample_among_tiny_ones_are_no_finding_as_given():
    cells = ([2, 80, 5, 10, 2, 3], [5, 2, 5, 2, 3, 80])
    for seed in range(5):
        adata = sparse_null(cells, genes=300, seed=seed)
        with quiet():
            rows = run(adata, min_cells=1, match_depth=False)
        assert rows["pvals"][np.ravel(adata.X.sum(axis=0)) <= 5].min() > 1e-3


@pytest.mark.parametrize(("log_mean", "dispersion"), [(-1, 2), (1, 1)])
def test_few_cells_do_not_raise_the_levels(log_mean, dispersion):
    rows = run(sparse_null(([80] * 150, [12] * 150), log_mean=log_mean, dispersion=dispersion, genes=300))
    assert abs(rows["logfoldchanges"].mean()) < 0.02
    assert np.mean(rows["pvals"] < 0.05) < 0.08
