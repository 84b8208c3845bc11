import math

import anndata
import numpy as np
import pytest
from scipy import sparse

from ulvpy._utils.messages import ULVWarning
from ulvpy.pp import clr


def by_definition(counts):
    rows = []
    for cell in counts.tolist():
        centre = math.prod(1 + count for count in cell) ** (1 / len(cell))
        rows.append([math.log(1 + count / centre) for count in cell])
    return np.array(rows)


@pytest.fixture
def counts():
    values = np.random.default_rng(0).negative_binomial(0.4, 0.05, (20, 7))
    values[:, 0] += 1
    return values


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32, np.float64])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array])
def test_values_follow_the_definition_in_the_same_storage(counts, storage, dtype):
    matrix = storage(counts.astype(dtype))
    adata = anndata.AnnData(matrix)
    assert clr(adata) is None
    assert type(adata.X) is type(matrix)
    assert adata.X.dtype == (np.float32 if dtype is np.float32 else np.float64)
    np.testing.assert_allclose(adata.to_df(), by_definition(counts), rtol=10 * np.finfo(adata.X.dtype).eps)


def test_duplicate_entries_are_summed_first():
    adata = anndata.AnnData(sparse.csr_matrix(([1, 2, 5], [1, 1, 0], [0, 3]), shape=(1, 3)))
    np.testing.assert_allclose(clr(adata, copy=True).to_df(), by_definition(np.array([[5, 3, 0]])))


@pytest.mark.parametrize(("key_added", "target"), [(None, "counts"), ("clr", "clr")])
def test_only_the_target_is_written(counts, key_added, target):
    adata = anndata.AnnData(np.ones(counts.shape), layers={"counts": counts.copy()})
    result = clr(adata, layer="counts", key_added=key_added, copy=True)
    np.testing.assert_allclose(result.layers[target], by_definition(counts))
    assert (result.X == 1).all()
    assert "clr" not in adata.layers
    np.testing.assert_array_equal(adata.layers["counts"], counts)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix])
def test_a_view_leaves_its_parent_alone(counts, storage):
    parent = anndata.AnnData(storage(counts))
    view = parent[:5]
    with pytest.warns(ULVWarning, match="was a view"):
        clr(view)
    np.testing.assert_allclose(view.to_df(), by_definition(counts[:5]))
    np.testing.assert_array_equal(parent.to_df(), counts)


def test_empty_cells_and_fractions_share_one_warning():
    values = np.array([[0, 0], [0.5, 2]])
    with pytest.warns(ULVWarning, match=r"(?s)such as 0\.5.*1 cell\(s\) have no counts") as caught:
        result = clr(anndata.AnnData(values), copy=True)
    assert len(caught) == 1
    np.testing.assert_allclose(result.X, by_definition(values))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[1, -1]], {}, "negative"),
        ([[1, np.nan]], {}, "NaN"),
        ([[1, np.inf]], {}, "infinite"),
        ([[]], {}, "0 features"),
        ([[1, 2]], {"layer": "counts"}, "not a layer"),
        ([[1, 2]], {"key_added": "a/b"}, "key_added"),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises((KeyError, ValueError), match=message):
        clr(anndata.AnnData(np.array(values)), **options)


def test_a_missing_or_backed_matrix_is_refused(counts, tmp_path):
    with pytest.raises(ValueError, match="X is None"):
        clr(anndata.AnnData(layers={"counts": counts}))
    anndata.AnnData(sparse.csr_matrix(counts)).write_h5ad(tmp_path / "counts.h5ad")
    backed = anndata.read_h5ad(tmp_path / "counts.h5ad", backed="r")
    with pytest.raises(TypeError, match="to_memory"):
        clr(backed)
    backed.file.close()
