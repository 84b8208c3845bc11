"""A result saves whole whatever its names, and a part of one says that it is a part."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from saving import FORMATS, reloaded
from studies import KEY, make_study, quiet, run, table
from ulvpy import get, tl
from ulvpy._store import read_result
from ulvpy._utils.names import savable_names

LONG = "é" * 150
NAMES = ["control", "LPS:4h", "LPS_4h", f"a\\..\\b/c{LONG}"]


@pytest.fixture(scope="module")
def oddly_named():
    adata = make_study({name: range(3 * k, 3 * k + 3) for k, name in enumerate(NAMES)}, cells=12, genes=60)
    adata.obs["age/y"], adata.var["gene/symbol"] = adata.obs.pop("age"), adata.var_names.str.upper()
    with quiet():
        return adata, run(adata, "age/y"), tl.rank_genes_variability(adata, gene_symbols="gene/symbol")


def test_the_levels_save_whatever_their_columns_are_named(oddly_named, tmp_path):
    adata = oddly_named[0]
    levels = reloaded(get.latent_levels(adata, gene_symbols="gene/symbol"), tmp_path)
    assert levels.var["gene_symbol"]["g3"] == "G3"
    assert levels.obs["age_y"]["s0"] == adata.obs["age/y"].iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
def test_odd_labels_and_column_names_save_whole(oddly_named, kind, tmp_path):
    adata, rows, spread = (part.copy() for part in oddly_named)
    bare = adata.copy()
    del bare.var["gene/symbol"], bare.obs["age/y"]  # anndata cannot save these itself.
    again = reloaded(bare, tmp_path, kind)
    pd.testing.assert_frame_equal(table(again), rows, check_exact=True)
    if kind == "zarr2":  # What one kind of file gave back can be saved as another.
        pd.testing.assert_frame_equal(table(reloaded(again, tmp_path)), rows, check_exact=True)
    kept = read_result(again, KEY).extras["variability_of_cells"]
    pd.testing.assert_frame_equal(kept, spread, check_dtype=False, check_column_type=False)
    np.testing.assert_array_equal(again.varm[KEY]["LPS:4h:pvals"], rows["pvals"][rows["group"] == "LPS:4h"])
    assert again.uns[KEY]["names"].dtype.names == ("LPS_4h#2", *NAMES[2:])
    again.obs["age/y"] = adata.obs["age/y"].to_numpy()
    for ask in (tl.check_samples, lambda one: get.pairwise_pi(one, "g0", "LPS:4h")):
        pd.testing.assert_frame_equal(ask(again), ask(adata), check_exact=True)
    for field, group in (("LPS_4h#2", "LPS:4h"), ("LPS_4h", "LPS_4h")):
        found = sc.get.rank_genes_groups_df(again, field, key=KEY).set_index("names")["pvals"]
        np.testing.assert_array_equal(found[adata.var_names], rows["pvals"][rows["group"] == group])


def test_scanpy_knows_an_interaction_by_a_name_without_a_colon(adata):
    with quiet():
        tl.rank_genes_formula(adata, "~ group * age", "subject", term="group:age")
    assert adata.uns[KEY]["names"].dtype.names == ("group_age",)
    assert len(sc.get.rank_genes_groups_df(adata, "group_age", key=KEY)) == adata.n_vars


def test_only_names_that_cannot_be_saved_are_mended():
    given = ["a/b", "a_b", "a_b#2", ".5", "a\\b", "..", "_index", "", 7]
    assert savable_names(given) == ["a_b#3", "a_b", "a_b#2", ".5", "a\\b", ".._", "_index_", "_", "7"]


@pytest.mark.parametrize("key", ["a\\b", ".", "zarr.json", ".zattrs", LONG, "", ["a"]], ids=range(7))
def test_a_key_that_a_file_would_lose_is_refused(adata, key):
    with pytest.raises(ValueError, match="so that it can be saved"):
        run(adata, key_added=key)


@pytest.fixture(scope="module")
def two_results():
    first, second = (make_study(genes=60, seed=seed) for seed in (0, 1))
    with quiet():
        run(first)
        run(second, "age")
    return first, second


@pytest.mark.parametrize("merge", ["same", "unique", "only"])
def test_what_a_merge_keeps_of_two_results_is_incomplete(two_results, merge):
    merged = anndata.concat(two_results, uns_merge=merge, index_unique="-")
    for ask in (get.rank_genes_ulv_df, tl.check_samples):
        with pytest.raises((ValueError, KeyError), match="is not a ulvpy result" if merge == "only" else "incomplete"):
            ask(merged)


def test_the_first_of_two_results_takes_nothing_from_the_second(two_results):
    merged = anndata.concat(two_results, uns_merge="first", index_unique="-")
    assert "covariates" in merged.uns[KEY]["params"]
    assert read_result(merged, KEY).settings == read_result(two_results[0], KEY).settings


@pytest.mark.parametrize("is_old", [False, True], ids=["new", "old"])
def test_each_lost_entry_is_named(two_results, is_old):
    whole = anndata.read_h5ad(Path(__file__).parents[1] / "data" / "format_2.h5ad") if is_old else two_results[1]
    paths = ["genes", "samples", "params", "params/values", "table/status", "levels/fold"]
    for path in paths if is_old else [*paths, "entries", "params/covariates", "design/values", "fingerprint/counts"]:
        adata = whole.copy()
        group, _, name = path.rpartition("/")
        del (adata.uns[KEY][group] if group else adata.uns[KEY])[name]
        with pytest.raises(ValueError, match=f"is incomplete: it lacks '{path}'"):
            get.summary(adata)


def test_a_result_with_some_of_its_genes_is_incomplete(two_results):
    adata = two_results[0].copy()
    adata.uns[KEY]["genes"] = adata.uns[KEY]["genes"][:10]
    with pytest.raises(ValueError, match="is incomplete"):
        get.rank_genes_ulv_df(adata)
