import base64
import hashlib
import shutil
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import anndata
import pandas as pd
import pytest
import scanpy as sc

from ulvpy.datasets import _covid_cd8, _kang_bcells, covid_cd8, kang_bcells

FILE_NAME = "example_data.rda"

# The published file's structure, saved by R:
#   cells <- c("c1", "c2", "c3")
#   example_data <- list(
#     count_matrix = matrix(c(1, 0, 0, 5, 3, 6), 2, dimnames = list(c("g1", "g2"), cells)),
#     metadata = data.frame(donor = c("b", "a", "b"), age_yr = c(40, 31, 40), row.names = cells))
TINY_RDA = base64.b64decode(
    "H4sIAAAAAAAAA41RwQ7BQBAdu63QIBIOfoKEXtw4ND5ASNya0S6R2Fa2Ffy1L8BUd6saB5t039t5M29ntktv4zobBwA4WIwBt4mC"
    "vV4thlOgCB1qYEGTsCWuKE9H4YeYIgDrUYx01iGsz+7wc837GhsaB0b58ubhQRK0c8v3xyspDUqJUIqEuL4aum/MdbYfF2yiNW4i"
    "QaEFk4K5tD8oqexmKmpbQ/ATAchm5XNPzzLT6P2cyTbdlru0wziKlT7UcS/8m6rWBUdMTJ0JOtmjj3aKLCvpTRVfRuWr/ho6s7Ce"
    "leZaQXyOUl9iqg5X8+xSpJj/8awOHi8hRKAOMgIAAA=="
)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and a download address on a loopback port that refuses connections."""
    folder = tmp_path / "cache"
    previous, sc.settings.datasetdir = sc.settings.datasetdir, folder
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setattr(_covid_cd8, "_URL", f"{address}/{FILE_NAME}")
        monkeypatch.setattr(_kang_bcells, "_URL", f"{address}/Bcells_sce.rda")
        yield folder
    sc.settings.datasetdir = previous


@pytest.fixture
def published(cache, tmp_path, monkeypatch):
    """A tiny file that a loopback server offers in place of the published one."""
    path = tmp_path / "served" / FILE_NAME
    path.parent.mkdir()
    path.write_bytes(TINY_RDA)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=path.parent)) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setattr(_covid_cd8, "_URL", f"http://127.0.0.1:{server.server_port}/{FILE_NAME}")
        monkeypatch.setattr(_covid_cd8, "_SHA256", hashlib.sha256(path.read_bytes()).hexdigest())
        yield path
        server.shutdown()
        thread.join()


@pytest.mark.slow
def test_the_published_file_loads_from_the_cache(shared, cache):
    cache.mkdir()
    shutil.copy(shared / "data" / FILE_NAME, cache)
    adata, expected = covid_cd8(), anndata.read_h5ad(shared / "data" / "covid_cd8.h5ad")
    assert (adata.X.format, adata.X.dtype) == (expected.X.format, expected.X.dtype)
    pd.testing.assert_frame_equal(adata.to_df(), expected.to_df())
    pd.testing.assert_frame_equal(adata.obs, expected.obs)


@pytest.mark.slow
def test_the_b_cells_load_from_the_cache_without_their_doublets(shared, cache, tmp_path):
    cache.mkdir()
    shutil.copy(shared / "data" / "Bcells_sce.rda", cache)
    adata, expected = kang_bcells(), anndata.read_h5ad(shared / "data" / "kang_bcells.h5ad")
    assert (adata.shape, adata.X.format, adata.X.dtype) == ((2573, 7661), "csr", expected.X.dtype)
    assert (adata.X != expected.X).nnz == 0
    assert adata.obs.to_dict() == expected.obs[["ind", "stim", "cluster", "cell", "multiplets"]].to_dict()
    assert adata.var.to_dict() == expected.var.to_dict()
    assert adata.obs["stim"].cat.categories.tolist() == ["ctrl", "stim"]
    adata.write_h5ad(tmp_path / "saved.h5ad")
    pd.testing.assert_frame_equal(anndata.read_h5ad(tmp_path / "saved.h5ad").obs, adata.obs)


def test_the_file_is_downloaded_once(published, cache, tmp_path):
    adata = covid_cd8()
    assert adata.to_df().to_dict("index") == {
        "c1": {"g1": 1, "g2": 0},
        "c2": {"g1": 0, "g2": 5},
        "c3": {"g1": 3, "g2": 6},
    }
    assert adata.obs.to_dict("list") == {"donor": ["b", "a", "b"], "age_yr": [40, 31, 40]}
    assert (cache / FILE_NAME).read_bytes() == published.read_bytes()
    published.unlink()
    covid_cd8().write_h5ad(tmp_path / "saved.h5ad")
    pd.testing.assert_frame_equal(anndata.read_h5ad(tmp_path / "saved.h5ad").obs, adata.obs)


def test_a_damaged_cache_is_downloaded_again(published, cache):
    cache.mkdir()
    (cache / FILE_NAME).write_bytes(b"damaged")
    assert covid_cd8().shape == (3, 2)


@pytest.mark.parametrize("load", [covid_cd8, kang_bcells])
def test_a_wrong_checksum_is_refused_and_not_cached(load, published, cache, monkeypatch):
    monkeypatch.setattr(_kang_bcells, "_URL", _covid_cd8._URL)
    published.write_bytes(b"another file")
    with pytest.raises(OSError, match="wrong SHA-256"):
        load()
    assert not list(cache.iterdir())


def test_a_missing_file_is_reported(published):
    published.unlink()
    with pytest.raises(OSError, match=r"Could not download.*HTTPError"):
        covid_cd8()


@pytest.mark.parametrize(("load", "name"), [(covid_cd8, FILE_NAME), (kang_bcells, "Bcells_sce.rda")])
def test_no_connection_says_where_to_put_the_file(load, name, cache):
    with pytest.raises(OSError, match="Could not download") as caught:
        load()
    assert str(cache / name) in str(caught.value)


def test_a_malformed_address_is_not_taken_for_a_wrong_checksum(monkeypatch):
    monkeypatch.setattr(_covid_cd8, "_URL", f"http://127.0.0.1:port/{FILE_NAME}")
    with pytest.raises(OSError, match=r"Could not download.*InvalidURL"):
        covid_cd8()


def test_a_damaged_cache_without_a_connection_is_named(cache):
    cache.mkdir()
    (cache / FILE_NAME).write_bytes(b"damaged")
    with pytest.raises(OSError, match="is damaged"):
        covid_cd8()
