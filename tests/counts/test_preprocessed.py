"""What users do before this step. The groups differ only in depth, so any discovery is a false one."""

import anndata
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

import ulvpy
from studies import KEY, assert_same, make_study, quiet, run

REAL = {"autism_pfc": ("individual", "cluster"), "kang_bcells": ("ind", "stim")}
only_simulated = pytest.mark.parametrize("null_study", ["simulated"], indirect=True)


@pytest.fixture(scope="module", params=["simulated", *REAL])
def null_study(request):
    if request.param == "simulated":
        adata = make_study({"control": range(5), "case": range(5, 10)}, genes=1000, depth=0.5)
    else:
        adata = _halved(request.getfixturevalue("shared"), request.param)
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1))
    return adata


def _halved(shared, name):
    """One kind of cell, with the subjects dealt into two groups, and one group thinned to half."""
    adata, (subject, kind), rng = (
        anndata.read_h5ad(shared / "data" / f"{name}.h5ad"),
        REAL[name],
        np.random.default_rng(0),
    )
    adata = adata[adata.obs[kind] == adata.obs[kind].value_counts().index[-1]]
    adata = adata[
        :, rng.choice(np.flatnonzero(np.ravel((adata.X > 0).mean(axis=0)) > 0.05), 1000, replace=False)
    ].copy()
    is_case = adata.obs[subject].isin(rng.permutation(adata.obs[subject].unique().tolist())[::2]).to_numpy()
    adata.obs["subject"], adata.obs["group"] = adata.obs[subject], np.where(is_case, "thinned", "control")
    counts = sparse.csr_matrix(adata.X).toarray().astype(int)
    adata.X = sparse.csr_matrix(rng.binomial(counts, np.where(is_case, 0.5, 1)[:, None]), dtype=np.float32)
    return adata


@pytest.fixture
def adata(null_study):
    return null_study.copy()


def quiet_run(adata, **options):
    with quiet():
        return run(adata, **options)


def logged(adata, **options):
    sc.pp.normalize_total(adata, **options)
    sc.pp.log1p(adata)
    return adata


def variable_genes(adata, n):
    dense = anndata.AnnData(logged(adata).X.toarray())  # scanpy takes seconds to compile its sparse path.
    sc.pp.highly_variable_genes(dense, n_top_genes=n)
    return adata[:, dense.var["highly_variable"].to_numpy()].copy()


def assert_calibrated(adata):
    rows = quiet_run(adata).dropna(subset="pvals")
    assert adata.uns[KEY]["params"]["depth_matched"]
    assert (rows["pvals"] < 0.05).mean() < 0.1
    assert rows["pi"].mean() == pytest.approx(0.5, abs=0.01)


def test_filtering(adata):
    sc.pp.filter_cells(adata, min_genes=20)
    sc.pp.filter_genes(adata, min_cells=adata.n_obs // 20)
    assert_calibrated(adata)


def test_variable_genes_kept_after_normalising(adata):
    kept = variable_genes(adata.copy(), 500)
    assert_calibrated(kept)
    np.testing.assert_allclose(quiet_run(kept)["pi"], quiet_run(adata[:, kept.var_names].copy())["pi"], atol=0.002)


@only_simulated
@pytest.mark.parametrize("n", [10, 30, 100])
def test_too_few_variable_genes(adata, n):
    kept = variable_genes(adata, n)
    with pytest.warns(ulvpy.ULVWarning, match="ranked as given.*(mask_var|Pass the counts)"):
        run(kept)


def test_highly_expressed_genes_excluded(adata):
    x = adata.X.toarray()
    x[::3, 0] = x[::3].sum(axis=1)
    adata.X = x
    sc.pp.filter_cells(adata, min_genes=50)
    expected = quiet_run(adata)
    assert_same(quiet_run(logged(adata, exclude_highly_expressed=True, max_fraction=0.1)), expected)


@only_simulated
@pytest.mark.parametrize("order", [1, -1])
def test_batches_with_different_totals(adata, order):
    expected, is_control = quiet_run(adata), adata.obs["group"] == "control"
    batches = [logged(adata[is_control].copy(), target_sum=1e4), logged(adata[~is_control].copy(), target_sum=1e6)]
    joined = anndata.concat(batches[::order])
    assert_same(quiet_run(joined, reference="control"), expected)


def regress_out(adata):
    x = np.column_stack([np.ones(adata.n_obs), adata.obs["total_counts"]])
    adata.X = logged(adata).X - x @ np.linalg.lstsq(x, adata.X, rcond=None)[0]


STEPS = {
    "scale": lambda adata: sc.pp.scale(logged(adata)),
    "scale without centring": lambda adata: sc.pp.scale(logged(adata), zero_center=False),
    "regress_out": regress_out,
    "pearson residuals": sc.experimental.pp.normalize_pearson_residuals,
}


@only_simulated
@pytest.mark.parametrize("step", STEPS)
def test_steps_that_lose_the_counts(adata, step):
    expected = quiet_run(adata)
    adata.layers["counts"], adata.raw = adata.X.copy(), logged(adata.copy())
    adata.X = adata.X.toarray()
    STEPS[step](adata)
    with pytest.warns(ulvpy.ULVWarning, match="ranked as given.*layer='counts' or use_raw=True"):
        run(adata)
    with pytest.raises(ValueError, match=r"Depth cannot be matched.*layer='counts'"):
        run(adata, match_depth=True)
    assert_same(quiet_run(adata, layer="counts"), expected)
    assert_same(quiet_run(adata[:, ::7].copy(), use_raw=True), expected)


def test_one_batch_scaled(adata):
    x = logged(adata).X.toarray()
    x[-40:] /= x.std(axis=0)
    adata.X = x
    with pytest.warns(ulvpy.ULVWarning, match="cells do not read back as counts.*Pass the counts"):
        run(adata)


def test_saving_and_reloading(adata, tmp_path):
    expected = quiet_run(adata)
    logged(adata).write_h5ad(tmp_path / "logged.h5ad")
    assert_same(quiet_run(anndata.read_h5ad(tmp_path / "logged.h5ad")), expected)
