"""Inputs that must give the same answer as the clean one."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import ulvpy
from cases import (
    DESIGNS,
    METHODS,
    THREE,
    UNPAIRED,
    both_functions,
    every_case,
    every_design,
    every_method,
    follow_ups,
    numbers,
    over,
)
from studies import KEY, assert_same, make_study, run, table, wide_indices


def not_canonical(x):
    """Each line reversed, with every count cut in two entries, some of them zero."""
    order = np.lexsort((-x.indices, np.repeat(np.arange(len(x.indptr) - 1), np.diff(x.indptr))))
    halves = np.column_stack([x.data[order] // 2, x.data[order] - x.data[order] // 2]).ravel()
    return type(x)((halves, np.repeat(x.indices[order], 2), x.indptr * 2), x.shape)


STORAGE = {
    "dense": lambda x: x.toarray(),
    "fortran": lambda x: np.asfortranarray(x.toarray(), np.float64),
    "float16": lambda x: x.toarray().astype(np.float16),
    "big-endian": lambda x: x.toarray().astype(">i4"),
    "csc": lambda x: x.tocsc(),
    "csr_array uint8": lambda x: sparse.csr_array(x).astype(np.uint8),
    "csc_array int64": lambda x: sparse.csc_array(x).astype(np.int64),
    "wide indices": wide_indices,
    "csr not canonical": not_canonical,
    "csc not canonical": lambda x: not_canonical(x.tocsc()),
}


@pytest.fixture(scope="module")
def from_csr():
    return {match_depth: run(make_study(), match_depth=match_depth) for match_depth in (None, False)}


@pytest.mark.parametrize("match_depth", [None, False])
@pytest.mark.parametrize("storage", STORAGE)
def test_storage(adata, from_csr, storage, match_depth):
    adata.X = STORAGE[storage](adata.X)
    given = adata.X.copy()
    assert_same(run(adata, match_depth=match_depth), from_csr[match_depth])
    if sparse.issparse(given):
        np.testing.assert_array_equal(adata.X.indices, given.indices)


def test_float64_is_not_narrowed(adata, from_csr):
    adata.X = 1 + adata.X.toarray().astype(float) * 1e-12
    np.testing.assert_allclose(run(adata)["pi"], from_csr[False]["pi"])


@every_method
def test_a_shuffled_view_of_a_log_normalised_layer(case):
    adata, rng, expected = case.study(), np.random.default_rng(0), case.reference_table()
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    adata.layers["signal"], adata.X = adata.X.tocsc(), rng.normal(size=adata.shape)
    view = adata[rng.permutation(adata.n_obs), rng.permutation(adata.n_vars)]
    rows = case.run(view, layer="signal", n_jobs=1)
    assert_same(rows.sort_index(kind="stable"), expected.sort_index(kind="stable"), rtol=1e-4)
    assert KEY not in adata.uns
    assert list(view.varm[KEY].index) == list(view.var_names)


@both_functions
@pytest.mark.parametrize("base", [1, None, 2])
def test_normalised_counts(case, base):
    adata = case.study()
    sc.pp.normalize_total(adata)
    if base != 1:
        sc.pp.log1p(adata, base=base)
        del adata.uns["log1p"]
    assert_same(case.run(adata), case.reference_table())


@every_design
def test_unused_categories(case):
    adata = case.study()
    for name in ("group", "subject", "sex", "kind"):
        column = adata.obs[name].astype("category")
        adata.obs[name] = column.cat.set_categories(["unused", *column.cat.categories])
    assert_same(case.run(adata, "sex"), case.reference_table(None, "sex"))


CODINGS = ["int64", "float32", "bool", "str", "category", "object", "Int8", "Float64", "boolean", "string"]
CODINGS += ["int64[pyarrow]", "bool[pyarrow]", "string[pyarrow]"]


@pytest.mark.parametrize("dtype", CODINGS)
def test_coded_groups(dtype):
    if "pyarrow" in dtype:
        pytest.importorskip("pyarrow")
    case = UNPAIRED
    adata = case.study()
    adata.obs["group"] = (adata.obs["group"] == "case").astype(int).astype(dtype)
    for reference in (0, "0"):
        assert_same(numbers(case.run(adata, reference=reference, groups=1)), numbers(case.reference_table()))


def test_doses_as_labels(adata):
    expected = run(adata)
    adata.obs["group"] = np.where(adata.obs["group"] == "case", 0.3, 0.1).astype(np.float32)
    rows = run(adata, reference=0.1)
    assert set(rows["group"]) == {"0.3"}
    assert_same(numbers(rows), numbers(expected))


@both_functions
@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_extension_dtypes_and_numbers_as_labels(case, backend):
    if backend == "pyarrow":
        pytest.importorskip("pyarrow")
    clean, adata = case.study(), case.study()
    obs = adata.obs
    obs["group"], obs["subject"] = obs["group"].cat.codes, obs["subject"].str[1:].astype(int) + 100
    obs["sex"], obs["total_counts"] = obs["sex"].astype(str), np.ravel(adata.X.sum(axis=1))
    adata.obs = obs.convert_dtypes(dtype_backend=backend)
    adata.var["all"] = pd.Series(True, adata.var_names).convert_dtypes(dtype_backend=backend)
    rows = case.run(adata, ["age", "sex"], mask_var="all")
    expected = case.reference_table(clean, ["age", "sex"])
    np.testing.assert_allclose(np.sort(rows["pvals"]), np.sort(expected["pvals"]), rtol=1e-6)
    for found, wanted in zip(follow_ups(adata), follow_ups(clean), strict=True):
        assert found.shape == wanted.shape


@both_functions
def test_awkward_names(case):
    adata = case.study()
    names = {"control": "R_bleo", "mild": "Größe", "case": "CD4+/CD8"}
    adata.obs["cell state (v2)"] = adata.obs.pop("group").cat.rename_categories(names)
    adata.obs["Spender/in"] = adata.obs.pop("subject")
    rows, expected = case.run(adata, (), "cell state (v2)", "Spender/in"), case.reference_table()
    for name in ("pi", "pvals"):
        np.testing.assert_allclose(np.sort(rows[name]), np.sort(expected[name]))


@over(*(case for case in METHODS if case.method != "closed_form"))
def test_a_bare_covariate_in_other_units(case):
    adata, columns = case.study(), ["pi", "se", "pvals"]
    expected = case.reference_table(None, ["age"])[columns]
    for name, age in (("age (y)", adata.obs["age"] + 1e6), ("Größe", adata.obs["age"] * 1e6)):
        adata.obs[name] = age
        assert_same(case.run(adata, name)[columns], expected, rtol=1e-4)


def test_one_group_as_a_bare_string():
    case = THREE
    assert_same(case.run(case.study(), groups="case"), case.run(case.study(), groups=["case"]))


@every_method
def test_the_reference_swapped(case):
    adata, expected = case.study(), case.reference_table()
    if case.design == "formula":
        rows = case.run(adata, reference={"group": "case"})
    elif case.design == "rest":
        rows = case.run(adata[adata.obs["group"] != "mild"].copy())
        rows, expected = rows[rows["group"] == "control"], rows[rows["group"] == "case"]
    else:
        rows = case.run(adata, reference="case")
        rows, expected = rows[rows["group"] == "control"], expected[expected["group"] == "case"]
    np.testing.assert_allclose(rows["pi"], 1 - expected["pi"], atol=1e-6)
    np.testing.assert_allclose(rows["pvals"], expected["pvals"], rtol=1e-3)


def test_a_level_named_rest():
    adata = make_study({"rest": range(3), "a": range(3, 6), "b": range(6, 9)}, genes=80)
    expected = run(adata)
    assert ulvpy.get.pairwise_pi(adata, "g0", "a").shape == (3, 3)
    with pytest.warns(ulvpy.ULVWarning, match="taken as the level"):
        assert_same(run(adata, reference="rest"), expected)


def test_calls_from_threads():
    def call(case):
        adata = case.study()
        case.call(adata, n_jobs=2)
        return table(adata)

    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(call, DESIGNS))
    for case, rows in zip(DESIGNS, found, strict=True):
        pd.testing.assert_frame_equal(rows, case.reference_table(), check_exact=True)


FORK = """
import multiprocessing
from studies import make_study, run

def pvals():
    return run(make_study(), n_jobs=2)["pvals"].tolist()

before = pvals()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(pvals).get(300) == before
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_call_after_a_fork():
    done = subprocess.run([sys.executable, "-c", FORK], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.filterwarnings("ignore::FutureWarning:mudata", "ignore:The inplace keyword in DataFrame.drop")
def test_a_modality_of_a_mudata(adata, mudata):
    protein = adata[:, :20].copy()
    protein.var_names = [f"p{i}" for i in range(20)]
    protein.X = np.arcsinh(protein.X.toarray() + np.random.default_rng(0).random(protein.shape))
    expected = run(protein.copy())
    both = mudata.MuData({"rna": adata, "prot": protein})
    ulvpy.tl.rank_genes_ulv(both["prot"], "group", "subject")
    assert_same(run(both["prot"]), expected)
    assert KEY in both["prot"].uns
    assert KEY not in both["rna"].uns
    with pytest.raises(TypeError, match=r"mdata\[name\].*'rna', 'prot'"):
        run(both)


@every_case
def test_the_clean_input_gives_a_whole_result_and_nothing_else_is_changed(case):
    adata = case.study()
    given, random_state = adata.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    with np.errstate(all="raise"):
        rows = case.run(adata, n_jobs=1)
        assert set(np.geterr().values()) == {"raise"}
    np.testing.assert_array_equal(np.random.get_state()[1], random_state)  # noqa: NPY002
    np.testing.assert_array_equal(adata.X.data, given.X.data)
    pd.testing.assert_frame_equal(adata.obs, given.obs)
    pd.testing.assert_frame_equal(adata.var, given.var)
    assert list(adata.uns) == list(adata.varm) == [KEY]
    assert (rows["status"] == "tested").all()
    assert rows["pvals"].between(0, 1, inclusive="right").all()
    assert all(part.size and np.isfinite(part).all() for part in follow_ups(adata))
