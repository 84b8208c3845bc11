"""Backed files and Dask arrays give what memory gives."""

import os
import signal
import threading
from itertools import product

import anndata
import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import ulvpy
from studies import assert_same, made_once, make_study, run, table
from ulvpy._matrix import _base, _dask, _disk, _transpose
from ulvpy._utils import threads as _threads

FORMATS = {"csr": sparse.csr_matrix, "csc": sparse.csc_matrix, "dense": lambda x: x.toarray()}
CALLS = {"matched": {"covariates": "age"}, "as given": {"method": "reml", "match_depth": False}}

pytestmark = pytest.mark.filterwarnings("ignore:.*zarr.*:UserWarning", "ignore::zarr.errors.ZarrUserWarning")


@made_once
def mixed_cells():
    """Log-normalised cells in mixed order."""
    adata = make_study(cells=60, changed=20)
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    adata.X = sparse.csr_matrix(np.log1p(adata.X.toarray() / np.asarray(adata.X.sum(axis=1)) * 1e4))
    adata.obs["type"] = np.resize(["x", "y"], adata.n_obs)
    return adata


@pytest.fixture
def study(monkeypatch):
    """Those cells, with blocks so small that they take many."""
    monkeypatch.setattr(_base, "BLOCK_VALUES", 9000)
    monkeypatch.setattr(_base, "_ROWS_PER_READ", 8)
    return mixed_cells()


@pytest.fixture(scope="module")
def from_one_block():
    """Each call's table and one gene's PI, from memory."""
    adata = mixed_cells()
    return {
        name: (run(adata, split_by="type", **options), ulvpy.get.pairwise_pi(adata, "g3", split="y"))
        for name, options in CALLS.items()
    }


def opened(adata, folder, layout, how):
    adata = adata.copy()
    adata.X = FORMATS[layout](adata.X)
    if how == "memory":
        return adata
    if how == "lazy zarr":
        adata.write_zarr(folder / "data.zarr")
        return anndata.experimental.read_lazy(folder / "data.zarr")
    adata.write_h5ad(folder / "data.h5ad")
    if how == "lazy h5ad":
        return anndata.experimental.read_lazy(folder / "data.h5ad")
    if how == "chunked":
        adata.X = da.from_array(adata.X, chunks={"csr": (50, -1), "csc": (-1, 40), "dense": (70, 110)}[layout])
        return adata
    return anndata.read_h5ad(folder / "data.h5ad", backed="r")


@pytest.mark.slow
# read_lazy gives a Dask array from either kind of file, so each layout needs only one.
@pytest.mark.parametrize(
    ("layout", "how"),
    [
        *product(FORMATS, ["memory", "backed", "chunked"]),
        ("csr", "lazy zarr"),
        ("csc", "lazy h5ad"),
        ("dense", "lazy h5ad"),
    ],
)
def test_every_storage_gives_the_same_result(study, from_one_block, tmp_path, layout, how):
    stored = opened(study, tmp_path, layout, how)
    for name, (rows, pi) in from_one_block.items():
        assert_same(run(stored, split_by="type", **CALLS[name]), rows, rtol=1e-6)
        assert_same(ulvpy.get.pairwise_pi(stored, "g3", split="y"), pi)


@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_cuts_across_the_stored_axis_equal_scipys_even_with_gaps(seed, n_threads, monkeypatch):
    monkeypatch.setattr(_transpose, "_NEW_LINES_PER_CUT", 4)
    rng = np.random.default_rng(seed)
    lines = sparse.csr_matrix(rng.poisson(0.4, (2 + 9 * seed, 60)).astype(np.float32))
    ranges = np.sort(rng.integers(61, size=10)).reshape(5, 2).tolist()
    with _threads.open_threads(n_threads) as threads:
        blocks = list(_transpose.transposed(lines, ranges, threads))
    for block, (start, stop) in zip(blocks, ranges, strict=True):
        assert np.array_equal(block.to_sparse().toarray(), lines.toarray()[:, start:stop].T)


def test_a_result_opens_under_read_lazy(study, tmp_path):
    expected = run(study)
    lazy = opened(study, tmp_path, "csr", "lazy h5ad")
    assert_same(table(lazy), expected)
    assert ulvpy.get.latent_levels(lazy).shape == (8, 300)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_the_default_reads_a_file_a_fixed_number_of_times(study, tmp_path, monkeypatch, layout):
    read, lines = [], _disk.DiskMatrix._lines
    monkeypatch.setattr(_disk.DiskMatrix, "_lines", lambda *args: read.append(lines(*args)) or read[-1])
    run(opened(study, tmp_path, layout, "backed"), split_by="type")
    assert len(read) > 10
    assert sum(block.nnz for block in read) < 2.6 * study.X.nnz


@pytest.mark.parametrize("options", CALLS.values())
def test_the_thread_count_changes_no_bit(options):
    adata = make_study(cells=700, genes=700)
    assert run(adata, n_jobs=1, **options).equals(run(adata, n_jobs=3, **options))


def test_ctrl_c_stops_the_call_and_leaves_the_earlier_result(study, monkeypatch):
    before, calls, add = run(study), [], _base.tasks_by_sample

    def interrupted(*args):
        calls.append(args)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return add(*args)

    study.X = study.X.tocsc()
    monkeypatch.setattr("ulvpy._counts._thinning.tasks_by_sample", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(study, "age")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(calls) == 3
    assert table(study).equals(before)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ulvpy")]


def test_only_a_long_run_shows_progress(study, monkeypatch, capsys):
    study.X = study.X.toarray()
    monkeypatch.setattr(_threads, "QUIET_SECONDS", 1e9)
    run(study)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(_threads, "QUIET_SECONDS", 0)
    run(study)
    assert "Matching depth" in capsys.readouterr().err


def die_once(marker):
    """The class is local, so that it travels to the workers by value."""
    from distributed import WorkerPlugin

    class DieOnce(WorkerPlugin):
        """Kills the first worker that starts on its second sum, when it holds a result that is still needed."""

        def __init__(self, marker):
            self.marker, self.sums = marker, 0

        def transition(self, key, start, finish, **_):
            self.sums += finish == "executing" and str(key).startswith(_dask._sum.__name__)
            if self.sums > 1:
                try:
                    self.marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    return DieOnce(marker)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_same_result_even_when_a_worker_dies(study, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster  # The import is slow, and no other test needs it.

    expected = {name: run(study, **options) for name, options in CALLS.items()}
    study.write_h5ad(tmp_path / "data.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "data.h5ad")
    lazy.X = lazy.X.rechunk((40, -1))
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", local_directory=tmp_path
    )
    with cluster, Client(cluster) as client:
        for name, options in CALLS.items():
            assert_same(run(lazy, **options), expected[name], rtol=1e-6)
        monkeypatch.setattr(_dask.DaskMatrix, "blocks", lambda *_: pytest.fail("The matrix reached the client."))
        client.register_plugin(die_once(tmp_path / "died"))
        assert_same(run(lazy, **CALLS["matched"]), expected["matched"], rtol=1e-6)
        assert (tmp_path / "died").exists()
