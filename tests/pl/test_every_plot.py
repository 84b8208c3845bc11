"""What every plot has in common."""

import copy
import inspect
import re

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import ulvpy
from pl.drawing import numbers, stored, texts, ticks, with_other_result, with_two_splits
from studies import KEY, quiet, run
from ulvpy import pl

FROM_THE_RESULT = {
    "volcano": {"labels": 0},
    "ma": {"labels": 0},
    "summary": {},
    "subject_means": {"gene": "g0"},
    "forest": {"gene": "g0"},
    "gene_heatmap": {"genes": ["g0", "g1"]},
    "sample_pca": {"labels": False},
    "sample_sizes": {},
    "pvalue_histogram": {},
    "calibration": {},
    "gene_sets": {},
    "compare": {"other_key": "other", "labels": 0},
}
FROM_THE_CELLS = {
    "pi_heatmap": {"gene": "g0", "covariate": "sex"},
    "subject_boxplot": {"gene": "g0"},
    "pi_by_covariate": {"gene": "g0", "covariate": "age"},
    "expression_by_covariate": {"gene": "g0", "covariate": "sex"},
}
CALLS = FROM_THE_RESULT | FROM_THE_CELLS


def draw(name, adata, **options):
    return getattr(pl, name)(adata, show=False, **CALLS[name] | options)


@pytest.fixture(scope="module")
def tested():
    return with_other_result()


@pytest.fixture(scope="module")
def saved(tested, tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "tested.h5ad"
    tested.copy().write_h5ad(path)
    backed = anndata.read_h5ad(path, backed="r")
    yield backed
    backed.file.close()


@pytest.fixture(scope="module")
def processed(tested):
    """The usual fate of an object after its test."""
    adata = tested[:, 50:90].copy()
    adata.X = sc.pp.scale(adata.X.toarray())
    adata.obs["group"] = adata.obs["group"].cat.rename_categories(["healthy", "ill"])
    return adata


def test_every_plot_is_covered_and_documents_each_argument():
    assert sorted([*CALLS, "report"]) == pl.__all__
    for name in pl.__all__:
        function = getattr(pl, name)
        described = function.__doc__.split("Parameters\n")[1].split("\n\n")[0]
        names = ", ".join(re.findall(r"^\w.*", described, re.MULTILINE)).split(", ")
        assert sorted(names) == sorted(inspect.signature(function).parameters)
        sections = ["Parameters", "Examples"] if name == "report" else ["Parameters", "Returns", "Examples"]
        assert re.findall(r"\n\n(\w+)\n-+\n", function.__doc__) == sections


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_or_processed_object_draws_the_same_on_given_axes_and_is_unchanged(tested, saved, processed, name):
    settings, obs, keys = copy.deepcopy(dict(plt.rcParams)), tested.obs.copy(), list(tested.uns[KEY])
    expected = numbers(draw(name, tested))
    assert len(expected) > 5
    if name in FROM_THE_RESULT:
        assert_allclose(numbers(draw(name, processed)), expected)
    if name in ("compare", "sample_sizes"):  # These have two panels, and take no axes.
        assert_allclose(numbers(draw(name, saved)), expected)
    else:
        plt.close("all")
        figure, (ax, other) = plt.subplots(1, 2)
        assert draw(name, saved, ax=ax) is ax
        assert_allclose(numbers(ax), expected)
        assert not other.has_data()
        assert plt.get_fignums() == [figure.number]
        assert figure.get_layout_engine() is None
    assert list(tested.uns[KEY]) == keys
    assert {**plt.rcParams, "backend": ""} == {**settings, "backend": ""}
    pd.testing.assert_frame_equal(tested.obs, obs)


@pytest.mark.parametrize(
    "name", [name for name in CALLS if "gene_symbols" in inspect.signature(getattr(pl, name)).parameters]
)
def test_genes_are_shown_and_found_by_their_symbols(tested, name):
    (argument,) = CALLS[name].keys() & {"gene", "genes", "labels"}
    ax = np.ravel(draw(name, tested, gene_symbols="symbol", **{argument: "SYM3"}))[-1]
    assert "SYM3" in [ax.get_title(), *texts(ax), *ticks(ax.yaxis)]


@pytest.mark.parametrize(
    "name", ["subject_boxplot", "pi_heatmap", "sample_pca", "sample_sizes", "summary", "calibration"]
)
def test_a_result_of_the_first_release_is_drawn(name):
    """The tests of the caveats draw the other plots of it."""
    adata = stored(1).copy()
    adata.obs["sex"] = adata.obs["age"] > 30
    assert len(numbers(draw(name, adata, group="Größe", split="B"))) > 5


def test_an_old_result_keeps_its_pvalues_and_falls_back_to_the_pi():
    adata = stored(1).copy()
    rows = ulvpy.get.rank_genes_ulv_df(adata).query("names == 'g0'")
    ax = pl.forest(adata, "g0", show=False)
    assert (ax.get_xlabel(), texts(ax)[:4]) == ("log₂ fold change (95% CI)", [f"{p:.2g}" for p in rows["pvals_adj"]])
    adata.X = adata.X - 0.5
    with pytest.warns(ulvpy.ULVWarning, match="from ulvpy 0.1.0"):
        assert pl.forest(adata, "g0", show=False).get_xlabel() == "Probabilistic index (95% CI)"


def test_negative_values_fall_back_to_what_was_tested(adata):
    adata.X = adata.X.toarray() - 0.5
    with quiet():
        rows = run(adata, match_depth=False)
    interval, estimate = draw("forest", adata).lines[:2]
    assert estimate.get_xdata() == rows["pi"]["g0"]
    assert_allclose(interval.get_xdata(), 0.5 + rows.loc["g0", ["ci_low", "ci_high"]].astype(float))
    assert draw("ma", adata).get_ylabel() == "Probabilistic index"
    assert texts(draw("subject_means", adata))[0].startswith(f"PI = {rows['pi']['g0']:.3f}")
    assert_allclose(draw("gene_heatmap", adata).images[0].get_array().std(axis=1, ddof=1), 1)
    assert np.isfinite(numbers(draw("sample_pca", adata))).all()
    with quiet():
        ulvpy.tl.rank_genes_formula(adata, "~ group * sex", "subject", term="group:sex", match_depth=False)
    assert draw("volcano", adata).get_xlabel() == draw("ma", adata).get_ylabel() == "Shift in the values"


@pytest.mark.parametrize("name", ["sample_sizes", "subject_boxplot"])
def test_colours_may_be_a_dict_and_survive_renaming(tested, name):
    adata = tested.copy()
    adata.uns["group_colors"] = {"case": "#112233"}
    colours = [to_hex(patch.get_facecolor()) for patch in np.ravel(draw(name, adata))[0].patches]
    assert colours[4:] == ["#112233"] * 4
    assert len(set(colours)) == 2
    adata.obs["group"] = adata.obs["group"].cat.rename_categories(["healthy", "ill"])
    assert len(np.unique(draw("subject_means", adata).collections[0].get_facecolors(), axis=0)) == 2


def test_figsize_ncols_and_save(tmp_path):
    first, second = pl.pvalue_histogram(with_two_splits(), ncols=1, figsize=(3, 5), save=tmp_path / "p.pdf", show=False)
    assert tuple(first.figure.get_size_inches()) == (3, 5)
    assert second.get_subplotspec().get_geometry() == (2, 1, 1, 1)
    written = (tmp_path / "p.pdf").read_bytes()
    assert written.startswith(b"%PDF")
    assert b"/Type3" not in written
    with pytest.raises(ValueError, match="cannot be combined with ax"):
        pl.pvalue_histogram(with_two_splits(), figsize=(3, 5), ax=first)


def test_show_follows_scanpy(tested):
    assert pl.pvalue_histogram(tested) is None  # Warnings are errors here, and the backend cannot show.
    sc.settings.autoshow = False
    try:
        assert pl.pvalue_histogram(tested).get_xlabel() == "p-value"
    finally:
        sc.settings.autoshow = True
