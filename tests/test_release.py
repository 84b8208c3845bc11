"""A program that was written against release 0.1.0 or 0.2.0 keeps working, and its results stay where they were."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import release_0_2
import ulvpy
from studies import KEY, make_study, quiet, run
from ulvpy._cli import main

DATA = Path(__file__).parent / "data"
SURFACE_0_2 = json.loads((DATA / "release_0_2.json").read_text("utf-8"))
THREE = {"control": range(4), "mild": range(4, 8), "case": range(8, 12)}
DESIGNS = {
    "ml": {"method": "ml"},
    "weighted ml with covariates": {"method": "ml", "weighted": True, "covariates": ["age", "sex"]},
    "reml": {"method": "reml", "covariates": "age"},
    "reml of means": {"method": "reml", "metric": "mean"},
    "closed form": {"method": "closed_form"},
    "closed form against the rest": {"method": "closed_form", "reference": "rest"},
    "closed form of logits": {"method": "closed_form", "metric": "logit_pi"},
    "permutation": {"method": "permutation", "covariates": "age"},
    "paired permutation": {"method": "permutation", "sample_key": "pair"},
}
PINNED = {
    f"{name}, {values}": options | {"match_depth": match_depth}
    for name, options in DESIGNS.items()
    for values, match_depth in (("counts", None), ("as given", False))
}

TEST_OPTIONS = "split_by metric match_depth size_factor_key layer use_raw mask_var min_cells min_pct corr_method "
TEST_OPTIONS += "key_added n_jobs copy"
# For each function: its positional arguments in their order, and its keywords.
SIGNATURES = {
    "tl.rank_genes_ulv": (
        "adata groupby sample_key covariates",
        f"groups reference method weighted n_permutations random_state {TEST_OPTIONS}",
    ),
    "tl.rank_genes_formula": ("adata formula sample_key", f"term {TEST_OPTIONS}"),
    "tl.permutation_check": ("adata", "key n_permutations alphas random_state n_jobs"),
    "get.rank_genes_ulv_df": ("adata group", "key split pval_cutoff"),
    "get.omnibus_df": ("adata", "key split"),
    "get.score_matrix": ("adata group", "key split column"),
    "get.pairwise_pi": ("adata gene group", "key split"),
    "get.latent_levels": ("adata", "key split group"),
    "pl.volcano": ("adata group", "key split x pval_cutoff min_effect labels show ax"),
    "pl.compare": ("adata key other_key group", "split pval_cutoff min_effect labels show"),
    "pl.pi_heatmap": ("adata gene group", "key split covariate show ax"),
    "pl.subject_boxplot": ("adata gene group", "key split show ax"),
    "pl.pi_by_covariate": ("adata gene covariate group", "key split show ax"),
    "pl.expression_by_covariate": ("adata gene covariate group", "key split show ax"),
    "pl.sample_sizes": ("adata group", "key split show"),
    "pl.pvalue_histogram": ("adata group", "key split show ax"),
    "pl.calibration": ("data group", "key split show ax"),
}
COLUMNS = (
    "split group reference names pi effect se ci_low ci_high scores df pvals pvals_adj pvals_adj_global "
    "logfoldchanges pct_nz_group pct_nz_reference coef_age pval_age coef_sex[m] pval_sex[m] status"
)
VARM_COLUMNS = ["pi", "effect", "scores", "pvals", "pvals_adj", "logfoldchanges"]


def study():
    adata = make_study(THREE, cells=24, genes=60, changed=6, depth=0.7)
    adata.obs["pair"], adata.obs["type"] = adata.obs["subject"].cat.codes % 4, np.resize(["B", "T/NK"], adata.n_obs)
    return adata


def pinned_pvalues(name):
    with quiet():
        return run(study(), groups="case", **PINNED[name])["pvals"].to_numpy()


@pytest.mark.parametrize("name", PINNED)
def test_the_papers_pvalues_have_not_moved(name):
    stored = pd.read_csv(DATA / "release_0_1.csv")
    np.testing.assert_allclose(pinned_pvalues(name), stored[name], rtol=1e-6)


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_arguments_are_still_taken(name):
    namespace, function = name.split(".")
    positional, keywords = (names.split() for names in SIGNATURES[name])
    signature = inspect.signature(getattr(getattr(ulvpy, namespace), function))
    bound = signature.bind(*positional, **dict.fromkeys(keywords))
    assert [bound.arguments[argument] for argument in positional] == positional


@pytest.mark.parametrize(
    ("method", "variances"), [("moderated", ["var_subject"]), ("reml", ["var_group", "var_reference", "var_residual"])]
)
def test_a_program_that_reads_every_result(method, variances):
    adata = study()
    with quiet():
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject", ["age", "sex"], split_by="type", method=method)
    rows = ulvpy.get.rank_genes_ulv_df(adata, "case", split="T/NK", pval_cutoff=0.5)
    assert rows[COLUMNS.split() + variances].notna().all(axis=None)
    assert list(rows)[:9] == COLUMNS.split()[:9]
    np.testing.assert_allclose(rows["pi"], 0.5 + rows["effect"])
    assert ((rows["ci_low"] < rows["effect"]) & (rows["effect"] < rows["ci_high"])).all()

    main_columns = adata.varm[KEY].loc[rows["names"], [f"T_NK|case:{name}" for name in VARM_COLUMNS]]
    np.testing.assert_allclose(main_columns, rows[VARM_COLUMNS])
    assert len(sc.get.rank_genes_groups_df(adata, "T/NK|case", key=KEY)) == 60
    joint = ulvpy.get.omnibus_df(adata, split="B")
    assert {"names", "scores", "df_num", "df", "pvals", "pvals_adj", "pvals_adj_global", "status"} < set(joint)
    assert list(ulvpy.get.score_matrix(adata, column="effect").index) == ["B|mild", "B|case", "T/NK|mild", "T/NK|case"]
    assert ulvpy.get.pairwise_pi(adata, "g0", "case", split="B").shape == (4, 4)
    levels = ulvpy.get.latent_levels(adata, split="B")
    assert levels.shape == levels.layers["weights"].shape == (12, 60)
    assert {"subject", "group", "age", "n_cells"} < set(levels.obs)
    rates = ulvpy.tl.permutation_check(adata, n_permutations=2, alphas=0.05)
    assert list(rates) == ["split", "group", "reference", "nominal", "observed", "se", "n_permutations"]
    stored = adata.uns[KEY]
    assert (stored["params"]["values"], stored["params"]["depth_matched"]) == ("counts", True)
    assert {"n_group", "n_reference", "n_paired", "common_depth"} < set(stored["table"]["tests"])
    assert {"n_cells", "depth", "detected", "used", "reason"} < set(stored["samples"])


def test_a_program_that_tests_a_formula():
    adata = study()
    ulvpy.tl.rank_genes_formula(adata, "~ age + sex", "subject", term="sex")
    rows = ulvpy.get.rank_genes_ulv_df(adata, "sex")
    assert set(rows["group"]) == {"sex"}
    assert rows[["effect", "se", "logfoldchanges", "coef_age", "pval_age"]].notna().all(axis=None)
    assert list(adata.varm[KEY]) == VARM_COLUMNS
    assert len(sc.get.rank_genes_groups_df(adata, "sex", key=KEY)) == 60


@pytest.mark.usefixtures("_in_an_empty_folder", "_no_drawing")
def test_a_pipeline_that_passes_every_flag():
    adata = study()
    adata.layers["counts"], adata.raw, adata.obs["depth"], adata.var["chosen"] = adata.X, adata, 100, True
    adata.write_h5ad("data.h5ad")
    shared = "data.h5ad --groupby group --sample-key subject --overwrite"
    for flags in (
        "--covariates age sex --groups case --reference mild --split-by type --layer counts --match-depth "
        "--size-factor-key depth --mask-var chosen --min-cells 5 --min-pct 0 --method ml --weighted --n-jobs 1 -o out",
        "--use-raw --no-match-depth --method permutation --n-permutations 50 --metric mean --out out",
    ):
        assert main(f"{shared} {flags}".split()) == 0
        assert pd.read_csv("out/results.csv")["pvals"].notna().all()
        assert Path("out/volcano.png").exists()


def test_the_functions_of_0_2_keep_their_arguments_and_defaults():
    today = release_0_2.signatures()
    for name, released in SURFACE_0_2["signatures"].items():
        assert f"{today[name]['positional']} ".startswith(f"{released['positional']} ".lstrip()), name
        for argument, default in released["defaults"].items():
            assert today[name]["defaults"][argument] == default or not default, (name, argument)
        added = today[name]["defaults"].keys() - released["defaults"].keys()
        assert all(today[name]["defaults"][argument] for argument in added), f"{name} needs a new argument"


def test_the_flags_of_0_2_are_still_taken():
    today = release_0_2.flags()
    for flag, released in SURFACE_0_2["flags"].items():
        assert today[flag]["values"] == released["values"], flag
        assert set(today[flag]["choices"]) >= set(released["choices"]), flag


def test_the_tables_of_0_2_keep_their_columns():
    today = release_0_2.columns()
    for name, released in SURFACE_0_2["columns"].items():
        assert set(today[name]) >= set(released), name


@pytest.mark.parametrize("design", release_0_2.DESIGNS)
def test_the_defaults_results_of_0_2(design):
    stored = pd.read_csv(DATA / "release_0_2.csv", index_col=["design", "names"]).loc[design]
    today = release_0_2.default_results(design)
    # The model may be mended, but on such plain studies that must move no result by more than a part of its error.
    assert np.corrcoef(today["scores"], stored["scores"])[0, 1] >= 0.99
    for column, tolerance in {"pi": 0.02, "logfoldchanges": 0.75 * stored["lfc_se"]}.items():
        assert (np.abs(today[column] - stored[column]) < tolerance).all(), column
    np.testing.assert_allclose(today["lfc_se"], stored["lfc_se"], rtol=0.2)
    evidence_kept = (np.log(today["pvals"]) / np.log(stored["pvals"]))[stored["pvals"] < 0.05]
    assert evidence_kept.empty or 0.9 < evidence_kept.median() < 1.1
