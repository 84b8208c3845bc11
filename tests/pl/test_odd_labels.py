"""A label is only shown. What it spells changes nothing that is drawn."""

import html

import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import ulvpy
from pl.drawing import points, report_text, segments, texts, ticks
from studies import KEY, make_study, quiet, run
from ulvpy import pl


def test_a_real_group_called_rest_is_one_of_three_groups(tmp_path):
    adata = make_study({"rest": range(4), "walk": range(4, 8), "run": range(8, 12)}, changed=20)
    with quiet():
        rows = run(adata, reference="rest")
    ax = pl.subject_means(adata, "g0", show=False)
    assert (ticks(ax.xaxis), len(points(ax, "samples"))) == (["rest", "walk", "run"], 12)
    rest, *others = segments(ax, "fitted")[:, 0, 1]
    assert_allclose(np.log2(others / rest), rows.loc["g0"].set_index("group")["logfoldchanges"][["walk", "run"]])

    del adata.obs["group"]  # Its colour is then from the default palette, as those of the others are.
    colours = [to_hex(bar.get_facecolor()) for bar in pl.sample_sizes(adata, "run", show=False)[0].patches]
    assert colours == ["#1b9e77"] * 4 + ["#e6ab02"] * 4
    page = html.unescape(report_text(adata, tmp_path))
    assert "compared with 'rest'" in page
    assert "all other groups" not in page


def test_a_comma_in_a_label_makes_no_more_groups(tmp_path):
    adata = make_study({"well": range(6), "ill, severe": range(6, 12)})
    ulvpy.tl.rank_genes_formula(adata, "~ group + age", "subject", term="group")
    assert ticks(pl.subject_means(adata, "g0", show=False).xaxis) == ["well", "ill, severe"]
    for ax in (pl.sample_sizes(adata, show=False)[0], pl.subject_boxplot(adata, "g0", show=False)):
        assert [text.get_text() for text in ax.figure.legends[0].texts][:-1] == ["well", "ill, severe"]
    assert '"groups":["well","ill, severe"]' in report_text(adata, tmp_path)


def test_a_slope_keeps_its_line_beside_a_variable_whose_name_holds_its_own(adata):
    adata.obs["stage"] = adata.obs["sex"]
    ulvpy.tl.rank_genes_formula(adata, "~ age + stage", "subject", term="age")
    ax = pl.subject_means(adata, "g0", show=False)
    x, y = ax.lines[0].get_data()
    assert np.polyfit(x, np.log2(y), 1)[0] == pytest.approx(adata.varm[KEY]["logfoldchanges"]["g0"])
    ulvpy.tl.rank_genes_formula(adata, "~ np.log(age) + stage", "subject", term="np.log(age)")
    assert not pl.subject_means(adata, "g0", show=False).lines


def test_a_group_that_reads_like_a_slope_is_none():
    adata = make_study({"none": range(4), "1 mg per unit of mass": range(4, 8)})
    ulvpy.tl.rank_genes_formula(adata, "~ group", "subject", term="group")
    assert pl.volcano(adata, labels=0, show=False).get_xlabel() == "log₂ fold change"
    assert texts(pl.subject_means(adata, "g0", show=False))[0].startswith("log₂FC = ")
