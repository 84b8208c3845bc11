"""scanpy and decoupler take the result as it is."""

import anndata
import numba
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose

import ulvpy
from studies import KEY, make_study, quiet, run

THREE = {"control": range(4), "mild": range(4, 8), "case": range(8, 12)}
DESIGNS = {
    "two": (None, {}),
    "three": (THREE, {}),
    "rest": (THREE, {"reference": "rest"}),
    "split": (None, {"split_by": "type"}),
    "formula": (THREE, None),
}
# The dendrogram would need a PCA, and has no part in reading the result.
GRID = {"key": KEY, "n_genes": 2, "dendrogram": False, "show": False}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Each design's object, fresh and after a round trip through h5ad."""
    found = {}
    for name, (groups, options) in DESIGNS.items():
        adata = make_study(groups, cells=24, changed=20)
        adata.obs["type"] = pd.Categorical(np.resize(["B", "T/NK"], adata.n_obs))
        mask = adata.var_names != "g299"
        with quiet():
            if options is None:
                ulvpy.tl.rank_genes_formula(adata, "~ age", "subject", term="age", mask_var=mask)
            else:
                run(adata, mask_var=mask, **options)
        path = tmp_path_factory.mktemp("scverse") / "result.h5ad"
        adata.copy().write_h5ad(path)
        found[name, "fresh"], found[name, "saved"] = adata, anndata.read_h5ad(path)
    return found


def cases(*designs):
    """Every design after saving, and the first also before it."""
    return pytest.mark.parametrize("case", [(designs[0], "fresh"), *((d, "saved") for d in designs)], ids="-".join)


def by_label(adata):
    """Our tables under the names that scanpy knows them by, from the highest score down."""
    rows = ulvpy.get.rank_genes_ulv_df(adata).sort_values("scores", ascending=False)
    labels = rows["split"] + "|" + rows["group"] if "split" in rows else rows["group"]
    return {label: rows[labels == label].set_index("names") for label in adata.uns[KEY]["names"].dtype.names}


def top_genes(adata):
    return [gene for rows in by_label(adata).values() for gene in rows.index[:2]]


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@cases(*DESIGNS)
def test_scanpys_table(results, case):
    for label, ours in by_label(results[case]).items():
        theirs = sc.get.rank_genes_groups_df(results[case], label, key=KEY).set_index("names")
        untested = {"scores": 0, "logfoldchanges": 0, "pvals": 1, "pvals_adj": 1}
        assert theirs["scores"].is_monotonic_decreasing
        assert theirs.loc["g299"].to_dict() == untested
        assert_allclose(theirs.loc[ours.index, list(untested)], ours[list(untested)].fillna(untested), rtol=1e-6)


@cases(*DESIGNS)
def test_ranking_plot(results, case):
    axes = sc.pl.rank_genes_groups(results[case], key=KEY, n_genes=2, show=False)
    assert [text.get_text() for ax in axes for text in ax.texts] == top_genes(results[case])


@cases(*DESIGNS)
def test_dotplot_and_heatmap(results, case):
    adata, options = results[case], GRID | ({"groupby": "group"} if case[0] == "formula" else {})
    assert ticks(sc.pl.rank_genes_groups_dotplot(adata, **options)["mainplot_ax"].xaxis) == top_genes(adata)
    assert ticks(sc.pl.rank_genes_groups_heatmap(adata, **options)["heatmap_ax"].xaxis) == top_genes(adata)


@pytest.mark.filterwarnings(r"ignore:set_ticklabels\(\) should only be used:UserWarning")  # scanpy 1.11
@cases("two", "three", "rest")
def test_violin(results, case):
    (ax,) = sc.pl.rank_genes_groups_violin(results[case], ["case"], key=KEY, n_genes=2, strip=False, show=False)
    assert ticks(ax.xaxis) == list(by_label(results[case])["case"].index[:2])
    assert len(ax.collections) == 4  # Both sides of both genes.


@cases("two", "three", "rest")
def test_dotplot_of_fold_changes_without_the_reference(results, case):
    adata = results[case]
    tested = adata[adata.obs["group"].isin(list(by_label(adata)))].copy()
    plot = sc.pl.rank_genes_groups_dotplot(tested, values_to_plot="logfoldchanges", return_fig=True, **GRID)
    plot.make_figure()
    for label, ours in by_label(adata).items():
        drawn = plot.dot_color_df.loc[label]
        assert_allclose(drawn, ours["logfoldchanges"][drawn.index], rtol=1e-6)


def test_scanpy_draws_splits_once_a_column_holds_their_labels(results):
    adata = results["split", "saved"].copy()
    adata.obs["label"] = (adata.obs["type"].astype(str) + "|" + adata.obs["group"].astype(str)).astype("category")
    tested = adata[adata.obs["group"] != "control"].copy()
    plot = sc.pl.rank_genes_groups_dotplot(tested, groupby="label", values_to_plot="scores", return_fig=True, **GRID)
    plot.make_figure()
    drawn = plot.dot_color_df.loc["T/NK|case"]
    assert_allclose(drawn, by_label(adata)["T/NK|case"]["scores"][drawn.index], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The inplace keyword in DataFrame")  # decoupler on pandas 3
def test_decouplers_gsea_finds_the_planted_set(results, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)  # decoupler would compile for a quarter of a minute.
    import decoupler

    genes = results["split", "saved"].var_names
    sets = {"up": genes[:20:2], "down": genes[1:20:2], **{f"null{k}": genes[20 + k :: 25] for k in range(4)}}
    net = pd.DataFrame([(name, gene) for name, own in sets.items() for gene in own], columns=["source", "target"])
    scores, pvals = decoupler.mt.gsea(ulvpy.get.score_matrix(results["split", "saved"]), net, times=200)
    assert list(scores.index) == ["B|case", "T/NK|case"]
    assert (scores.idxmax(axis=1) == "up").all()
    assert (scores.idxmin(axis=1) == "down").all()
    assert (pvals[["up", "down"]] < 0.05).all(axis=None)


def test_the_documented_way_out_after_assigning_to_the_index_of_var(adata):
    expected = run(adata)["pvals"]
    adata.var.index = "new_" + adata.var_names
    adata.var_names = adata.var.index
    np.testing.assert_array_equal(adata.copy().varm[KEY].loc["new_" + expected.index, "pvals"], expected)
