"""A result is the same after saving, and files in every stored format open for good."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import ulvpy
from cases import CASES, follow_ups
from saving import reloaded
from studies import KEY, assert_same, make_study, quiet, run, table
from ulvpy._store import Settings, notes_on_saving, read_result, write_result

FORMAT_1 = Path(__file__).parents[1] / "data" / "format_1.h5ad"
FORMAT_2 = FORMAT_1.with_name("format_2.h5ad")
FORMAT_3 = FORMAT_1.with_name("format_3.h5ad")
SAVED = ("unpaired-moderated", "rest-moderated", "formula-moderated", "split-moderated", "three-reml")


@pytest.mark.parametrize("case", [case for case in CASES if str(case) in SAVED], ids=str)
def test_awkward_labels_survive_saving(case, tmp_path):
    adata = case.study()
    names = {"control": "R_bleo", "mild": "Größe", "case": "CD4+/CD8"}
    adata.obs["Zustand (µ)"] = adata.obs.pop("group").cat.rename_categories(names)
    adata.obs["age (y)"] = adata.obs.pop("age")
    rows = case.run(adata, ["age (y)"], "Zustand (µ)")
    expected = follow_ups(adata)
    again = reloaded(adata, tmp_path)
    pd.testing.assert_frame_equal(table(again), rows, check_exact=True)
    pd.testing.assert_frame_equal(*(sc.get.rank_genes_groups_df(a, None, key=KEY) for a in (again, adata)))
    for found, wanted in zip(follow_ups(again), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)


def test_numpy_scalars_and_omissions_survive_saving(adata, tmp_path):
    adata.obs["group"] = adata.obs["group"].cat.codes
    adata.obs.loc["c0", "subject"] = np.nan
    options = {"min_cells": np.int64(30), "min_pct": np.float32(0.25), "match_depth": np.True_, "random_state": None}
    with quiet():
        rows = run(adata, np.array(["age"]), groups=np.array([1]), reference=np.int8(0), **options)
    again = reloaded(adata, tmp_path)
    assert_same(table(again), rows)
    assert list(again.uns[KEY]["notes"]) == list(adata.uns[KEY]["notes"])
    assert ulvpy.get.pairwise_pi(again, "g0").shape == (4, 3)


def test_the_table_outlives_a_subset(adata):
    rows = run(adata)
    assert_same(table(adata[:50, 10:20].copy()), rows)


def test_a_newer_format_asks_for_an_upgrade(adata):
    adata.uns[KEY] = {"ulvpy_format": 4}
    for ask in (ulvpy.get.rank_genes_ulv_df, ulvpy.get.latent_levels, ulvpy.tl.permutation_check):
        with pytest.raises(ValueError, match=r"stored format 4, which is newer.*Upgrade ulvpy"):
            ask(adata)


def test_an_option_that_the_result_predates_takes_its_default(adata):
    rows = run(adata)
    del adata.uns[KEY]["params"]["metric"]
    assert ulvpy.get.pairwise_pi(adata, "g0").to_numpy().mean() == pytest.approx(rows.loc["g0", "pi"], abs=0.02)


def test_statuses_are_read_by_their_names(adata):
    with quiet():
        rows = run(adata, mask_var=np.arange(adata.n_vars) > 5)
    stored = adata.uns[KEY]["table"]
    stored["statuses"], stored["status"] = np.append("unheard of", stored["statuses"]), stored["status"] + 1
    assert_same(table(adata), rows)


def test_format_1_is_tabulated():
    adata = anndata.read_h5ad(FORMAT_1)
    rows = table(adata)
    first = rows.loc["g0"]
    assert len(rows) == 2 * 2 * 8
    assert first["split"].tolist() == ["B", "B", "T/NK", "T/NK"]
    assert first["group"].tolist() == ["CD4+/CD8", "Größe"] * 2
    assert set(rows["reference"]) == {"control"}
    assert set(rows["status"]) == {"tested"}
    pinned = {
        "pi": [0.742190, 0.447253, 0.906145, 0.419180],
        "pvals": [0.007299, 0.712422, 0.000846, 0.503141],
        "logfoldchanges": [2.208989, -0.429541, 2.063945, -0.187436],
        "coef_age": [-0.024547, -0.004739, -0.004409, 0.006140],
    }
    for name, values in pinned.items():
        np.testing.assert_allclose(first[name], values, atol=1e-6)
    joint = ulvpy.get.omnibus_df(adata)
    np.testing.assert_allclose(joint["pvals"][joint["names"] == "g0"], [0.012262, 0.003929], atol=1e-6)
    assert ulvpy.get.score_matrix(adata).shape == (4, 8)
    assert len(sc.get.rank_genes_groups_df(adata, "T/NK|CD4+/CD8", key=KEY)) == 8


def test_format_1_leads_back_to_its_pairs():
    pairs = ulvpy.get.pairwise_pi(anndata.read_h5ad(FORMAT_1), "g0", "CD4+/CD8", split="T/NK")
    np.testing.assert_allclose(pairs.loc["s6"], [0.927398, 0.940263, 0.848664], atol=1e-6)


def test_format_1_is_plotted():
    adata = anndata.read_h5ad(FORMAT_1)
    volcano = ulvpy.pl.volcano(adata, show=False)
    assert sum(len(points.get_offsets()) for ax in np.ravel(volcano) for points in ax.collections) >= 2 * 2 * 8
    assert all(ax.has_data() for ax in np.ravel(ulvpy.pl.calibration(adata, show=False)))


def test_format_1_is_recomputed_where_a_new_function_needs_more():
    adata = anndata.read_h5ad(FORMAT_1)
    assert ulvpy.get.summary(adata)[["comparison", "n_subjects", "n_cells"]].iloc[0].tolist() == [
        "Größe vs control",
        6,
        24,
    ]
    assert np.isfinite(ulvpy.get.latent_levels(adata, split="B").layers["log2_fold"]).all()
    assert ulvpy.tl.compare_splits(adata)["pvals"].notna().all()
    assert adata.uns[KEY]["ulvpy_format"] == 1


def test_reads_that_release_0_1_took_for_counts_reopen_at_their_depth(adata, monkeypatch):
    adata.X.data *= np.random.default_rng(0).integers(20, 50, adata.X.nnz)
    adata.X.data[::3] = 0
    with monkeypatch.context() as old:
        old.setattr("ulvpy.tl._rank_genes.Settings", partial(Settings, reading_rules=1))
        rows = run(adata, method="closed_form", match_depth=True)
    assert adata.uns[KEY]["params"]["values"] == "counts"
    assert ulvpy.get.pairwise_pi(adata, "g0").to_numpy().mean() == pytest.approx(rows.loc["g0", "pi"])
    run(adata)
    assert adata.uns[KEY]["params"]["values"] == "reads"


def test_a_seed_of_128_bits_is_saved(adata, tmp_path):
    with quiet():
        run(adata, method="permutation", n_permutations=20, random_state=2**127 + 1)
    assert read_result(reloaded(adata, tmp_path), KEY).settings.random_state == 2**127 + 1


@pytest.mark.slow
def test_hundreds_of_comparisons_are_saved_whole(tmp_path):
    adata = make_study({"control": range(2), "case": range(2, 4)}, genes=3)
    run(adata, match_depth=False)
    result = read_result(adata, KEY)
    tests = pd.concat([result.table.tests] * 819, ignore_index=True).assign(group=[f"drug {k}" for k in range(819)])
    values, status = (np.repeat(array, 819, axis=0) for array in (result.table.values, result.table.status))
    result = replace(result, table=replace(result.table, tests=tests, values=values, status=status))
    result = replace(result, design=replace(result.design, hypotheses=result.design.hypotheses * 819))
    assert len(notes_on_saving(result, adata.var_names)) == 2
    write_result(adata, KEY, result)
    assert_same(table(reloaded(adata, tmp_path)), table(adata))
    assert len(table(adata)) == 819 * 3


def test_format_2_opens_whole_without_its_matrix():
    adata, columns = anndata.read_h5ad(FORMAT_2), ["logfoldchanges", "lfc_ci_low", "pvals", "pvals_adj"]
    adata.X = np.zeros(adata.shape)
    rows = ulvpy.get.rank_genes_ulv_df(adata, "CD4+/CD8", split="T/NK").set_index("names")
    np.testing.assert_allclose(
        rows.loc["g0", columns].astype(float), [2.265235, 1.63019, 0.000219, 0.001642], atol=1e-6
    )
    rows = ulvpy.get.rank_genes_ulv_df(adata, key="contrast").set_index("names")
    assert set(rows["comparison"]) == {"(group=CD4+/CD8) - (group=control)"}
    np.testing.assert_allclose(
        rows.loc["g0", columns].astype(float), [2.470602, 1.736391, 3.1e-05, 0.000199], atol=1e-6
    )
    levels = ulvpy.get.latent_levels(adata, split="B").to_df("log2_fold")
    np.testing.assert_allclose(levels["g0"][["s0", "s6"]], [-1.393444, 1.897631], atol=1e-6)
    assert len(ulvpy.get.omnibus_df(adata)) == 2 * 8
    assert len(ulvpy.tl.check_samples(adata)) == 2 * 9
    assert ulvpy.pl.gene_sets(adata, "Größe", split="B", show=False).has_data()


def test_format_2_leads_back_to_its_matrix():
    assert ulvpy.get.pairwise_pi(anndata.read_h5ad(FORMAT_2), "g0", key="contrast").shape == (9, 9)


def test_format_3_opens_whole_without_its_data():
    adata = anndata.read_h5ad(FORMAT_3)
    ages = adata.obs.groupby("subject", observed=True)["age"].first()
    adata.X, adata.obs = np.zeros(adata.shape), adata.obs[[]]
    design = read_result(adata, KEY).design
    assert (list(design.variables), design.defining) == (["age", "group"], ["group"])
    assert design.levels("group") == ["control", "ill, severe", "CD4+/CD8"]
    assert [one.versus_rest for one in design.hypotheses] == [True] * 6
    assert read_result(adata, "slope").design.hypotheses[0].is_plain_slope
    rows, slopes = (ulvpy.get.rank_genes_ulv_df(adata, key=key) for key in (KEY, "slope"))
    joint = ulvpy.get.omnibus_df(adata)
    assert (len(rows), len(joint)) == (2 * 3 * 8, 2 * 8)
    first = [one.iloc[0] for one in (rows, slopes, joint)]
    assert [row["names"] for row in first] == ["g0", "g2", "g0"]
    np.testing.assert_allclose([row["pvals"] for row in first], [0.0559189, 0.0657767, 9.70607e-07], rtol=1e-5)
    np.testing.assert_allclose([row["logfoldchanges"] for row in first[:2]], [-1.731951, -0.0352347], rtol=1e-5)
    obs = ulvpy.get.latent_levels(adata, split="B", group="ill, severe").obs
    assert obs["group"].tolist() == ["ill, severe"] * 3 + ["rest"] * 6
    assert obs["age"].tolist() == ages[obs["subject"]].tolist()
    kept = read_result(adata, KEY).extras["check_samples"]
    pd.testing.assert_frame_equal(ulvpy.tl.check_samples(adata), kept, check_dtype=False, check_column_type=False)


def test_format_3_leads_back_to_its_matrix():
    adata = anndata.read_h5ad(FORMAT_3)
    assert ulvpy.get.pairwise_pi(adata, "g0", "ill, severe", split="T/NK").shape == (3, 6)
    adata.X[0, 7] += 1
    with pytest.raises(ValueError, match="changed since the test was run"):
        ulvpy.get.pairwise_pi(adata, "g0", key="slope")
