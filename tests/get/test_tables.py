"""Tables of a stored result: filters, symbols, renamed genes, the summary, and joint tests that wait."""

from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import ulvpy
from studies import KEY, assert_same, make_study, quiet, run
from ulvpy import get
from ulvpy._store import read_result, write_result


@pytest.fixture
def tested():
    adata = make_study(changed=40)
    adata.var["symbol"] = [None, "twin", "twin", *adata.var_names[3:].str.upper()]
    run(adata)
    return adata


def test_the_filters_are_scanpys(tested):
    options = {"pval_cutoff": 0.1, "log2fc_min": 0.5, "log2fc_max": 1.5, "gene_symbols": "symbol"}
    ours, theirs = (
        get.rank_genes_ulv_df(tested, **options),
        sc.get.rank_genes_groups_df(tested, "case", key=KEY, **options),
    )
    assert 5 < len(ours) < 20
    assert set(ours["names"]) == set(theirs["names"])
    assert list(ours)[2:4] == ["names", "symbol"]


def test_genes_are_shown_and_found_by_their_symbols(tested):
    symbols = get.rank_genes_ulv_df(tested, gene_symbols="symbol").set_index("names")["symbol"]
    assert symbols[["g0", "g1", "g3"]].tolist() == ["g0", "twin", "G3"]
    assert_same(get.pairwise_pi(tested, "G3", gene_symbols="symbol"), get.pairwise_pi(tested, "g3"))
    assert get.latent_levels(tested, gene_symbols="symbol").var["symbol"]["g3"] == "G3"
    assert "symbol" in get.omnibus_df(tested, gene_symbols="symbol")
    with pytest.raises(ValueError, match=r"2 genes are named 'twin'. Ask for one of 'g1', 'g2'"):
        get.pairwise_pi(tested, "twin", gene_symbols="symbol")
    with pytest.raises(ValueError, match="Make 'symbol' unique"):
        get.score_matrix(tested, gene_symbols="symbol")
    with pytest.raises(KeyError, match="Did you mean 'symbol'"):
        get.rank_genes_ulv_df(tested, gene_symbols="Symbol")


def test_genes_that_were_renamed_after_the_test_answer_to_both_names(tested):
    expected = get.pairwise_pi(tested, "g5")
    tested.var_names = [f"new {name}" for name in tested.var_names]
    for name in ("g5", "new g5"):
        assert_same(get.pairwise_pi(tested, name), expected)
    assert len(ulvpy.tl.permutation_check(tested, n_permutations=2))


def test_the_summary_counts_subjects_and_findings():
    adata = make_study({"control": range(5), "case": range(3, 7)}, changed=40)
    rows = run(adata, mask_var=np.arange(300) < 250)
    found = rows[rows["pvals_adj"] < 0.05]
    (summary,) = get.summary(adata, pval_cutoff=0.05).to_dict("records")
    assert summary == {
        **{"group": "case", "reference": "control", "comparison": "case vs control"},
        **{"n_group": 4, "n_reference": 5, "n_paired": 2, "n_subjects": 7, "n_cells": 270, "n_tested": 250},
        **{"n_significant": len(found), "n_higher": sum(found["scores"] > 0), "n_lower": sum(found["scores"] < 0)},
        **{"values": "counts, at a common depth", "scale": "fold"},
    }


def test_a_joint_test_that_waits_gives_the_same_table_also_after_saving(monkeypatch, tmp_path):
    adata = make_study({"a": range(3), "b": range(3, 6), "c": range(6, 9), "d": range(9, 12)}, genes=80, changed=8)
    run(adata, reference="rest")
    expected = get.omnibus_df(adata)
    for module in ("run._driver", "reopen._rerun"):
        monkeypatch.setattr(f"ulvpy._pipeline.{module}.MOST_GROUPS_AT_ONCE", 3)
    run(adata, reference="rest")
    assert "omnibus" not in adata.uns[KEY]
    adata.write_h5ad(tmp_path / "result.h5ad")
    assert_same(get.omnibus_df(anndata.read_h5ad(tmp_path / "result.h5ad")), expected)
    assert get.latent_levels(adata).shape == (12, 80)


def test_a_rest_of_many_groups_equals_their_sum():
    adata = make_study(dict.fromkeys("abcdefghij", range(4)), cells=12, genes=80)
    adata.obs["size"] = 1.0
    rows = run(adata, groups="a", reference="rest", size_factor_key="size").drop(columns="mean_expression")
    adata.obs["group"] = np.where(adata.obs["group"] == "a", "a", "rest")
    assert_same(rows, run(adata, reference="rest", size_factor_key="size")[rows.columns], rtol=1e-6)


class TestRaw:
    def test_flags_that_were_set_after_raw_are_matched_by_name(self, adata):
        adata.raw = adata.copy()
        adata = adata[:, ::-2].copy()
        adata.var["highly_variable"] = np.arange(150) < 40
        rows = run(adata, use_raw=True, mask_var="highly_variable")
        assert set(rows.index[rows["status"] == "tested"]) == set(adata.var_names[:40])

    def test_names_that_share_nothing_with_var_draw_a_warning(self, adata):
        adata.raw = anndata.AnnData(adata.X, var=pd.DataFrame({"_index": adata.var_names}, np.arange(300).astype(str)))
        with pytest.warns(ulvpy.ULVWarning, match="share no name.*gene_symbols"):
            run(adata, use_raw=True)
        assert set(get.rank_genes_ulv_df(adata, gene_symbols="_index")["_index"]) == set(adata.var_names)


def test_the_levels_of_the_papers_other_metrics_are_against_all_samples(adata):
    with quiet():
        run(adata, metric="mean", method="closed_form")
    np.testing.assert_allclose(get.latent_levels(adata).X.sum(axis=0), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("ask", "options", "match"),
    [
        (get.rank_genes_ulv_df, {"group": []}, "group is empty. Choose from 'case'"),
        (get.score_matrix, {"group": np.array([])}, "group is empty"),
        (get.latent_levels, {"split": []}, "split is empty. Choose from 'B', 'T'"),
        (get.omnibus_df, {"split": ()}, "split is empty"),
        (ulvpy.tl.rank_genes_variability, {"group": []}, "group is empty"),
        (ulvpy.tl.compare_splits, {"split": "B"}, "It takes two splits"),
        (get.rank_genes_ulv_df, {"pval_cutoff": 5}, "pval_cutoff must be above 0 and at most 1, not 5"),
        (get.summary, {"pval_cutoff": True}, "pval_cutoff must be"),
        (get.rank_genes_ulv_df, {"log2fc_min": "1"}, "log2fc_min must be one number"),
        (get.rank_genes_ulv_df, {"log2fc_max": np.nan}, "log2fc_max must be one number"),
        (get.rank_genes_ulv_df, {"log2fc_min": 1, "log2fc_max": -1}, "either direction"),
        (ulvpy.tl.permutation_check, {"alphas": "low"}, "alphas must lie between"),
        (ulvpy.tl.permutation_check, {"alphas": [[0.1, 0.2]]}, "alphas must lie between"),
        (ulvpy.tl.permutation_check, {"n_jobs": 0}, "^n_jobs must be"),
    ],
)
def test_arguments_that_make_no_sense_are_refused(in_two_splits, ask, options, match):
    with pytest.raises(ValueError, match=match):
        ask(in_two_splits, **options)


@pytest.fixture(scope="module")
def in_two_splits():
    adata = make_study(genes=60)
    adata.obs["kind"] = np.resize(["B", "T"], adata.n_obs)
    with quiet():
        run(adata, split_by="kind")
    return adata


@pytest.mark.parametrize("name", ["group", "pvals_adj"])
def test_a_column_of_symbols_may_have_the_name_of_one_of_ours(tested, name):
    tested.var[name] = tested.var_names.str.upper()
    for rows in (ask(tested, gene_symbols=name) for ask in (get.rank_genes_ulv_df, ulvpy.tl.rank_genes_variability)):
        assert list(rows[f"{name}_var"]) == list(rows["names"].str.upper())


def test_an_empty_obs_points_to_push_obs(adata):
    adata.obs = adata.obs[[]]
    with pytest.raises(KeyError, match="push_obs"):
        run(adata)
    with pytest.raises(KeyError, match="push_obs"):
        ulvpy.tl.rank_genes_formula(adata, "~ age", "subject", term="age")


@pytest.mark.parametrize("n_groups", [2, 3])
def test_the_joint_test_is_against_zero_whatever_the_threshold(n_groups):
    adata = make_study({name: range(4 * k, 4 * k + 4) for k, name in enumerate("abc"[:n_groups])}, genes=60, changed=6)
    run(adata, corr_method="weighted")
    expected = get.omnibus_df(adata)
    run(adata, corr_method="weighted", lfc_threshold=1)
    without_values = adata.copy()
    without_values.X = without_values.X * 0
    assert_same(get.omnibus_df(without_values), expected)
    if n_groups == 2:  # as release 0.2.0 stored it
        write_result(adata, KEY, replace(read_result(adata, KEY), omnibus=None))
        assert_same(get.omnibus_df(adata), expected)


def test_a_split_without_a_joint_test_is_named():
    adata = make_study({"a": range(3), "b": range(3, 6), "c": range(6, 9)}, genes=60)
    adata.obs["kind"] = np.resize(["B", "T"], adata.n_obs)
    with quiet():
        run(adata, split_by="kind")
    stored = adata.uns[KEY]["omnibus"]
    stored |= {name: stored[name][:1] for name in ("tests", "values", "status")}
    with pytest.warns(ulvpy.ULVWarning, match="no joint test in 'T'"):
        assert set(get.omnibus_df(adata)["split"]) == {"B"}
    with pytest.raises(ValueError, match="no joint test in 'T'"):
        get.omnibus_df(adata, split="T")
