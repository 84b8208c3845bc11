"""Tables of a stored result: filters, symbols, renamed genes, the summary, and joint tests that wait."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import ulvpy
from studies import KEY, assert_same, make_study, quiet, run
from ulvpy import get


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
    for module in ("_analyse", "_rerun"):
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
