import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

from ulvpy._utils.messages import ULVWarning
from ulvpy.pp import pooling_size_factors
from ulvpy.pp._pool_medians import pool_medians


def poisson_counts(n_cells=120, n_genes=150, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(np.outer(rng.lognormal(0, 0.4, n_cells), rng.lognormal(0, 1.5, n_genes)))


def factors(counts, labels=None, **options):
    adata = anndata.AnnData(counts)
    if labels is not None:
        adata.obs["cluster"] = labels
        options["clusters"] = "cluster"
    pooling_size_factors(adata, **options)
    return adata.obs["size_factors"].to_numpy()


def by_least_squares(counts, pool_sizes):
    """Write out every pool's equation, and solve them as a dense system."""
    n_cells, totals = len(counts), counts.sum(axis=1)
    shares = counts / totals[:, None]
    shares = shares[:, shares.mean(axis=0) * totals.mean() >= 0.1]
    ascending = sorted(range(n_cells), key=totals.__getitem__)
    ring = ascending[::2] + ascending[1::2][::-1]
    pools = [(ring * 2)[start : start + size] for size in pool_sizes for start in range(n_cells)]
    design = np.array([np.isin(np.arange(n_cells), pool) for pool in pools], dtype=float)
    medians = np.median(design @ shares / shares.mean(axis=0), axis=1)
    solution = np.linalg.lstsq(design, medians)[0] * totals
    return solution / solution.mean()


@pytest.mark.parametrize("column", ["all_cells", "within_donor"])
def test_every_cell_matches_scran(shared, column):
    adata = anndata.read_h5ad(shared / "data" / "covid_cd8.h5ad")
    scran = pd.read_csv(shared / "reference" / "covid_cd8_scran.csv", index_col=0)[column]
    pooling_size_factors(adata, clusters="donor" if column == "within_donor" else None)
    both = pd.DataFrame({"ours": adata.obs["size_factors"], "scran": scran.loc[adata.obs_names]})
    if column == "within_donor":
        both /= both.groupby(adata.obs["donor"], observed=True).transform("mean")
    np.testing.assert_allclose(both["ours"], both["scran"] / both["scran"].mean(), rtol=1e-5)


@pytest.mark.parametrize("n_cells", [26, 59, 120])
def test_factors_solve_the_pools_equations(n_cells):
    counts = poisson_counts(n_cells, seed=n_cells)
    expected = by_least_squares(counts, range(21, min(n_cells, 101) + 1, 5))
    np.testing.assert_allclose(factors(counts), expected, rtol=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_pool_medians_are_numpys_with_ties_and_zeros(seed):
    rng = np.random.default_rng(seed)
    n_cells, n_genes = rng.integers(1, 60, 2).tolist()
    size = int(rng.integers(1, n_cells + 1))
    values = rng.poisson(rng.lognormal(-1, 2), (n_cells, n_genes)).astype(float)
    rows = sparse.csr_array(values)
    medians = pool_medians(rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), rows.data, n_genes, size)
    expected = [np.median(np.roll(values, -start, axis=0)[:size].sum(axis=0)) for start in range(n_cells)]
    np.testing.assert_array_equal(medians, expected)


def test_clusters_are_put_on_one_scale_where_totals_mislead():
    rng = np.random.default_rng(0)
    labels = np.repeat(["T/NK", "B"], 150)
    truth = rng.lognormal(0, 0.3, 300) * np.where(labels == "B", 3, 1)
    means = np.outer(truth, rng.uniform(2, 10, 400))
    means[labels == "B", :40] *= 20
    counts = rng.poisson(means)
    np.testing.assert_allclose(factors(counts, labels), truth / truth.mean(), rtol=0.2)
    per_truth = counts.sum(axis=1) / truth
    assert per_truth[labels == "B"].mean() > 2 * per_truth[labels != "B"].mean()


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array])
def test_storage_and_gene_order_do_not_matter(storage, dtype):
    counts = poisson_counts()
    np.testing.assert_allclose(factors(storage(counts[:, ::-1].astype(dtype))), factors(counts), rtol=1e-9)


def test_layer_key_copy_and_view():
    counts = poisson_counts()
    adata = anndata.AnnData(np.zeros(counts.shape), layers={"counts": sparse.csr_matrix(counts)})
    result = pooling_size_factors(adata, layer="counts", key_added="pooled", copy=True)
    np.testing.assert_allclose(result.obs["pooled"], factors(counts))
    view = adata[:60]
    with pytest.warns(ULVWarning, match="was a view"):
        pooling_size_factors(view, layer="counts")
    np.testing.assert_allclose(view.obs["size_factors"], factors(counts[:60]))
    assert adata.obs.columns.empty
    np.testing.assert_array_equal(adata.to_df("counts"), counts)


def test_empty_cells_get_zero_and_change_nothing_else():
    counts = poisson_counts()
    with pytest.warns(ULVWarning, match=r"1 cell\(s\) have no counts"):
        result = factors(np.vstack([0 * counts[:1], counts]))
    np.testing.assert_allclose(result, [0, *factors(counts)])


def test_unlabelled_cells_form_a_cluster():
    counts = poisson_counts()
    with pytest.warns(ULVWarning, match=r"60 cell\(s\) have no label"):
        result = factors(counts, pd.Categorical(["a"] * 60 + [None] * 60, ["a", "unused"]))
    np.testing.assert_allclose(result, factors(counts, ["a"] * 60 + ["b"] * 60))


def test_a_small_cluster_follows_its_totals():
    counts = poisson_counts()
    with pytest.warns(ULVWarning, match=r"smallest pool \(21\) in 'rare'"):
        per_count = factors(counts, ["rare"] * 8 + ["common"] * 112) / counts.sum(axis=1)
    np.testing.assert_allclose(per_count[:8], per_count[8:].mean(), rtol=0.1)
    np.testing.assert_allclose(per_count[:8], per_count[0])


def test_too_few_genes_give_totals():
    counts = poisson_counts(n_genes=5) + 1
    with pytest.warns(ULVWarning, match="Fewer than 10 genes"):
        np.testing.assert_allclose(factors(counts), counts.sum(axis=1) / counts.sum(axis=1).mean())


def test_clusters_without_common_genes_are_scaled_by_totals():
    counts = linalg.block_diag(poisson_counts(40, 60) + 1, poisson_counts(40, 20) + 1)
    with pytest.warns(ULVWarning, match="set the scale of 'b'"):
        result = factors(counts, ["a"] * 40 + ["b"] * 40)
    assert result[:40].sum() / result[40:].sum() == pytest.approx(counts[:40].sum() / counts[40:].sum(), rel=0.1)


def test_estimates_that_are_not_positive_are_replaced():
    counts = poisson_counts()
    counts[:10] = 0
    counts[:10, 0] = counts[10:20].sum(axis=1)
    failed = by_least_squares(counts, range(21, 102, 5)) <= 0
    with pytest.warns(ULVWarning, match=f"no positive estimate for {failed.sum()} cell"):
        per_count = factors(counts) / counts.sum(axis=1)
    assert (per_count > 0).all()
    np.testing.assert_allclose(per_count[failed], np.median(per_count[~failed]))


def test_pools_that_are_mostly_zero_give_totals():
    with pytest.warns(ULVWarning, match="no positive estimate for 300 cell"):
        np.testing.assert_allclose(factors(np.eye(300), min_mean=0), 1)


@pytest.mark.parametrize(
    ("scale", "options", "message"),
    [
        (0.3, {}, "need raw counts"),
        (-1, {}, "negative"),
        (0, {}, "all zero"),
        (1, {"clusters": "clusters"}, "Did you mean 'cluster'"),
        (1, {"clusters": ["a", "b"]}, "name of a column"),
        (1, {"clusters": "barcode"}, "differs for every cell"),
        (1, {"clusters": "blank"}, "only missing"),
        (1, {"clusters": "cluster", "key_added": "cluster"}, "overwrite"),
        (1, {"pool_sizes": []}, "pool_sizes"),
        (1, {"pool_sizes": [5, 5]}, "repeats"),
        (1, {"min_mean": -1}, "min_mean"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(scale, options, message):
    adata = anndata.AnnData(poisson_counts() * scale)
    adata.obs = adata.obs.assign(cluster="a", barcode=range(adata.n_obs), blank=np.nan)
    before = adata.obs.copy()
    with pytest.raises((KeyError, TypeError, ValueError), match=message):
        pooling_size_factors(adata, **options)
    pd.testing.assert_frame_equal(adata.obs, before)
