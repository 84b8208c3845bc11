import gc
import os
import sys
from functools import cache
from pathlib import Path

import anndata
import pytest
from threadpoolctl import threadpool_limits

from studies import OF_SMALL_STUDIES, make_study
from ulvpy._cli import _run

os.environ["MPLBACKEND"] = "agg"
gc.set_threshold(50_000)  # This halves the time that the tests spend collecting garbage.


def pytest_configure(config):
    """Many tests use a tiny study, or rank raw counts. A warning of nothing else is no failure."""
    note = f"({'|'.join(OF_SMALL_STUDIES)}|match_depth=False ranks).*"
    config.addinivalue_line("filterwarnings", rf"ignore:({note}|(\n- {note})+)$:ulvpy.ULVWarning")


@pytest.fixture(scope="session", autouse=True)
def _after_the_imports():
    """The collector need not search the modules again, and on matrices so small the threads of BLAS only spin."""
    gc.freeze()
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder with the real data sets and the reference results."""
    folder = os.environ.get("ULVPY_TEST_DATA")
    if not folder:
        pytest.skip("ULVPY_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def real(shared):
    """Get a copy of one of the real data sets by its name. Each is read once."""
    read = cache(lambda name: anndata.read_h5ad(shared / "data" / f"{name}.h5ad"))
    return lambda name: read(name).copy()


@pytest.fixture
def mudata():
    """The mudata package. Release 0.4.1 cannot be imported beside anndata 0.14."""
    try:
        return pytest.importorskip("mudata")
    except TypeError as error:
        pytest.skip(f"mudata fails on import: {error}")


@pytest.fixture
def adata():
    """The clean input: counts of 4 + 4 subjects with 30 cells each."""
    return make_study()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _no_drawing(monkeypatch):
    """Drawing takes most of a run, so the tests of the table leave it to the others."""
    monkeypatch.setattr(_run, "write_volcano", lambda adata, path, *_: path.touch())
