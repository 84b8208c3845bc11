"""Damaged matrices are refused, and unusual Dask arrays give what memory gives."""

import anndata
import dask
import dask.array as da
import h5py
import numpy as np
import pytest
from scipy import sparse

from studies import assert_same, make_study, quiet, run
from ulvpy._counts import Encoding
from ulvpy._counts._tally import Tally
from ulvpy._matrix import _base, open_matrix


@pytest.mark.parametrize("index", [303, 2**30, -1])
@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("where", ["memory", "file"])
def test_an_index_outside_the_matrix_is_refused(adata, index, layout, where, tmp_path):
    adata.X = adata.X.asformat(layout)
    if where == "memory":
        adata.X.indices[-1] = index
    else:
        adata.write_h5ad(tmp_path / "damaged.h5ad")
        with h5py.File(tmp_path / "damaged.h5ad", "r+") as file:
            file["X/indices"][-1] = index
        adata = anndata.read_h5ad(tmp_path / "damaged.h5ad", backed="r")
    with pytest.raises(ValueError, match=f"damaged: it holds the index {index:,}"):
        run(adata)


def test_pointers_that_go_backwards_are_refused(adata):
    adata.X.indptr[5] = adata.X.nnz + 7
    with pytest.raises(ValueError, match="damaged: its indptr"):
        run(adata)


def from_chunks(chunks, axis=0):
    meta = sparse.csr_matrix((0, 0), dtype=np.float32)
    return da.concatenate([da.from_delayed(chunk(), shape, np.float32, meta) for chunk, shape in chunks], axis)


@pytest.mark.parametrize("match_depth", [None, False])
def test_chunks_of_mixed_kinds(adata, match_depth):
    expected = run(adata, match_depth=match_depth)
    kinds = [sparse.coo_matrix, sparse.csc_array, lambda x: x.toarray(), sparse.csr_matrix]
    parts = [kind(adata.X[60 * k : 60 * k + 60]) for k, kind in enumerate(kinds)]
    adata.X = from_chunks([(lambda part=part: dask.delayed(part, traverse=False), part.shape) for part in parts])
    assert_same(run(adata, match_depth=match_depth), expected)


def test_a_masked_array_keeps_its_mask(adata):
    values = np.ma.masked_array(adata.X.toarray(), np.arange(240 * 300).reshape(240, 300) == 7)
    adata.X = da.from_array(values, chunks=(100, -1), asarray=False)
    with quiet():
        assert run(adata).loc["g7", "status"] == "not_finite"


@pytest.mark.parametrize("cells", [30, 300])
def test_column_chunks_are_computed_a_fixed_number_of_times(cells, monkeypatch):
    monkeypatch.setattr(_base, "BLOCK_VALUES", 9000)
    adata, computed = make_study(cells=cells), []
    expected, columns = run(adata), adata.X.tocsc()

    def chunk(first):
        computed.append(first)
        return columns[:, first : first + 50]

    adata.X = from_chunks([(lambda k=k: dask.delayed(chunk)(k), (adata.n_obs, 50)) for k in range(0, 300, 50)], axis=1)
    assert_same(run(adata), expected)
    assert max(map(computed.count, computed)) <= 3


def test_an_empty_first_chunk_does_not_make_one_task(adata, monkeypatch):
    monkeypatch.setattr(_base, "BLOCK_VALUES", 9000)
    adata.X.data[: adata.X.indptr[40]] = 0
    adata.X.eliminate_zeros()
    assert len(open_matrix(da.from_array(adata.X, chunks=(40, -1))).ranges(0)) >= 4


def test_a_task_holds_sums_for_its_own_samples_only():
    job = Tally(np.arange(2000), Encoding(), np.zeros(100, bool))
    assert job.only_for(np.array([5, 1700])).start().shape == (2, 100)
