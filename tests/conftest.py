import os
import sys
from pathlib import Path

import anndata
import pytest

from studies import make_study

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session")
def shared():
    """The folder with the real data sets and the reference results."""
    folder = os.environ.get("ULVPY_TEST_DATA")
    if not folder:
        pytest.skip("ULVPY_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture
def real(shared):
    """Read one of the real data sets by its name."""
    return lambda name: anndata.read_h5ad(shared / "data" / f"{name}.h5ad")


@pytest.fixture
def adata():
    """The clean input: counts of 4 + 4 subjects with 30 cells each."""
    return make_study()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
