"""Properties of reading counts back: it finds them where they are, and nowhere else."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from recognition import read_back, recognised
from studies import KEY, assert_same, make_study, quiet, run

examples = settings(
    max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
seeds, dtypes = st.integers(0, 2**32 - 1), st.sampled_from([np.float32, np.float64])
bases, totals = st.sampled_from([None, np.e, 2, 10]), st.floats(0, 6).map(lambda power: 10**power)


@st.composite
def counts(draw):
    rng, n_genes = np.random.default_rng(draw(seeds)), draw(st.integers(60, 400))
    means = rng.lognormal(draw(st.floats(-1, 1)), 1.2, n_genes) * rng.lognormal(0, 0.4, (300, 1))
    return rng.poisson(means * rng.gamma(2, 0.5, means.shape)).astype(float)


def normalised(x, total, base):
    x = x / x.sum(axis=1, keepdims=True) * total
    return x if base is None else np.log1p(x) / np.log(base)


@examples
@given(counts(), totals, bases, dtypes)
def test_counts_come_back_exactly(x, total, base, dtype):
    found = read_back(normalised(x, total, base).astype(dtype))
    np.testing.assert_array_equal(found.cells["total"], x.sum(axis=1))
    np.testing.assert_allclose(found.tally["total"][0], (x / x.sum(axis=1, keepdims=True)).sum(axis=0), atol=1e-12)


@examples
@given(counts(), st.integers(1, 299), st.lists(st.tuples(st.none() | totals, bases), min_size=2, max_size=2), dtypes)
def test_the_scale_of_a_batch_is_not_its_depth(x, cut, recipes, dtype):
    batches = [
        part if total is None else normalised(part, total, base)
        for part, (total, base) in zip(np.split(x, [cut]), recipes, strict=True)
    ]
    np.testing.assert_array_equal(read_back(np.vstack(batches).astype(dtype)).cells["total"], x.sum(axis=1))


NOT_COUNTS = {
    "jittered": lambda x, rng: x * rng.uniform(0.5, 1.5, x.shape),
    "scaled by gene": lambda x, rng: x / (x.std(axis=0) + 1),
    "centred": lambda x, rng: x - np.rint(x.mean(axis=0)),
    "per gene length": lambda x, rng: normalised(x / rng.uniform(0.5, 5, x.shape[1]), 1e6, None),
    "logged twice": lambda x, rng: np.log1p(normalised(x, 1e4, np.e)),
    "square root": lambda x, rng: np.sqrt(x),
    "arcsinh": lambda x, rng: np.arcsinh(x / 5),
    "binary": lambda x, rng: (x > 0) * 1.0,
    "smoothed": lambda x, rng: (normalised(x, 1e4, np.e) + normalised(x, 1e4, np.e)[::-1]) / 2,
    "two decimals": lambda x, rng: normalised(x, 1e4, np.e).round(2),
    "one decimal": lambda x, rng: normalised(x, 1e4, np.e).round(1),
    "rounded at the median": lambda x, rng: normalised(x, np.median(x.sum(axis=1)), None).round(),
    "a batch of odd cells": lambda x, rng: np.vstack([x, rng.random((20, x.shape[1]))]),
}


@pytest.mark.parametrize("kind", NOT_COUNTS)
@settings(examples, max_examples=5)
@given(counts(), seeds, dtypes)
def test_other_values_are_never_accepted(kind, x, seed, dtype):
    assert recognised(NOT_COUNTS[kind](x, np.random.default_rng(seed)).astype(dtype)).why_not


@pytest.mark.parametrize("factor", [2, 0.5, 37.3])
def test_multiplying_one_group_changes_nothing(factor):
    adata = make_study(genes=100)
    expected = run(adata)
    adata.X = adata.X.toarray() * np.where(adata.obs["group"] == "case", factor, 1)[:, None]
    assert_same(run(adata), expected)


@pytest.mark.parametrize("n_genes", [1, 2, 3, 30])
def test_a_few_continuous_features_are_not_taken_for_counts_or_logarithms(n_genes):
    adata = make_study(genes=n_genes)
    adata.X = np.random.default_rng(0).gamma(5, 1, adata.shape)
    means = adata.to_df().groupby(adata.obs["group"], observed=True).mean()
    np.testing.assert_allclose(
        run(adata)["logfoldchanges"], np.log2(means.loc["case"] / means.loc["control"]), atol=0.06
    )


@pytest.mark.parametrize("n_genes", [1, 2, 30])
def test_fold_changes_of_a_few_logged_genes_undo_the_logarithm(n_genes):
    adata = make_study(changed=2)
    adata.X, adata.uns["log1p"] = normalised(adata.X.toarray(), 1e4, np.e), {"base": None}
    expected = run(adata, match_depth=False)["logfoldchanges"][:n_genes]
    few = adata[:, :n_genes].copy()
    with quiet():
        np.testing.assert_allclose(run(few)["logfoldchanges"], expected, atol=0.2)  # The weights differ.
    assert not few.uns[KEY]["params"]["depth_matched"]
