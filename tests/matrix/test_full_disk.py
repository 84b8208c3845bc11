"""A temporary file that finds no room gives an error that says what to do."""

import os
import re
import sys
import tempfile
from contextlib import contextmanager

import anndata
import numpy as np
import pytest

from studies import make_study, run, table
from ulvpy._matrix import _base
from ulvpy._utils import scratch

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and counts of blocks")


@pytest.fixture(params=["reserved", "filled with zeros"])
def _large_sums(request, monkeypatch):
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 20_000)
    monkeypatch.setattr(scratch, "_BYTES_PER_WRITE", 7000)
    if request.param != "reserved":
        monkeypatch.delattr(os, "posix_fallocate", raising=False)


@contextmanager
def room_for(size):
    """Let no file of this process grow past a size."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@posix
@pytest.mark.usefixtures("_large_sums")
def test_a_mapped_file_has_no_holes_for_a_full_disk_to_refuse(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open(tmp_path / "sums", "w+b"))  # noqa: SIM115
    assert not scratch.zeros((250_000,), np.dtype(float)).any()
    assert (tmp_path / "sums").stat().st_blocks * 512 >= 2_000_000


@posix
@pytest.mark.usefixtures("_large_sums")
def test_sums_that_find_no_room():
    with pytest.raises(OSError, match=r"about 1\.6 GB.*set TMPDIR") as raised, room_for(10_000):
        scratch.zeros((200, 1_000_000), np.dtype(float))
    assert tempfile.gettempdir() in str(raised.value)


@posix
@pytest.mark.parametrize("share_that_fits", [0.1, 0.99])
def test_a_regrouped_copy_that_finds_no_room(tmp_path, monkeypatch, share_that_fits):
    monkeypatch.setattr(_base, "BLOCK_VALUES", 50_000)
    adata = make_study(cells=200)
    adata.X = adata.X.tocsc()
    adata.write_h5ad(tmp_path / "data.h5ad")
    backed, size = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r"), 8 * adata.X.nnz
    earlier = run(backed)
    with pytest.raises(OSError, match="set TMPDIR") as raised, room_for(int(share_that_fits * size)):
        run(backed, "age")
    assert float(re.search(r"about (\S+) MB", str(raised.value))[1]) == pytest.approx(size / 1e6, rel=0.15)
    assert table(backed).equals(earlier)
    backed.file.close()
