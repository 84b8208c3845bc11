"""A plot or a report says what it does not show, and claims no check that was not made."""

import html
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import ulvpy
from pl.drawing import points, report_text, stored, texts, with_a_swapped_pair, with_other_result, with_two_splits
from studies import KEY, make_study, quiet, run
from ulvpy import pl, tl

REFITTED = "differ from the ratios of means in the table"


@pytest.fixture
def page_of(tmp_path):
    return lambda adata, **options: html.unescape(report_text(adata, tmp_path, **options))


def footnote(axes):
    return np.ravel(axes)[0].figure.get_supxlabel().replace("\n", " ")


@pytest.fixture
def swapped_in_b():
    return with_a_swapped_pair().copy()


def test_a_check_of_one_split_hides_no_flag_in_another(swapped_in_b, page_of):
    assert not tl.check_samples(swapped_in_b, split="a")["flagged"].any()
    page, ax = page_of(swapped_in_b), pl.sample_pca(swapped_in_b, split="b", show=False)
    assert "Flagged: 2 of 24 samples" in page
    assert len(points(ax, "flagged")) == 2
    assert "Not checked" not in page + footnote(ax)


def test_a_kept_check_that_cannot_be_made_again_is_shown_as_the_part_that_it_is(swapped_in_b, page_of):
    tl.check_samples(swapped_in_b, split="b")
    del swapped_in_b.uns[KEY]["levels"]
    swapped_in_b.X = swapped_in_b.X.toarray() - 0.5
    with pytest.warns(ulvpy.ULVWarning, match="only the sample checks of the last call"):
        page = page_of(swapped_in_b)
    assert "Flagged: 2 of 12 samples" in page
    assert "also used 12 samples for which this report has no check" in page


def test_labels_that_were_not_checked_are_not_vouched_for(page_of):
    adata = make_study({"control": range(4), "case": range(4)}, changed=40)
    run(adata)
    page = page_of(adata)
    assert "Not checked for a wrong or swapped label: 8 of the 8 samples" in page
    assert "resembling the other group" not in page
    assert footnote(pl.sample_pca(adata, labels=False, show=False)) == "Not checked for a wrong label: 8 samples."


@pytest.mark.parametrize(
    ("part", "missing"), [({"split": "B"}, "'T/NK|mild', 'T/NK|case'"), ({"group": "case"}, "'B|mild', 'T/NK|mild'")]
)
def test_gene_sets_of_some_comparisons_name_the_others(page_of, part, missing):
    adata = with_two_splits(three_groups=True).copy()
    tl.rank_gene_sets(adata, {"first": adata.var_names[:10]}, **part)
    assert footnote(pl.gene_sets(adata, show=False)) == f"No gene set was tested in {missing}."
    assert f"No gene set was tested in {missing}." in page_of(adata)
    assert footnote(pl.gene_sets(adata, show=False, **part)) == ""


def test_the_report_says_that_symbols_are_missing(page_of):
    adata = with_other_result().copy()
    adata.var["group"] = adata.var_names.str.upper()
    with pytest.warns(ulvpy.ULVWarning, match="names stand in"):
        page = page_of(adata[:, 5:], gene_symbols="group")
    assert "'group' is unknown for 5 tested genes" in page
    assert '"g4","G5"' in page


def test_the_report_says_that_stored_colours_are_none(page_of):
    adata = with_other_result().copy()
    adata.uns["group_colors"] = ["red", "reddish"]
    with pytest.warns(ulvpy.ULVWarning, match="no colour"):
        assert "cannot show the subjects" in page_of(adata)


class TestFirstRelease:
    @pytest.fixture
    def old(self):
        return stored(1)

    @pytest.mark.parametrize(
        ("name", "options", "is_refitted"),
        [
            ("forest", {"gene": "g0"}, True),
            ("forest", {"gene": "g0", "x": "pi"}, False),
            ("ma", {"labels": 0}, True),
            ("subject_means", {"gene": "g0"}, True),
            ("gene_heatmap", {"by": "comparisons"}, True),
            ("volcano", {"x": "lfc_shrunk", "labels": 0}, True),
            ("volcano", {"x": "logfoldchanges", "labels": 0}, False),
        ],
    )
    def test_a_plot_says_when_its_fold_changes_are_not_the_tables(self, old, name, options, is_refitted):
        axes = getattr(pl, name)(old, group="Größe", split="B", show=False, **options)
        assert (REFITTED in footnote(axes)) == is_refitted

    def test_on_the_users_axes_the_note_stays_with_the_panel(self, old):
        ax = pl.ma(old, "Größe", split="B", labels=0, ax=plt.subplots()[1], show=False)
        assert footnote(ax) == ""
        assert REFITTED in texts(ax)[-1].replace("\n", " ")
        assert ax.texts[-1].get_window_extent().y1 < ax.get_legend().get_window_extent().y0

    def test_the_report_says_so_and_doubts_its_three_subjects(self, old, page_of):
        page = page_of(old)
        assert page.count(REFITTED) == page.count("only two or three subjects") == 1


@pytest.mark.parametrize(
    ("n", "correction", "aim"),
    [(3, "benjamini-hochberg", "at most 5% of its findings"), (6, "bonferroni", "any false finding to at most 5%")],
)
def test_the_promise_fits_the_correction_and_is_qualified_once_in_a_weak_design(page_of, n, correction, aim):
    adata = make_study({"control": range(n), "case": range(n, 2 * n)}, genes=100)
    with quiet():
        run(adata, corr_method=correction)
    page = page_of(adata, pval_cutoff=0.05)
    design = page.split('id="summary"')[0]
    assert aim in design
    assert ("FDR" in design) == (correction != "bonferroni")
    assert page.count("only two or three") == design.count("only two or three") == (n == 3)
    assert ("may not keep to that" in design) == ("The test gave no warning" not in page) == (n == 3)
    assert REFITTED not in page


def test_an_earlier_picture_and_report_survive_a_failure_halfway(tmp_path, monkeypatch):
    def fail_halfway(path):
        path.write_text("half")
        raise OSError("The disk is full.")

    adata = with_other_result()
    for name in ("plot.png", "report.html"):
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: fail_halfway(path))
    monkeypatch.setattr(Path, "write_bytes", lambda path, _: fail_halfway(path))
    with pytest.raises(OSError, match="disk is full"):
        pl.pvalue_histogram(adata, show=False, save=tmp_path / "plot.png")
    with pytest.raises(OSError, match="disk is full"):
        pl.report(adata, tmp_path / "report.html")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"] * 2
