"""Two results, or two splits, side by side."""

import numpy as np
import pytest
import scanpy as sc

import ulvpy
from pl.drawing import THREE, assert_points, points, texts, ticks, with_other_result, with_two_splits
from studies import KEY, make_study, run
from ulvpy import pl


def counts(ax):
    """The heights of the stacked bars."""
    return list(np.sum([[bar.get_height() for bar in bars] for bars in ax.containers], axis=0))


def all_points(ax):
    return np.vstack([collection.get_offsets() for collection in ax.collections])


@pytest.mark.parametrize(("x", "column", "null", "margin"), [(None, "logfoldchanges", 0, 0), ("pi", "pi", 0.5, 0.05)])
def test_it_counts_the_overlap_and_names_what_moved(x, column, null, margin):
    adata = with_other_result()
    first, second = adata.varm[KEY], adata.varm["other"]
    a, b = ((rows["pvals_adj"] < 0.1) & ((rows[column] - null).abs() > margin) for rows in (first, second))
    overlap, moved = pl.compare(adata, KEY, "other", x=x, labels=3, show=False)
    assert (a != b).any()
    assert counts(overlap) == [sum(a & ~b), sum(a & b), sum(b & ~a)]
    assert overlap.containers[0][1].get_height() == sum(a & b & (first[column] > null))
    for label, members in {"neither": ~a & ~b, "both": a & b, "first": a & ~b, "second": b & ~a}.items():
        assert_points(points(moved, label), first[column][members], second[column][members])
    assert texts(moved) == list((first[column] - second[column]).abs()[a | b].nlargest(3).index)


def test_it_matches_comparisons_by_name():
    adata = make_study(THREE, changed=20)
    run(adata)
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", groups="case", metric="logit_pi", key_added="one")
    ulvpy.tl.rank_genes_formula(adata, "~ age", "subject", term="age", key_added="age")
    with pytest.warns(ulvpy.ULVWarning, match="only one result has them: 'mild'"):
        _, moved = pl.compare(adata, KEY, "one", labels=0, show=False)
    assert_points(all_points(moved), adata.varm[KEY]["case:scores"], adata.varm["one"]["scores"])
    with pytest.raises(ValueError, match="share no comparison"):
        pl.compare(adata, KEY, "age")
    with pytest.raises(ValueError, match="distance in PI"):
        pl.compare(adata, KEY, "one", "case", min_effect=0.1)
    with pytest.raises(ValueError, match="are both"):
        pl.compare(adata, "one", "one")


def test_it_takes_two_splits_in_the_order_given():
    adata = with_two_splits()
    overlap, moved = pl.compare(adata, split=["T/NK", "B"], labels=0, show=False)
    assert ticks(overlap.xaxis) == ["T/NK\nonly", "Both", "B\nonly"]
    table = adata.varm[KEY]
    assert_points(all_points(moved), table["T_NK|case:logfoldchanges"], table["B|case:logfoldchanges"])


@pytest.mark.slow
def test_it_takes_a_result_of_scanpy_and_counts_what_only_one_tested():
    adata = make_study(changed=20)
    ours = run(adata, mask_var=adata.var_names != "g0")
    adata.X = np.log1p(adata.X.toarray())
    sc.tl.rank_genes_groups(adata, "group", method="t-test")  # Its rank test would compile for a quarter of a minute.
    theirs = sc.get.rank_genes_groups_df(adata, "case").set_index("names").loc[ours.index]
    overlap, moved = pl.compare(adata, KEY, "rank_genes_groups", labels=0, show=False)
    a, b = ours["pvals_adj"] < 0.1, theirs["pvals_adj"] < 0.1
    assert counts(overlap) == [sum(a & ~b), sum(a & b), sum(b & ~a)]
    assert "(1 tested\nonly here)" in texts(overlap)[2]
    assert_points(all_points(moved), ours["logfoldchanges"][1:], theirs["logfoldchanges"][1:])
    assert counts(pl.compare(adata, "rank_genes_groups", KEY, labels=0, show=False)[0]) == counts(overlap)[::-1]


def test_without_findings_it_compares_the_top_genes_and_says_so(adata):
    run(adata)
    ulvpy.tl.rank_genes_ulv(adata, "group", "subject", "age", key_added="other")
    overlap, _ = pl.compare(adata, KEY, "other", pval_cutoff=1e-6, labels=0, show=False)
    first, second = (set(adata.varm[key]["pvals"].nsmallest(60).index) for key in (KEY, "other"))
    assert counts(overlap) == [len(first - second), len(first & second), len(second - first)]
    assert "The 60 smallest p-values" in overlap.get_xlabel()
