"""Stage 1 on values as given, against scipy."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import ulvpy
from studies import quiet, run

STORAGE = [np.asarray, np.asfortranarray, sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array, sparse.csc_array]
VALUES = {
    "counts": lambda rng, shape: rng.poisson(rng.choice([0.2, 3, 300]), shape),
    "signed ties": lambda rng, shape: rng.integers(-2, 3, shape) / 2,
    "float32": lambda rng, shape: (rng.normal(size=shape) * (rng.random(shape) < 0.6)).astype(np.float32),
    "close float64": lambda rng, shape: 1 + rng.integers(0, 50, shape) * 1e-15,
    "wide float64": lambda rng, shape: rng.normal(size=shape) * 10.0 ** rng.integers(-100, 100, shape),
}


def shuffled_study(rng, values, m, n, most_cells):
    subject = rng.permutation(np.repeat(np.arange(m + n), rng.integers(2, most_cells, m + n)))
    obs = pd.DataFrame({"subject": subject, "group": subject < m}, np.arange(len(subject)).astype(str))
    return AnnData(VALUES[values](rng, (len(subject), 3)), obs)


def scipy_pi(x, subject, m, n):
    own = [x[subject == s].astype(float) for s in range(m + n)]
    return np.array(
        [[stats.mannwhitneyu(a, b, method="asymptotic")[0] / a.size / b.size for b in own[m:]] for a in own[:m]]
    )


@pytest.mark.parametrize("values", VALUES)
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    storage=st.sampled_from(STORAGE),
    m=st.integers(2, 4),
    n=st.integers(2, 4),
    most_cells=st.sampled_from([5, 40, 700]),
    seed=st.integers(0, 10**6),
)
def test_pi_is_the_mann_whitney_u_over_the_pair_count(storage, values, m, n, most_cells, seed):
    adata = shuffled_study(np.random.default_rng(seed), values, m, n, most_cells)
    x, adata.X = adata.X, storage(adata.X)
    with quiet():
        rows = run(adata, method="closed_form", match_depth=False, min_cells=1, min_pct=0)
    for gene, name in enumerate(adata.var_names):
        expected = scipy_pi(x[:, gene], adata.obs["subject"].to_numpy(), m, n)
        np.testing.assert_allclose(ulvpy.get.pairwise_pi(adata, name), expected, rtol=0, atol=1e-12)
        if rows.loc[name, "status"] == "tested":
            assert rows.loc[name, "pi"] == pytest.approx(expected.mean(), abs=1e-12)


def test_latent_levels_are_placements_among_all_subjects(adata):
    run(adata, match_depth=False)
    levels = ulvpy.get.latent_levels(adata)
    x = adata.X[:, 7].toarray().ravel().astype(float)
    own = [x[adata.obs["subject"] == s] for s in levels.obs_names]
    expected = [np.mean([stats.mannwhitneyu(a, b)[0] / 900 for b in own]) - 0.5 for a in own]
    np.testing.assert_allclose(levels[:, "g7"].X.ravel(), expected, atol=1e-12)


def test_a_sparse_matrix_is_never_made_dense(adata, monkeypatch):
    def refuse(matrix, *_, **__):
        assert min(matrix.shape) < 20
        return original(matrix)

    original = sparse.csr_matrix.toarray
    monkeypatch.setattr(sparse.csr_matrix, "toarray", refuse)
    for match_depth in (True, False):
        assert run(adata, match_depth=match_depth)["pvals"].notna().all()
