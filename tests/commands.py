"""Shorthands for running the command on a saved study, and for reading what it wrote."""

import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ulvpy
from studies import quiet
from ulvpy._cli import main

DESIGN = ["data.h5ad", "--groupby", "group", "--sample-key", "subject"]
OUT = Path("ulvpy-results")
NUMBERS = ["pi", "pvals", "pvals_adj", "logfoldchanges"]


tables_only = pytest.mark.usefixtures("_no_drawing")


def save(adata, path="data.h5ad"):
    with warnings.catch_warnings(action="ignore"), anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(path, convert_strings_to_categoricals=False)


def written(folder=OUT):
    labels = dict.fromkeys(["split", "group", "reference", "names"], str)
    return pd.read_csv(Path(folder, "results.csv"), dtype=labels)


def command(adata, *flags):
    save(adata)
    assert main([*DESIGN, *flags]) == 0
    return written().set_index("names")


def in_python(adata, **options):
    with quiet():
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject", **options)
    return ulvpy.get.rank_genes_ulv_df(adata).set_index("names")


def assert_agree(found, expected, rtol=1e-6):
    assert sorted(found.index) == sorted(expected.index)
    np.testing.assert_allclose(found.loc[expected.index, NUMBERS], expected[NUMBERS], rtol=rtol, atol=1e-9)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refusal(capsys, arguments, status=1):
    """The one line of a run that must fail and change nothing."""
    before = contents()
    capsys.readouterr()
    assert main(arguments) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ulvpy: error: ")
    assert contents() == before
    return line


def with_x(change):
    def edit(adata):
        adata.X = change(sparse.csr_matrix(adata.X).toarray())
        return adata

    return edit


def put(where, value):
    def change(x):
        x[where] = value
        return x

    return with_x(change)
