"""The plots of the stored levels and intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ulvpy
from pl.drawing import (
    PAIRED,
    THREE,
    points,
    segments,
    texts,
    ticks,
    with_a_swapped_pair,
    with_other_result,
    with_two_splits,
)
from studies import KEY, make_study, run
from ulvpy import pl


def test_subject_means_are_sized_joined_and_near_the_plain_means():
    sizes = np.arange(12) * 10 + 60
    adata = make_study(PAIRED, sizes, changed=2)
    row, ax = run(adata).loc["g0"], pl.subject_means(adata, "g0", show=False)
    sums = adata.to_df().groupby([adata.obs["group"], adata.obs["subject"]], observed=True).sum()
    x, y = points(ax, "samples").T
    assert_allclose(y, 1e4 * sums["g0"] / sums.sum(axis=1), rtol=0.15)
    assert [ticks(ax.xaxis)[round(place)] for place in x] == ["control"] * 6 + ["case"] * 6
    assert_allclose(ax.collections[0].get_sizes() / sizes, ax.collections[0].get_sizes()[0] / sizes[0])
    assert_allclose(segments(ax, "pairs")[:, :, 1], np.c_[y[:6], y[6:]])
    control, case = segments(ax, "fitted")[:, 0, 1]
    assert np.log2(case / control) == pytest.approx(row["logfoldchanges"])
    assert (control + case) / 2 == pytest.approx(y.mean())
    assert texts(ax) == [f"log₂FC = {row['logfoldchanges']:.2f}\nFDR = {row['pvals_adj']:.2g}"]


def test_a_gene_in_two_percent_of_the_cells_fills_its_panel():
    adata = make_study(cells=200)
    counts = adata.X.toarray()
    counts[:, 0] = np.random.default_rng(0).random(adata.n_obs) < np.repeat([0.008, 0.032], 800)
    adata.X = counts
    run(adata)
    ax = pl.subject_means(adata, "g0", show=False)
    y = points(ax, "samples")[:, 1]
    assert np.ptp(y) > np.ptp(ax.get_ylim()) / 2
    assert y[4:].mean() > 2 * y[:4].mean()


@pytest.mark.parametrize("options", [{}, {"reference": "rest"}])
def test_genes_are_rows_and_splits_are_columns_and_each_sample_is_drawn_once(options):
    adata = with_two_splits(three_groups=True, **options)
    axes = pl.subject_means(adata, ["g0", "g2"], show=False)
    assert [ax.get_title() for ax in axes] == [f"{split}\ng{gene}" for gene in (0, 2) for split in ("B", "T/NK")]
    assert axes[0].get_subplotspec().get_geometry()[:2] == (2, 2)
    assert (len(points(axes[0], "samples")), ticks(axes[0].xaxis)) == (12, list(THREE))
    assert texts(axes[-1]) == ["Not tested: masked"]
    one = pl.subject_means(adata, "g0", "case", split="B", show=False)
    assert ticks(one.xaxis) == (["case", "rest"] if options else ["control", "case"])
    with pytest.raises(ValueError, match="no result for 'g2', whose status is 'masked'"):
        pl.subject_means(adata, "g2")


def test_a_slope_is_a_curve_and_an_interaction_has_a_group_for_each_combination():
    adata = make_study(PAIRED)
    ulvpy.tl.rank_genes_formula(adata, "~ age + group", "subject", term="age")
    ax = pl.subject_means(adata, "g0", show=False)
    assert set(points(ax, "samples")[:, 0]) == set(adata.obs["age"])
    x, y = ax.lines[0].get_data()
    assert np.polyfit(x, np.log2(y), 1)[0] == pytest.approx(adata.varm[KEY]["logfoldchanges"]["g0"])
    ulvpy.tl.rank_genes_formula(adata, "~ group * sex", "subject", term="group:sex")
    del adata.obs["sex"]
    ax = pl.subject_means(adata, "g0", show=False)
    assert ticks(ax.xaxis) == ["f\ncontrol", "f\ncase", "m\ncontrol", "m\ncase"]
    assert ax.get_xlabel() == "(case vs control) × (m vs f)"


def test_forest_has_each_splits_interval_or_each_genes():
    adata = with_two_splits()
    rows, columns = ulvpy.get.rank_genes_ulv_df(adata), ["lfc_ci_low", "lfc_ci_high", "logfoldchanges"]
    for ax, expected, names in (
        (pl.forest(adata, "g0", show=False), rows.query("names == 'g0'"), ["B", "T/NK"]),
        (
            pl.forest(adata, ["g1", "g0"], split="B", show=False),
            rows[:300].set_index("names").loc[["g1", "g0"]],
            ["g1", "g0"],
        ),
    ):
        assert ticks(ax.yaxis) == names
        assert_allclose(
            np.concatenate([line.get_xdata() for line in ax.lines[:4]]), expected[columns].to_numpy().ravel()
        )


def test_gene_heatmap_by_subject_holds_the_log2_fold_levels():
    adata = with_other_result()
    top = adata.varm[KEY]["pvals"].nsmallest(6).index
    ax = pl.gene_heatmap(adata, 6, show=False)
    assert sorted(ticks(ax.yaxis)) == sorted(top)
    levels = ulvpy.get.latent_levels(adata)[ticks(ax.xaxis), ticks(ax.yaxis)]
    assert_allclose(ax.images[0].get_array(), levels.layers["log2_fold"].T, atol=1e-9)


def test_gene_heatmap_by_comparison_marks_the_findings():
    adata, genes = with_two_splits(), ["g0", "g99", "g1"]
    ax = pl.gene_heatmap(adata, genes, show=False)
    table = adata.varm[KEY].loc[genes]
    assert_allclose(ax.images[0].get_array(), table.filter(like="logfoldchanges"))
    found = np.argwhere(table.filter(like="pvals_adj").to_numpy() < 0.1)
    assert 0 < len(found) < 6
    assert points(ax, "findings").tolist() == found[:, ::-1].tolist()
    assert len(pl.gene_heatmap(adata, genes, by="subjects", show=False)) == 2
    with pytest.raises(ValueError, match="by must be"):
        pl.gene_heatmap(adata, by="cells")


def test_sample_pca_separates_the_groups_and_rings_a_swapped_pair():
    ax = pl.sample_pca(with_a_swapped_pair(), split="b", show=False)
    samples = points(ax, "samples")
    assert list(np.flatnonzero(samples[:, 0] > 0)) == [2, 6, 7, 9, 10, 11]
    assert_allclose(points(ax, "flagged"), samples[[2, 8]])
    assert [text.get_text() for text in ax.texts if text.get_color() == "black"] == ["s2", "s2"]
    assert [texts(ax) for ax in pl.sample_pca(with_a_swapped_pair(), show=False)] == [[], ["s2", "s2"]]
