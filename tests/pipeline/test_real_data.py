"""Known biology in real studies."""

import numpy as np
import pytest
import scanpy as sc

import ulvpy
from studies import KEY, quiet, run, thinned


def top(adata, n, **which):
    return set(ulvpy.get.rank_genes_ulv_df(adata, **which)["names"][:n])


def test_the_sexes_differ_in_xist_and_y_genes(real):
    adata = real("autism_pfc")
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    with quiet():
        rows = run(adata, None, "sex", "individual")
    assert len(rows) == 18_041
    assert top(adata, 5) == {"XIST", "UTY", "USP9Y", "TTTY14", "NLGN4Y"}


def test_interferon_genes_lead_in_paired_b_cells(real):
    adata = real("kang_bcells")
    with quiet():
        rows = run(adata, None, "stim", "ind")
    assert {"ISG15", "IFI6", "MX1"} <= top(adata, rows["pvals"].notna().sum() // 100)


def test_cell_types_of_three_donors(real):
    adata = real("kang_3donors_8types")
    with pytest.warns(ulvpy.ULVWarning, match="Skipped 'Megakaryocytes'"):
        rows = run(adata, None, "stim", "ind", split_by="cell", size_factor_key="total_counts")
    assert rows["split"].nunique() == 7
    assert (rows.loc["ISG15", "pvals_adj_global"] < 0.001).all()


def test_three_days_of_antibody_counts(real):
    adata = real("citeseq_hao")
    rows = run(adata, None, "time", "donor", size_factor_key="total_counts")
    assert adata.uns[KEY]["table"]["tests"]["n_paired"].tolist() == [8, 8]
    assert np.abs(rows["effect"]).max() < 0.1  # lineage markers do not respond to the vaccine
    assert ulvpy.get.omnibus_df(adata)["pvals"].notna().all()


def test_stimulation_raises_phosphorylation(real):
    with pytest.warns(ulvpy.ULVWarning, match="negative values"):
        rows = run(real("cytof_bcrxl"), None, "condition", "patient_id", reference="Ref")
    assert rows.loc["pS6", "ci_low"] > 0


def test_small_diagnoses_are_skipped_and_named(real):
    adata = real("ipf_scgb3a2")
    with quiet():
        rows = run(adata, None, "diagnosis", "individual")
    assert set(rows["group"]) == {"IPF", "cHP", "sacroidosis"}
    assert set(adata.uns[KEY]["skipped"]["group"]) == {"NSIP", "Unclassifiable ILD"}
    assert adata.uns[KEY]["samples"]["n_cells"].sum() == adata.n_obs


@pytest.mark.slow
def test_equal_fold_changes_in_abundant_genes_are_no_interaction(real):
    source, rates = real("covid_cd8"), []
    for seed in range(12):
        rng, adata = np.random.default_rng(seed), source.copy()
        in_first = adata.obs["donor"].isin(rng.choice(adata.obs["donor"].unique(), 7, replace=False))
        adata.obs["first"], adata.obs["type"] = in_first, rng.random(adata.n_obs) < 0.5
        keep = np.where(adata.obs[["first"]], 1 / 3, 1) * np.where(adata.obs[["type"]], 1 / 8, 1)
        planted = rng.random(adata.n_vars) < 0.1
        with quiet():
            ulvpy.tl.rank_genes_formula(
                thinned(adata, np.where(planted, keep, 1)), "~ first * type", "donor", term="first:type"
            )
        rates.extend(adata.varm[KEY]["pvals"][planted] < 0.05)
    assert 0.025 < np.mean(rates) < 0.09
