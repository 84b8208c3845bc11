"""The plots of all genes, and what every plot has in common."""

import copy

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose

import ulvpy
from studies import KEY, make_study, quiet, run
from ulvpy import pl

THREE = {"control": range(4), "mild": range(4, 8), "case": range(8, 12)}
CALLS = {
    "volcano": lambda adata, **options: pl.volcano(adata, labels=2, **options),
    "pi_heatmap": lambda adata, **options: pl.pi_heatmap(adata, "g0", covariate="sex", **options),
    "subject_boxplot": lambda adata, **options: pl.subject_boxplot(adata, "g0", **options),
    "pi_by_covariate": lambda adata, **options: pl.pi_by_covariate(adata, "g0", "age", **options),
    "expression_by_covariate": lambda adata, **options: pl.expression_by_covariate(adata, "g0", "sex", **options),
    "sample_sizes": pl.sample_sizes,
    "pvalue_histogram": pl.pvalue_histogram,
    "calibration": pl.calibration,
    "compare": lambda adata, **options: pl.compare(adata, KEY, "other", labels=0, **options),
}


def points(ax, label):
    (found,) = [np.asarray(c.get_offsets()) for c in ax.collections if c.get_label() == label]
    return found


def assert_points(found, x, y):
    expected = np.c_[x, y]
    assert_allclose(found[np.lexsort(found.T)], expected[np.lexsort(expected.T)])


def numbers(axes):
    """All the data in some panels."""
    parts = []
    for ax in np.ravel(axes):
        parts += [c.get_offsets() for c in ax.collections] + [line.get_xydata() for line in ax.lines]
        parts += [image.get_array() for image in ax.images] + [[b.get_height() for b in c] for c in bars(ax)]
    return np.concatenate([np.ravel(part) for part in parts])


def bars(ax):
    return [c for c in ax.containers if hasattr(c, "patches")]


@pytest.fixture(scope="module")
def tested():
    adata = make_study(changed=40)
    with quiet():
        run(adata)
        ulvpy.tl.rank_genes_ulv(adata, "group", "subject", "age", key_added="other")
    ulvpy.tl.permutation_check(adata, n_permutations=5, alphas=(1e-9, 0.05, 0.1))
    return adata


@pytest.fixture(scope="module")
def saved(tested, tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "tested.h5ad"
    tested.copy().write_h5ad(path)
    backed = anndata.read_h5ad(path, backed="r")
    yield backed
    backed.file.close()


def test_every_plot_is_covered():
    assert sorted(CALLS) == pl.__all__


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_and_backed_result_draws_the_same_and_nothing_is_changed(tested, saved, name):
    settings, obs, keys = copy.deepcopy(dict(plt.rcParams)), tested.obs.copy(), list(tested.uns)
    expected = numbers(CALLS[name](tested, show=False))
    assert len(expected) > 5
    assert_allclose(numbers(CALLS[name](saved, show=False)), expected)
    assert list(tested.uns) == keys
    assert {**plt.rcParams, "backend": ""} == {**settings, "backend": ""}
    pd.testing.assert_frame_equal(tested.obs, obs)


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"compare", "sample_sizes"}))
def test_one_panel_goes_on_the_given_axes(tested, name):
    figure, (ax, other) = plt.subplots(1, 2)
    assert CALLS[name](tested, ax=ax, show=False) is ax
    assert ax.has_data()
    assert other.get_visible()
    assert not other.has_data()
    assert plt.get_fignums() == [figure.number]
    assert figure.get_layout_engine() is None


def test_show_follows_scanpy(tested):
    assert pl.pvalue_histogram(tested) is None  # Warnings are errors here, and the backend cannot show.
    sc.settings.autoshow = False
    try:
        assert pl.pvalue_histogram(tested).get_xlabel() == "p-value"
    finally:
        sc.settings.autoshow = True


def test_volcano_sorts_genes_by_the_papers_rule(tested):
    rows = ulvpy.get.rank_genes_ulv_df(tested)
    ax = pl.volcano(tested, min_effect=0.12, show=False)
    passing = rows["pvals_adj"] < 0.1
    classes = {
        "Higher": passing & (rows["pi"] > 0.62),
        "Lower": passing & (rows["pi"] < 0.38),
        "FDR < 0.1 only": passing & rows["pi"].between(0.38, 0.62),
        "Not significant": ~passing,
    }
    for name, members in classes.items():
        assert members.any()
        assert_points(points(ax, name), rows["pi"][members], -np.log10(rows["pvals"][members]))
    assert ax.lines[0].get_ydata()[0] == pytest.approx(-np.log10(rows["pvals"][passing].max()))
    assert [text.get_text() for text in ax.texts] == list(rows["names"][:10])
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert [line.get_xdata()[0] for line in pl.volcano(tested, labels=0, show=False).lines[1:]] == [0.45, 0.55]


def test_volcano_of_fold_changes_names_chosen_genes(tested):
    rows = ulvpy.get.rank_genes_ulv_df(tested).query("pvals_adj < 0.01 and logfoldchanges > 1")
    ax = pl.volcano(tested, x="logfoldchanges", pval_cutoff=0.01, min_effect=1, labels="g99", show=False)
    assert_points(points(ax, "Higher"), rows["logfoldchanges"], -np.log10(rows["pvals"]))
    assert [text.get_text() for text in ax.texts] == ["g99"]


def test_a_panel_for_each_comparison():
    adata = make_study(THREE, changed=20)
    adata.obs["type"] = np.resize(["B", "T/NK"], adata.n_obs)
    with quiet():
        rows = run(adata, split_by="type")
    axes = pl.volcano(adata, labels=0, show=False)
    assert [ax.get_title() for ax in axes] == [f"{s}\n{g} vs control" for s in ("B", "T/NK") for g in ("mild", "case")]
    ax = pl.pvalue_histogram(adata, "case", split="T/NK", show=False)
    pvals = rows.query("split == 'T/NK' and group == 'case'")["pvals"].dropna()
    assert [bar.get_height() for bar in ax.patches] == list(np.histogram(pvals, 20, (0, 1))[0])
    assert ax.lines[0].get_ydata()[0] == len(pvals) / 20
    with pytest.raises(ValueError, match="this plot has 4"):
        pl.volcano(adata, ax=ax)


def test_volcano_of_a_formula_shows_the_effect():
    adata = make_study(THREE, changed=20)
    ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="group")
    rows, ax = ulvpy.get.rank_genes_ulv_df(adata, pval_cutoff=0.1), pl.volcano(adata, labels=0, show=False)
    assert_points(points(ax, "Differs"), rows["effect"], -np.log10(rows["pvals"]))
    ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="age")
    assert pl.volcano(adata, show=False).get_xlabel() == "Effect (PI) per unit"
    with pytest.raises(ValueError, match="no PI"):
        pl.volcano(adata, x="pi")


def test_volcano_of_another_metric_and_negative_values(adata):
    adata.X = adata.X.toarray() - 0.5
    with quiet():
        rows = run(adata, metric="mean").query("pvals_adj >= 0.1")
    assert_points(points(pl.volcano(adata, show=False), "Not significant"), rows["effect"], -np.log10(rows["pvals"]))
    with pytest.raises(ValueError, match="no fold change"):
        pl.volcano(adata, x="logfoldchanges")


def test_an_untested_gene_that_was_asked_for_is_reported(adata):
    with quiet():
        run(adata, mask_var=adata.var_names != "g3")
    with pytest.warns(ulvpy.ULVWarning, match="Not drawn.*'g3'"):
        ax = pl.volcano(adata, labels=["g2", "g3"], show=False)
    assert [text.get_text() for text in ax.texts] == ["g2"]


def test_dollar_signs_stay_text(adata):
    name = r"$\oops{$"
    adata.var_names = [name, *adata.var_names[1:]]
    adata.obs["group"] = adata.obs["group"].cat.rename_categories({"case": name})
    run(adata)
    for ax in (pl.volcano(adata, labels=name, show=False), pl.subject_boxplot(adata, name, show=False)):
        ax.figure.canvas.draw()
        assert r"\$\oops{\$" in ax.get_title()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "p"}, "x must be"),
        ({"pval_cutoff": 5}, "pval_cutoff must be"),
        ({"min_effect": 0.55}, "distance from 0.5"),
        ({"min_effect": -1}, "0 or more"),
        ({"labels": -1}, "labels must be"),
        ({"labels": ["G1"]}, "Did you mean 'g1'"),
        ({"group": "cases"}, "Did you mean 'case'"),
        ({"split": "B"}, "without split_by"),
        ({"key": "nothing"}, "not a ulvpy result"),
    ],
)
def test_volcano_refuses_before_it_opens_a_figure(tested, options, message):
    with pytest.raises((ValueError, KeyError), match=message):
        pl.volcano(tested, **options)
    assert not plt.get_fignums()


def test_calibration_draws_the_stored_or_the_given_rates(tested, adata):
    rates = tested.uns[KEY]["permutation_check"]
    for data in (tested, rates):
        ax = pl.calibration(data, show=False)
        line, _, (errors,) = ax.containers[0]
        assert_allclose(line.get_xydata(), rates[["nominal", "observed"]][1:])
        assert_allclose(np.ptp(errors.get_segments(), axis=1)[:, 1], 4 * rates["se"][1:])
        assert_allclose(ax.collections[-1].get_offsets(), [[1e-9, ax.get_ylim()[0]]])
    run(adata)
    with pytest.raises(ValueError, match=r"Run ulvpy\.tl\.permutation_check"):
        pl.calibration(adata)
    with pytest.raises(ValueError, match="lacks 'se'"):
        pl.calibration(rates.drop(columns="se"))


def test_compare_counts_the_overlap_and_names_what_moved(tested):
    first, second = tested.varm[KEY], tested.varm["other"]
    a, b = ((rows["pvals_adj"] < 0.1) & ((rows["pi"] - 0.5).abs() > 0.05) for rows in (first, second))
    overlap, moved = pl.compare(tested, KEY, "other", labels=3, show=False)
    assert (a != b).any()
    assert [bar.get_height() for bar in overlap.patches] == [sum(a & ~b), sum(a & b), sum(b & ~a)]
    for drawn, members in zip(moved.collections, (~a & ~b, a & b, a & ~b, b & ~a), strict=True):
        assert_points(np.asarray(drawn.get_offsets()), first["pi"][members], second["pi"][members])
    shift = (first["pi"] - second["pi"]).abs()[a | b]
    assert [text.get_text() for text in moved.texts] == list(shift.nlargest(3).index)


def test_compare_matches_comparisons_by_name():
    adata = make_study(THREE, changed=20)
    run(adata)
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", groups="case", metric="logit_pi", key_added="one")
    ulvpy.tl.rank_genes_formula(adata, "~ age", "subject", term="age", key_added="age")
    with pytest.warns(ulvpy.ULVWarning, match="only one result has them: 'mild'"):
        _, moved = pl.compare(adata, KEY, "one", labels=0, show=False)
    drawn = np.vstack([c.get_offsets() for c in moved.collections])
    assert_points(drawn, adata.varm[KEY]["case:scores"], adata.varm["one"]["scores"])
    with pytest.raises(ValueError, match="share no comparison"):
        pl.compare(adata, KEY, "age")
    with pytest.raises(ValueError, match="distance in PI"):
        pl.compare(adata, KEY, "one", min_effect=0.1)
    with pytest.raises(ValueError, match="are both"):
        pl.compare(adata, KEY, KEY)
