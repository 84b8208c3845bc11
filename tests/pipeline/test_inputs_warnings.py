"""Inputs that get a result, with the reason recorded and one warning."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from scipy import sparse

import ulvpy
from cases import FORMULA, PAIRED, REST, SPLIT, UNPAIRED, both_functions, every_design, every_method, follow_ups, over
from studies import KEY, assert_same, make_study, quiet, run


def continuous(adata):
    adata.X = np.log(adata.X.toarray() + np.random.default_rng(0).uniform(1, 2, adata.shape))
    return adata


@every_method
@pytest.mark.parametrize("prepare", [lambda adata: adata, continuous], ids=["counts", "continuous"])
def test_genes_that_cannot_be_tested(case, prepare):
    adata = prepare(case.study())
    x = sparse.csr_matrix(adata.X).toarray()
    x[:, 10], x[:, 11], x[:2, 12], x[2:, 12], x[:2, 13], x[-2:, 14] = 0, 3, 1, 0, np.nan, np.inf
    adata.X = x
    rows = case.warned(adata, "hold NaN or infinity", min_pct=0.05)
    statuses = {"g10": "constant", "g11": "constant", "g12": "rare", "g13": "not_finite", "g14": "not_finite"}
    for gene, status in statuses.items():
        assert set(rows.loc[[gene], "status"]) == {status}
        assert rows.loc[[gene], ["pi", "pvals", "pvals_adj"]].isna().all(axis=None)
    others = adata[:, ~adata.var_names.isin(["g10", "g11", "g13", "g14"])].copy()
    assert_same(rows.drop(list(statuses)), case.reference_table(others, min_pct=0.05).drop("g12"), rtol=1e-5)


@every_method
@pytest.mark.parametrize("match_depth", [None, False])
def test_complete_separation(case, match_depth):
    adata = case.study()
    x = adata.X.toarray()
    x[:, 20] = 40 * (adata.obs["group"] == "case")
    adata.X = x
    rows = case.reference_table(adata, match_depth=match_depth)
    rows = rows[rows["group"].isin(["case", "group"])]
    for _, own in rows.groupby("split") if "split" in rows else [(None, rows)]:
        assert 0 < own.loc["g20", "pvals"] <= own["pvals"].min()
        assert np.isfinite(own.loc["g20", ["scores", "se", "logfoldchanges"]].astype(float)).all()
        assert own.loc["g20", "pi"] == pytest.approx(1, abs=0.01)


@every_method
def test_negative_values(case):
    adata = continuous(case.study(genes=24))
    expected = case.run(adata)
    adata.X = adata.X - 1
    rows = case.warned(adata, "negative values")
    assert rows["logfoldchanges"].isna().all()
    assert_same(rows[["pi", "pvals"]], expected[["pi", "pvals"]], rtol=1e-4)


@pytest.mark.parametrize("match_depth", [True, False])
def test_huge_subjects_and_counts(match_depth):
    adata = make_study(cells=[50_000, 30, 30, 30, 50_000, 30, 30, 30], genes=6)
    adata.X.data[0], adata.obs["depth"] = 1e6, 1.0
    rows = run(adata, match_depth=match_depth, size_factor_key="depth" if match_depth else None)
    assert rows["pi"].between(0.3, 0.7).all()
    assert rows["pvals"].between(1e-4, 1).all()


@every_method
def test_a_count_of_a_million(case):
    adata = case.study()
    adata.X.data[0] = 1e6
    np.testing.assert_allclose(case.run(adata)["pi"], case.reference_table()["pi"], atol=0.06)


@both_functions
def test_cells_without_labels_or_counts(case):
    adata = case.study()
    adata.obs.iloc[:2, adata.obs.columns.get_loc("group")] = np.nan
    adata.obs.iloc[2:5, adata.obs.columns.get_loc("subject")] = np.nan
    adata.X.data[adata.X.indptr[5] : adata.X.indptr[9]] = 0
    rows = case.warned(adata, "2 cells with no 'group' label and 3 cells with no 'subject' label and 4 .* no counts")
    assert adata.uns[KEY]["cells_left_out"]["n_cells"].tolist() == [2, 3, 4]
    assert_same(rows, case.reference_table(adata[9:].copy()))


@pytest.mark.parametrize("dtype", ["object", "string", "Int64", "boolean", "float64"])
def test_every_spelling_of_a_missing_label(adata, dtype):
    labels = pd.Series([None, *(adata.obs["group"] == "case").astype(int)[1:]], adata.obs_names, "Int64")
    adata.obs["group"] = labels.astype(dtype)
    with pytest.warns(ulvpy.ULVWarning, match="1 cell with no 'group' label"):
        assert run(adata)["group"].nunique() == 1


@every_design
def test_a_small_sample(case):
    adata = case.study()
    first = np.flatnonzero((adata.obs["subject"] == "s0") & (adata.obs["group"] == "control"))
    adata, without = (adata[~np.isin(np.arange(adata.n_obs), gone)].copy() for gone in (first[4:], first))
    rows = case.warned(adata, "fewer than 10 cells: subject 's0' of group 'control")
    samples = adata.uns[KEY]["samples"]
    assert set(samples["subject"][~samples["used"]]) == {"s0"}
    assert_same(rows, case.reference_table(without))


def test_many_small_samples_are_counted_and_not_spelt_out():
    adata = make_study({"control": range(10), "case": range(10, 20)}, cells=([5] * 6 + [20] * 4) * 2, genes=60)
    with pytest.warns(ulvpy.ULVWarning, match="Left out 12 samples .*'s0'.* and 7 more") as caught:
        run(adata)
    assert len(str(caught[0].message)) < 200
    assert (~adata.uns[KEY]["samples"]["used"]).sum() == 12


@pytest.mark.parametrize(
    ("groups", "name"),
    [({"a": range(4), "b": range(4, 8)}, "subject 's0'"), ({"a": range(4), "b": range(4)}, "subject 's0' (group=a)")],
)
def test_a_sample_of_a_formula_is_named_by_what_sets_it_apart(groups, name):
    adata = make_study(groups, cells=[5] + [20] * 7, genes=60)
    with pytest.warns(ulvpy.ULVWarning) as caught:
        ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="group")
    assert f"cells: {name}. Lower" in str(caught[0].message)


@over(UNPAIRED, FORMULA)
def test_one_cause_in_many_splits_is_said_once(case):
    adata = case.study()
    alone = adata.obs["subject"].isin(["s0", "s1", "s2"]) & (np.arange(adata.n_obs) % 2 == 0)
    adata.obs["kind"] = np.where(alone, "of " + adata.obs["subject"].astype(str), "T")
    case.warned(adata, "Skipped 'of s0', 'of s1', 'of s2': .*fewer than two subjects", split_by="kind")
    assert len(adata.uns[KEY]["notes"]) == 1
    assert "'s1'" in adata.uns[KEY]["skipped"]["reason"].iloc[1]


@over(REST, FORMULA)
def test_a_cell_type_with_too_few_subjects(case):
    adata = case.study()
    adata.obs["kind"] = np.where((adata.obs["subject"] == "s1") & (np.arange(adata.n_obs) % 2 == 0), "rare", "T")
    rows = case.warned(adata, "Skipped 'rare'", split_by="kind")
    assert_same(rows.drop(columns="split"), case.reference_table(adata[adata.obs["kind"] == "T"].copy(), split_by=None))
    with pytest.raises(ValueError, match="'rare' was skipped"):
        ulvpy.get.rank_genes_ulv_df(adata, split="rare")


@pytest.mark.parametrize("reference", ["control", "rest"])
def test_a_group_with_too_few_subjects(reference):
    adata = make_study({"control": range(4), "alone": [8], "case": range(4, 8)}, genes=80)
    with pytest.warns(ulvpy.ULVWarning, match="Skipped 'alone'.*only subject 's8'"):
        assert "alone" not in set(run(adata, reference=reference)["group"])
    assert all(part.size for part in follow_ups(adata))


def test_a_level_of_a_term_with_one_subject():
    adata, case = make_study({"control": range(4), "alone": [8], "case": range(4, 8)}, genes=80), FORMULA
    rows = case.warned(adata, "'alone' of 'group', only subject 's8'")
    assert_same(rows, case.run(adata[adata.obs["group"] != "alone"].copy()))
    assert all(part.size for part in follow_ups(adata))


def test_a_split_that_lacks_a_group_has_its_joint_test():
    adata = REST.study()
    adata.obs.loc[adata.obs["group"] == "mild", "kind"] = "B"
    REST.warned(adata, "Skipped 'mild' in 'T/NK'", split_by="kind")
    assert ulvpy.get.omnibus_df(adata).groupby("split")["df_num"].first().to_dict() == {"B": 2, "T/NK": 1}


@every_design
def test_one_shallow_sample(case):
    adata = case.study(genes=300)
    x, shallow = adata.X.toarray(), (adata.obs["subject"] == "s0") & (adata.obs["group"] == "control")
    x[shallow] = np.random.default_rng(0).binomial(x[shallow].astype(int), 0.1)
    adata.X = x
    case.warned(adata, r"'s0'.* far shallower .* common depth from \d+")
    assert (adata.uns[KEY]["table"]["tests"]["common_depth"] < 50).all()


@both_functions
def test_other_values_whose_groups_differ_in_detection(case):
    adata, rng = case.study(), np.random.default_rng(0)
    kept = np.where(adata.obs["group"] == "case", 0.4, 1)[:, None]
    adata.layers["counts"] = rng.binomial(adata.X.toarray().astype(int), kept)
    adata.X = adata.layers["counts"] * rng.uniform(0.5, 1.5, adata.shape)
    rows = case.warned(adata, "genes detected per cell.*layer='counts'")
    assert_same(rows, case.run(adata, match_depth=False))


@both_functions
def test_a_small_panel(case):
    adata = case.study(genes=20)
    rows = case.warned(adata, "no measure of depth.*size_factor_key.*mask_var")
    assert not adata.uns[KEY]["params"]["depth_matched"]
    assert_same(rows, case.run(adata, match_depth=False))


@pytest.mark.parametrize("n_genes", [1, 3, 49, 100])
def test_a_few_chosen_genes_and_both_mends(adata, n_genes):
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1))
    chosen, mask = adata[:, :n_genes].copy(), np.arange(adata.n_vars) < n_genes
    UNPAIRED.warned(chosen, "no measure of depth")
    assert not chosen.uns[KEY]["params"]["depth_matched"]
    assert ulvpy.get.latent_levels(chosen).shape == (8, n_genes)
    given = run(chosen, size_factor_key="total_counts")["pi"]
    np.testing.assert_allclose(given, run(adata, mask_var=mask)["pi"][mask], atol=0.03)


@both_functions
def test_duplicate_gene_names(case):
    adata = case.study()
    adata.var_names = ["twin", "g1", "twin", *adata.var_names[3:]]
    rows = case.warned(adata, "not unique.*var_names_make_unique")
    np.testing.assert_allclose(np.sort(rows["pvals"]), np.sort(case.reference_table()["pvals"]))
    test = adata.uns[KEY]["table"]["tests"].iloc[0]
    with pytest.raises(ValueError, match="var_names_make_unique"):
        ulvpy.get.pairwise_pi(adata, "twin", test["group"], split=test["split"] or None)
    assert len(ulvpy.tl.permutation_check(adata, n_permutations=2))


@both_functions
def test_labels_that_nearly_agree(case):
    adata = case.study()
    adata.obs["subject"] = adata.obs["subject"].cat.rename_categories({"s0": "Mild", "s1": "mild "})
    case.warned(adata, "'Mild', 'mild ' differ only in case or spaces")
    assert {"Mild", "mild "} < set(adata.uns[KEY]["samples"]["subject"])


@over(PAIRED, SPLIT, FORMULA)
def test_ages_as_text(case):
    adata = case.study()
    adata.obs["age"] = np.array(["45", "45,5", "61"])[adata.obs["subject"].cat.codes % 3]
    case.warned(adata, "'age' holds numbers as text.*'45,5'", "age")
    adata.obs["age"] = (adata.obs["subject"].cat.codes + 40).astype(str)
    if case.design == "paired":
        case.warned(adata, "'age' holds numbers as text", "age")
    else:
        with pytest.raises(ValueError, match="'age' holds numbers as text"):
            case.call(adata, "age")


def test_routine_facts_are_only_logged(adata, caplog):
    adata.X = sparse.csr_matrix(adata.X.multiply(np.arange(adata.n_vars) > 0))
    caplog.set_level("INFO", "ulvpy")
    assert run(adata).loc["g0", "status"] == "constant"
    assert "1 gene went untested for being constant." in caplog.messages
    assert "case vs control: 4 against 4 subjects, unpaired, with 240 cells." in caplog.messages[-1]


@pytest.mark.parametrize(("verbosity", "is_shown"), [(1, False), (2, True)])
def test_the_log_follows_scanpys_verbosity(adata, monkeypatch, verbosity, is_shown):
    said, before = [], sc.settings.verbosity
    monkeypatch.setattr(sc.logging, "info", said.append)
    sc.settings.verbosity = verbosity
    try:
        run(adata)
    finally:
        sc.settings.verbosity = before
    assert any("common depth" in line for line in said) == is_shown


def test_one_warning_that_points_at_the_caller(adata):
    adata.obs.loc["c0", "group"] = np.nan
    adata.X = sparse.csr_matrix(adata.X.multiply(np.where(np.arange(adata.n_vars) > 0, 1, np.nan)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        line = inspect.currentframe().f_lineno + 1
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject")
        follow_ups(adata)
    assert [(w.category, w.filename, w.lineno) for w in caught] == [(ulvpy.ULVWarning, __file__, line)]
    assert len(adata.uns[KEY]["notes"]) == 2
    assert all(note in str(caught[0].message) for note in adata.uns[KEY]["notes"])


@every_method
def test_nothing_to_test(case):
    adata = AnnData(np.zeros(case.study().shape), case.study().obs)
    with quiet():
        assert set(case.reference_table(adata)["status"]) == {"constant"}
    with pytest.raises(ValueError, match="No gene"):
        ulvpy.tl.permutation_check(adata, n_permutations=2)


def test_odd_columns_of_obs_do_not_stop_latent_levels(adata):
    adata.obs["chains"] = [["TRA", str(i)] for i in range(adata.n_obs)]
    adata.obs["visit"] = pd.Timestamp("2020-01-01")
    run(adata)
    assert list(ulvpy.get.latent_levels(adata).obs) == ["subject", "group", "age", "sex", "visit", "n_cells"]
