"""The report, as a file and in a browser."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ulvpy
from pl.drawing import points, report_text, stored
from studies import make_study, quiet, run
from ulvpy import pl
from ulvpy.pl._report import _page

MARKUP = '</script><b id="markup">&amp; "x", {{ 1 }}<!--'
FORMULA = "=1+1"


@pytest.fixture(scope="module")
def tested():
    """Two splits, with markup in a gene, a group, a subject and a split, and one gene that was not tested."""
    adata = make_study({"control": range(5), MARKUP: range(5)}, cells=40, changed=20)
    adata.obs["type"] = np.resize(["B", f"T {MARKUP}"], adata.n_obs)
    adata.obs["subject"] = adata.obs["subject"].cat.rename_categories({"s0": f"s {MARKUP}"})
    adata.var["symbol"] = [MARKUP, FORMULA, *(f"SYM{number}" for number in range(2, adata.n_vars))]
    with quiet():
        run(adata, split_by="type", mask_var=adata.var_names != "g299")
    return adata


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture
def open_report(browser, tmp_path):
    """Write a report and open it. No script may fail, and nothing but the file may be requested."""
    page, problems, path = browser.new_page(), [], tmp_path / "report.html"
    page.set_default_timeout(10_000)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or problems.append(request.url))

    def write_and_open(adata, **options):
        pl.report(adata, path, **options)
        page.goto(path.as_uri())
        page.locator("body[data-ready]").wait_for()
        return page

    yield write_and_open
    page.close()
    assert problems == []


def listed(page):
    return page.locator("#table tbody td:first-child").all_text_contents()


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return pd.read_csv(download.value.path())


@pytest.mark.slow
def test_search_sort_and_download(tested, open_report):
    page = open_report(tested, gene_symbols="symbol")
    everything = ulvpy.get.rank_genes_ulv_df(tested, gene_symbols="symbol")
    rows = everything[everything["split"] == "B"]
    assert listed(page) == list(rows["symbol"][:20])
    page.click("#next")
    assert listed(page) == list(rows["symbol"][20:40])

    page.fill("#search", "sym29, g77")
    assert set(listed(page)[:2]) == {"SYM29", "SYM77"}
    assert set(listed(page)[2:]) == {f"SYM{number}" for number in range(290, 300)}
    assert "not tested (masked)" in page.locator("#table tbody tr").last.text_content()
    assert list(downloaded(page, "#download")["names"]) == listed(page)
    page.fill("#search", "")
    for ascending in (True, False):
        page.click("#table th >> text=fold change")
        assert listed(page) == list(rows.sort_values("logfoldchanges", ascending=ascending)["symbol"][:20])
    page.check("#findings-only")
    assert page.text_content("#count").endswith(f"of {sum(rows['pvals_adj'] < 0.1)}")

    table = downloaded(page, "#download-all")
    columns = ["logfoldchanges", "lfc_ci_low", "lfc_ci_high", "pvals", "pvals_adj", "mean_expression"]
    is_tested = everything["status"] == "tested"
    assert_allclose(table[columns][is_tested], everything[columns][is_tested], rtol=1e-3)
    assert list(table["names"]) == list(everything["symbol"].replace(FORMULA, f"'{FORMULA}"))
    assert table[["split", "id", "status"]].values.tolist() == everything[["split", "names", "status"]].values.tolist()


@pytest.mark.slow
def test_a_click_shows_a_genes_subjects_and_labels_stay_text(tested, open_report):
    page = open_report(tested, gene_symbols="symbol", title=MARKUP)
    page.click("#summary a[data-comparison='1']")
    page.fill("#search", "<b id")
    page.click("#table tbody tr")
    assert page.text_content("#gene-title") == page.text_content("h1") == page.title() == MARKUP
    assert page.text_content("#volcano-title") == f"T {MARKUP}: {MARKUP} vs control"
    hints = page.locator("#subjects circle title").all_text_contents()
    assert hints[0].startswith(f"s {MARKUP}, control: ")
    expected = points(pl.subject_means(tested, "g0", split=f"T {MARKUP}", show=False), "samples")[:, 1]
    assert_allclose([float(re.search(r": (\S+) in 20 cells$", hint)[1]) for hint in hints], expected, rtol=6e-3)
    page.click("#elsewhere summary")
    page.locator("#elsewhere tr").nth(1).wait_for()
    assert page.locator("#markup").count() == 0
    page.set_viewport_size({"width": 360, "height": 700})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.slow
def test_a_point_of_the_volcano_names_its_gene(tested, open_report):
    page = open_report(tested)
    rows = ulvpy.get.rank_genes_ulv_df(tested, split="B")
    gene = rows.loc[rows["logfoldchanges"].idxmin()]
    box = page.locator("#volcano").bounding_box()
    across = 0.5 + gene["logfoldchanges"] / (2.2 * rows["logfoldchanges"].abs().max())
    up = np.log(gene["pvals"]) / (1.1 * np.log(rows["pvals"].min()))
    place = {"x": 48 + across * (box["width"] - 58), "y": 8 + (1 - up) * (box["height"] - 50)}
    page.click("#volcano", position=place)
    assert page.text_content("#tooltip") == page.text_content("#gene-title") == gene["names"]


@pytest.mark.parametrize("most_bytes", [90_000, 60_000])
@pytest.mark.slow
def test_a_large_result_is_cut_to_size_and_says_what_is_missing(tested, open_report, tmp_path, monkeypatch, most_bytes):
    monkeypatch.setattr(_page, "_MOST_BYTES", most_bytes)
    page = open_report(tested)
    assert 0.85 * most_bytes < (tmp_path / "report.html").stat().st_size <= most_bytes
    left_out = page.text_content("#left-out")
    assert ("it holds only" in left_out) == (most_bytes == 60_000) == (len(downloaded(page, "#download")) < 299)
    n_leading = int(re.search(r"subjects are shown only for the (\d+) genes", left_out)[1])
    genes = ulvpy.get.rank_genes_ulv_df(tested, split="B")["names"]
    for gene, n_points in ((genes[n_leading - 1], 10), (genes[n_leading], 0)):
        page.fill("#search", gene)
        page.click("#table tbody tr")
        assert page.locator("#subjects circle").count() == n_points
    assert "does not hold the subjects" in page.text_content("#subjects-caption")


@pytest.mark.slow
def test_a_slope_of_negative_values_and_an_old_result_open(adata, open_report):
    adata.X = adata.X.toarray() - 0.5
    with quiet():
        ulvpy.tl.rank_genes_formula(adata, "~ age", "subject", term="age", match_depth=False)
    page = open_report(adata)
    assert "Effect (PI) per unit" in page.text_content("#table thead")
    assert page.locator("#subjects circle").count() == 8
    old = stored(1).copy()
    assert open_report(old).locator("#subjects circle").count() == 6
    old.X = old.X - 0.5
    with pytest.warns(ulvpy.ULVWarning, match="0.1.0|cannot show the subjects"):
        assert "cannot show the subjects" in open_report(old).text_content("#left-out")


def test_the_text_has_the_design_the_flags_and_the_methods(tmp_path):
    adata = make_study({"control": range(8), "case": range(8)}, 60, changed=100, fold=3)
    adata.obs.loc[adata.obs["subject"] == "s2", "group"] = np.repeat(["case", "control"], 60)
    with quiet():
        run(adata, "age", lfc_threshold=0.25)
    page = report_text(adata, tmp_path)
    for expected in (
        "The design is paired",
        "8 vs 8 subjects, 8 paired",
        "Flagged: 2 of 16 samples",
        "<td>s2</td>",
        "adjusting for age",
        "fold change of at most 0.25",
        f"ulvpy {ulvpy.__version__}",
        "arXiv:2406.06767",
    ):
        assert expected in page
    assert not re.search(r"""(src|href)=["']?(?!["']?(#|data:))""", page)


@pytest.mark.parametrize(
    ("name", "message"),
    [("data.h5ad", "must end in .html"), ("missing/report.html", "does not exist"), ("", "is a folder")],
)
def test_a_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises((ValueError, OSError), match=message):
        pl.report(stored(2), tmp_path / name)
    assert list(tmp_path.iterdir()) == []
