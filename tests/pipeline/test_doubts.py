"""A call says when its design, its options or its data make the result less sure, and is silent otherwise."""

import numpy as np
import pytest
import scanpy as sc

import ulvpy
from studies import KEY, make_study, quiet, run, thinned


def groups_of(*sizes):
    ends = np.cumsum(sizes)
    return {f"g{k}": range(end - size, end) for k, (size, end) in enumerate(zip(sizes, ends, strict=True))}


def notes(adata, *arguments, **options):
    with quiet():
        run(adata, *arguments, **options)
    return " ".join(adata.uns[KEY]["notes"])


@pytest.mark.parametrize(
    ("sizes", "options", "words"),
    [
        ((2, 2), {}, "only two or three subjects."),
        ((12, 3), {}, "only two or three subjects."),
        ((5, 5, 3), {}, r"only two or three subjects \(for 'g2 vs g0'\)"),
        ((5, 5), {"method": "ml", "covariates": "age"}, "method='ml' underestimates"),
        ((5, 5, 5), {"method": "ml"}, "joint test of method='ml'"),
        ((4, 12), {"method": "closed_form"}, "3 times the subjects"),
    ],
)
def test_a_weak_design_warns(sizes, options, words):
    with pytest.warns(ulvpy.ULVWarning, match=words):
        run(make_study(groups_of(*sizes), cells=12, genes=60), **options)


@pytest.mark.parametrize(
    ("sizes", "options"),
    [
        ((4, 4), {}),
        ((4, 12), {}),
        ((5, 5), {"method": "ml"}),
        ((5, 5), {"method": "reml", "covariates": "age"}),
        ((16, 16), {"method": "ml", "covariates": "age"}),
    ],
)
def test_a_sound_design_is_silent(sizes, options):
    assert notes(make_study(groups_of(*sizes), cells=12, genes=60), **options) == ""


@pytest.mark.parametrize(("term", "is_weak"), [("group", True), ("age", False)])
def test_a_formula_counts_the_subjects_of_its_term(term, is_weak):
    adata = make_study(groups_of(9, 3), cells=12, genes=60)
    with quiet():
        ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term=term)
    assert ("only two or three" in " ".join(adata.uns[KEY]["notes"])) == is_weak


def test_a_small_panel_needs_more_subjects():
    assert "only four or five" in notes(make_study(groups_of(5, 5), genes=20), match_depth=False)
    assert notes(make_study(groups_of(6, 6), genes=20), match_depth=False) == ""


@pytest.mark.parametrize("logged", [False, True])
def test_ranking_raw_counts_warns_and_ranking_normalised_ones_does_not(adata, logged):
    normalised = adata.copy()
    sc.pp.normalize_total(normalised)
    if logged:
        sc.pp.log1p(adata)
        sc.pp.log1p(normalised)
    assert "never normalised" in notes(adata, match_depth=False)
    assert notes(normalised, match_depth=False) == ""


def test_a_few_chosen_genes_lose_the_moderation(adata):
    assert "mask_var leaves 5 genes" in notes(adata, mask_var=np.arange(300) < 5)
    assert notes(adata, mask_var=np.arange(300) < 150) == ""


@pytest.mark.parametrize("method", ["moderated", "reml"])
def test_row_sums_as_size_factors_warn_where_they_hide_a_shift(adata, method):
    adata.obs["total"] = np.ravel(adata.X.sum(axis=1))
    assert notes(adata, size_factor_key="total", method=method) == ""
    counts = adata.X.toarray()
    counts[adata.obs["group"] == "case", 0] += adata.obs["total"][adata.obs["group"] == "case"] // 4
    adata.X, adata.obs["total"] = counts, counts.sum(axis=1)
    assert "differs by 2" in notes(adata, size_factor_key="total", method=method)
    assert notes(adata, method=method) == ""


def test_the_row_sums_of_stimulated_b_cells(real):
    adata = real("kang_bcells")
    assert "shift in composition" in notes(adata, None, "stim", "ind", size_factor_key="counts_in_matrix")
    assert notes(adata, None, "stim", "ind") == ""


@pytest.mark.parametrize(("n_higher", "n_lower", "warns"), [(360, 40, True), (200, 200, False), (90, 10, False)])
def test_many_changes_in_one_direction_warn(n_higher, n_lower, warns):
    adata, gene = make_study(groups_of(5, 5), cells=60, genes=1000), np.arange(1000)
    is_thinned = np.where((adata.obs[["group"]] == "g0").to_numpy(), gene < n_higher, gene >= 1000 - n_lower)
    said = notes(thinned(adata, np.where(is_thinned, 0.5, 1)))
    assert "the others can look slightly lower" in said if warns else said == ""


@pytest.mark.parametrize("match_depth", [None, False])
def test_the_filter_allows_for_a_small_group_wherever_the_detections_are(match_depth):
    adata = make_study(groups_of(4, 4, 4), cells=[200] * 8 + [15] * 4, genes=60)
    counts = adata.X.toarray()
    counts[:, :3] = 0
    counts[-60::6, 0] = counts[:800:80, 1] = counts[-60::12, 2] = 1  # 10, 10 and 5 of the 1,660 cells
    adata.X = counts
    with quiet():
        status = run(adata, match_depth=match_depth).set_index("group", append=True)["status"].unstack()
    assert status.loc[["g0", "g1", "g2"], "g2"].tolist() == ["tested", "tested", "rare"]
    assert status.loc[["g0", "g1", "g2"], "g1"].tolist() == ["rare"] * 3


def test_a_marker_of_a_few_stimulated_cells_is_tested(real):
    adata = real("kang_bcells")
    is_early = adata.obs.groupby(["ind", "stim"], observed=True).cumcount() < 20
    of_four = adata.obs["ind"].isin(adata.obs["ind"].unique()[:4])
    adata = adata[(adata.obs["stim"] == "ctrl") | (is_early & of_four)].copy()
    detected = (adata.X > 0).toarray()
    hidden = (detected[adata.obs["stim"] == "stim"].mean(axis=0) >= 0.1) & (detected.mean(axis=0) < 0.01)
    with quiet():
        assert set(run(adata, None, "stim", "ind")["status"][hidden]) == {"tested"}
