"""The plots of all genes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import ulvpy
from pl.drawing import (
    THREE,
    assert_points,
    points,
    texts,
    ticks,
    with_a_skipped_split,
    with_other_result,
    with_two_splits,
)
from studies import KEY, make_study, quiet, run
from ulvpy import pl


@pytest.fixture(scope="module")
def tested():
    return with_other_result()


def test_the_default_volcano_colours_every_finding_by_its_fold_change(tested):
    rows, ax = ulvpy.get.rank_genes_ulv_df(tested), pl.volcano(tested, labels=0, show=False)
    passing = rows["pvals_adj"] < 0.1
    for name, members in {"Higher": passing & (rows["scores"] > 0), "Lower": passing & (rows["scores"] < 0)}.items():
        assert members.any()
        assert_points(points(ax, name), rows["logfoldchanges"][members], -np.log10(rows["pvals"][members]))
    assert len(points(ax, "Not significant")) == sum(~passing)


def test_volcano_names_the_top_genes_in_grey_when_none_passes(tested):
    rows, ax = ulvpy.get.rank_genes_ulv_df(tested), pl.volcano(tested, labels=3, pval_cutoff=1e-30, show=False)
    assert texts(ax) == list(rows["names"][:3])
    assert {text.get_color() for text in ax.texts} == {"0.4"}


def test_the_papers_methods_keep_the_papers_figure():
    adata = make_study(changed=40)
    run(adata, method="closed_form")
    ax = pl.volcano(adata, labels=0, show=False)
    assert ax.get_xlabel() == "Probabilistic index"
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [0.45, 0.55]


def test_weighted_fdr_has_no_one_threshold_and_lfc_threshold_is_marked():
    adata = make_study(changed=40, fold=4)
    run(adata, corr_method="weighted", lfc_threshold=0.5)
    ax = pl.volcano(adata, labels=0, show=False)
    assert len(points(ax, "Higher"))
    assert [list(line.get_xdata()) for line in ax.lines] == [[-0.5, -0.5], [0.5, 0.5]]


def test_ma_has_the_change_against_the_abundance(tested):
    rows = ulvpy.get.rank_genes_ulv_df(tested, pval_cutoff=0.1).query("scores > 0")
    for y in ("logfoldchanges", "lfc_shrunk"):
        assert_points(points(pl.ma(tested, y=y, labels=0, show=False), "Higher"), rows["mean_expression"], rows[y])


def test_summary_counts_each_direction_and_names_what_was_skipped():
    adata = with_a_skipped_split()
    (row,) = ulvpy.get.summary(adata).itertuples()
    ax = pl.summary(adata, show=False)
    assert [bar.get_width() for bar in ax.patches] == [-row.n_lower, row.n_higher]
    assert ticks(ax.yaxis) == ["common: case vs control", "rare"]
    assert texts(ax)[-2:] == ["4 vs 4 subjects, unpaired\n216 cells, 300 genes tested", "Skipped"]


def test_gene_sets_are_ranked_and_filled_if_they_pass(tested):
    rows = tested.uns[KEY]["rank_gene_sets"].sort_values("pvals")
    ax = pl.gene_sets(tested, show=False)
    assert ticks(ax.yaxis) == [f"{source} (20)" for source in rows["source"]]
    assert_allclose([bar.get_width() for bar in ax.patches], -np.log10(rows["pvals"]))
    assert [bar.get_facecolor() == bar.get_edgecolor() for bar in ax.patches] == list(rows["pvals_adj"] < 0.1)
    assert ticks(pl.gene_sets(tested, sets="down", show=False).yaxis) == ["down (20)"]
    with pytest.raises(KeyError, match="Did you mean 'down'"):
        pl.gene_sets(tested, sets="Down")
    with pytest.raises(ValueError, match=r"Run ulvpy\.tl\.rank_gene_sets"):
        pl.gene_sets(tested, key="other")


def test_volcano_sorts_genes_by_the_papers_rule(tested):
    rows = ulvpy.get.rank_genes_ulv_df(tested)
    ax = pl.volcano(tested, x="pi", min_effect=0.12, show=False)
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
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]  # without their lines
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert [line.get_xdata()[0] for line in pl.volcano(tested, x="pi", labels=0, show=False).lines[1:]] == [0.45, 0.55]


def test_volcano_of_fold_changes_names_chosen_genes(tested):
    rows = ulvpy.get.rank_genes_ulv_df(tested).query("pvals_adj < 0.01 and logfoldchanges > 1")
    ax = pl.volcano(tested, x="logfoldchanges", pval_cutoff=0.01, min_effect=1, labels="g99", show=False)
    assert_points(points(ax, "Higher"), rows["logfoldchanges"], -np.log10(rows["pvals"]))
    assert [text.get_text() for text in ax.texts] == ["g99"]


def test_a_panel_for_each_comparison():
    adata = with_two_splits(three_groups=True)
    rows = ulvpy.get.rank_genes_ulv_df(adata)
    axes = pl.volcano(adata, labels=0, show=False)
    assert [ax.get_title() for ax in axes] == [f"{s}\n{g} vs control" for s in ("B", "T/NK") for g in ("mild", "case")]
    ax = pl.pvalue_histogram(adata, "case", split="T/NK", show=False)
    pvals = rows.query("split == 'T/NK' and group == 'case'")["pvals"].dropna()
    assert [bar.get_height() for bar in ax.patches] == list(np.histogram(pvals, 20, (0, 1))[0])
    assert ax.lines[0].get_ydata()[0] == len(pvals) / 20
    with pytest.raises(ValueError, match="this plot has 4"):
        pl.volcano(adata, ax=ax)


def test_volcano_of_a_formula_says_what_it_compares():
    adata = make_study(THREE, changed=20)
    ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="group")
    rows, ax = ulvpy.get.rank_genes_ulv_df(adata, pval_cutoff=0.1), pl.volcano(adata, labels=0, show=False)
    assert_points(points(ax, "Differs"), rows["logfoldchanges"], -np.log10(rows["pvals"]))
    ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="age")
    assert pl.volcano(adata, x="effect", labels=0, show=False).get_xlabel() == "Effect (PI) per unit"
    ulvpy.tl.rank_genes_formula(adata, "~ sex", "subject", term="sex")
    ax = pl.volcano(adata, labels=0, show=False)
    assert (ax.get_title(), ax.get_xlabel()) == ("m vs f", "log₂ fold change")
    with pytest.raises(ValueError, match="no PI"):
        pl.volcano(adata, x="pi")


def test_volcano_of_another_metric_and_negative_values(adata):
    adata.X = adata.X.toarray() - 0.5
    with quiet():
        rows = run(adata, metric="mean").query("pvals_adj >= 0.1")
    assert_points(
        points(pl.volcano(adata, labels=0, show=False), "Not significant"), rows["effect"], -np.log10(rows["pvals"])
    )
    with pytest.raises(ValueError, match="no fold change"):
        pl.volcano(adata, x="logfoldchanges")


def test_an_untested_gene_that_was_asked_for_is_reported():
    with pytest.warns(ulvpy.ULVWarning, match="Not drawn.*'g2'"):
        ax = pl.volcano(with_two_splits(three_groups=True), "case", split="B", labels=["g2", "g3"], show=False)
    assert texts(ax) == ["g3"]


def test_dollar_signs_stay_text(adata):
    name = r"$\oops{$"
    adata.var_names = [name, *adata.var_names[1:]]
    adata.obs["group"] = adata.obs["group"].cat.rename_categories({"case": name})
    run(adata)
    for ax in (pl.volcano(adata, labels=name, show=False), pl.subject_means(adata, name, show=False)):
        ax.figure.canvas.draw()
        assert r"\$\oops{\$" in ax.get_title()
    pl.gene_heatmap(adata, name, show=False).figure.canvas.draw()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "p"}, "x must be"),
        ({"pval_cutoff": 5}, "pval_cutoff must be"),
        ({"x": "pi", "min_effect": 0.55}, "distance from 0.5"),
        ({"min_effect": -1}, "0 or more"),
        ({"labels": -1}, "labels must be"),
        ({"labels": ["G1"]}, "Did you mean 'g1'"),
        ({"group": "cases"}, "Did you mean 'case'"),
        ({"split": "B"}, "without split_by"),
        ({"gene_symbols": "symbl"}, "Did you mean 'symbol'"),
        ({"ncols": 0}, "ncols must be"),
        ({"figsize": 5}, "figsize must be"),
        ({"save": True}, "path of a file"),
        ({"save": "volcano"}, "must end in a format"),
        ({"save": "no/such/folder/volcano.png"}, "does not exist"),
        ({"key": "nothing"}, "not a ulvpy result"),
    ],
)
def test_volcano_refuses_before_it_opens_a_figure(tested, options, message):
    with pytest.raises((ValueError, KeyError, TypeError, OSError), match=message):
        pl.volcano(tested, **options)
    assert not plt.get_fignums()


def test_calibration_draws_the_stored_or_the_given_rates(tested):
    rates = tested.uns[KEY]["permutation_check"]
    for data in (tested, rates):
        ax = pl.calibration(data, show=False)
        line, _, (errors,) = ax.containers[0]
        assert_allclose(line.get_xydata(), rates[["nominal", "observed"]][1:])
        assert_allclose(np.ptp(errors.get_segments(), axis=1)[:, 1], 4 * rates["se"][1:])
        assert_allclose(ax.collections[-1].get_offsets(), [[1e-9, ax.get_ylim()[0]]])
    with pytest.raises(ValueError, match=r"Run ulvpy\.tl\.permutation_check"):
        pl.calibration(tested, key="other")
    with pytest.raises(ValueError, match="lacks 'se'"):
        pl.calibration(rates.drop(columns="se"))
