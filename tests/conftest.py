import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder with the real data sets and the reference results."""
    folder = os.environ.get("ULVPY_TEST_DATA")
    if not folder:
        pytest.skip("ULVPY_TEST_DATA is not set")
    return Path(folder)
