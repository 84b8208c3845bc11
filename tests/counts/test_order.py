"""What the values are taken for does not depend on the order of the cells or the genes, or on their storage."""

from contextlib import closing

import anndata
import dask.array as da
import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from recognition import evidence, recognised
from studies import KEY, assert_same, make_study, null_study, run, with_values
from ulvpy._matrix import _base


def counts(cells=80, genes=300):
    return make_study(cells=cells, genes=genes, depth=0.4).X.toarray().astype(float)


def lowered(x, rng, share=1.0):
    return x * np.where(rng.random(x.shape) < share, rng.uniform(0.8, 1, x.shape), 1)


def logged(x, total=1e4):
    return np.log1p(x / x.sum(axis=1, keepdims=True) * total)


def test_a_few_tested_cells_among_many_are_matched_in_any_order():
    tested = with_values(make_study(cells=20, depth=0.4), lowered)
    others = tested[np.resize(np.arange(tested.n_obs), 49 * tested.n_obs)]
    obs = others.obs.assign(group="other", subject="another").set_axis([f"o{i}" for i in range(others.n_obs)])
    adata = anndata.concat([tested, anndata.AnnData(others.X, obs, others.var)])
    expected = run(tested)
    for seed in range(6):
        shuffled = adata[np.random.default_rng(seed).permutation(adata.n_obs)].copy()
        rows = run(shuffled, groups="case", reference="control")
        assert shuffled.uns[KEY]["params"]["values"] == "fractional counts"
        assert_same(rows[["pi", "pvals"]], expected[["pi", "pvals"]], rtol=1e-5)


BORDERLINE = {
    "two in five lowered": lambda x, rng: lowered(x, rng, 0.4),
    "counts, then logarithms": lambda x, rng: np.vstack([x[:320], logged(x[320:])]),
    "counts, then measurements": lambda x, rng: np.vstack([x[:320], x[320:] * rng.uniform(0.5, 1.5, x[320:].shape)]),
    "few negative values": lambda x, rng: np.where(rng.random(x.shape) < 0.0005, -1, x),
    "one large value": lambda x, rng: np.vstack([logged(x[1:]) * rng.uniform(0.5, 1.5, x[1:].shape), 30.3 * x[:1]]),
}


@pytest.mark.parametrize("kind", BORDERLINE)
def test_values_on_the_edge_of_a_rule_are_read_alike_in_any_order(kind):
    rng = np.random.default_rng(0)
    x = BORDERLINE[kind](counts(), rng)
    orders = [x, x[::-1], *(x[rng.permutation(len(x))][:, rng.permutation(x.shape[1])] for _ in range(2))]
    assert len({recognised(order) for order in orders}) == 1


def test_a_batch_of_counts_does_not_vouch_for_one_of_measurements():
    rng, x = np.random.default_rng(0), counts()
    x[280:] *= rng.uniform(0.5, 1.5, x[280:].shape)
    assert "not" in recognised(rng.permutation(x)).why_not


def test_batches_that_were_normalised_to_their_own_totals_are_recovered():
    adata = with_values(null_study(), lowered)
    expected = run(adata)
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1))
    medians = adata.obs.groupby("subject", observed=True)["total_counts"].transform("median").to_numpy()
    assert run(with_values(adata, lambda x, rng: logged(x, medians[:, None])))["scores"].corr(expected["scores"]) > 0.99


def on_disk(x, file):
    anndata.io.write_elem(file, "x", x)
    return anndata.io.sparse_dataset(file["x"]) if sparse.issparse(x) else file["x"]


STORAGES = {
    "float32": lambda x, file: x.astype(np.float32),
    "csr": lambda x, file: sparse.csr_array(x),
    "csc": lambda x, file: sparse.csc_matrix(x),
    "backed dense": on_disk,
    "backed csr": lambda x, file: on_disk(sparse.csr_matrix(x), file),
    "backed csc": lambda x, file: on_disk(sparse.csc_matrix(x), file),
    "dask dense": lambda x, file: da.from_array(x, ((100, 0, 540), (40, 0, 20))),
    "dask csr": lambda x, file: da.from_array(sparse.csr_matrix(x), (70, -1)),
    "dask csc": lambda x, file: da.from_array(sparse.csc_matrix(x), (-1, 25)),
}


@pytest.mark.parametrize("storage", STORAGES)
def test_every_storage_and_order_shows_the_same_cells(storage, tmp_path, monkeypatch):
    monkeypatch.setattr(_base, "BLOCK_VALUES", 5000)
    rng = np.random.default_rng(0)
    x = lowered(counts(genes=60), rng).astype(np.float32).astype(float)
    used, cells, genes = rng.random(len(x)) < 0.7, rng.permutation(len(x)), rng.permutation(x.shape[1])
    expected = evidence(x, used).few
    with h5py.File(tmp_path / "x.h5", "w") as file:
        stored = evidence(STORAGES[storage](x[cells][:, genes], file), used[cells])
        with closing(stored.reader.matrix):
            seen = stored.few
    assert_array_equal(np.sort(cells[seen.positions]), expected.positions)
    assert_array_equal(seen.rows.toarray(), x[cells[seen.positions]][:, genes])


@pytest.mark.parametrize("change", [np.asarray, np.log1p, logged, lambda x: x - x.mean(axis=0)])
def test_the_usual_values_are_told_without_a_pass(change, monkeypatch):
    monkeypatch.setattr("ulvpy._counts.recognise._evidence.value_digests", lambda *_: pytest.fail("All were read."))
    x = change(counts())
    assert len(evidence(x).few.positions) == 256
