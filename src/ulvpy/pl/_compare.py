"""Two stored results against each other."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._messages import listing, warn
from .._results import Result, read_result
from ._colours import BLUE, DARK, GREY, RED
from ._figure import GUIDE, Drawn, Labels, comparison_title, describe, dots, finish, name_ticks, panels
from ._genes import Rule, name_points, tested_column, to_name


def compare(
    adata: AnnData,
    key: str,
    other_key: str,
    group: Labels = None,
    *,
    split: Labels = None,
    pval_cutoff: float = 0.1,
    min_effect: float | None = None,
    labels: int | str | Iterable[str] = 10,
    show: bool | None = None,
) -> Drawn:
    """Plot how many genes two results share, and which genes moved (the paper's Fig. 5d).

    The first panel counts the genes that each result calls, by the rule of :func:`volcano`. The second has the PI
    of the genes that both tested, in the same colours. If either result is of a formula or another metric, it has
    the scores, and genes are called by `pval_cutoff` alone.

    Parameters
    ----------
    adata
        An object with both results.
    key, other_key
        Where they are stored.
    group, split
        One or several comparisons, which are matched by name. Where each result has just one, the names may differ.
    pval_cutoff
        The cutoff on `pvals_adj`.
    min_effect
        The distance from 0.5 that the PI must exceed. `None` is 0.05.
    labels
        How many of the called genes to name, from the one that moved most, or which genes.
    show
        Show the figure, or else return its axes. `None` follows ``scanpy.settings.autoshow``.

    Returns
    -------
    list of matplotlib.axes.Axes or None
        The two panels of each comparison, unless they are shown.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject", "covariate", key_added="adjusted")
    >>> overlap, moved = ulvpy.pl.compare(adata, "rank_genes_ulv", "adjusted", show=False)
    >>> moved.get_ylabel()
    'PI, adjusted'
    """
    if key == other_key:
        raise ValueError(f"key and other_key are both {key!r}. Store a second result with key_added.")
    results = read_result(adata, key), read_result(adata, other_key)
    column = "pi" if all(tested_column(result) == "pi" for result in results) else "scores"
    if column != "pi" and min_effect is not None:
        raise ValueError("min_effect is a distance in PI, so it needs two results of groups with metric='pi'.")
    rule, (pairs, notes) = Rule.on(column, pval_cutoff, min_effect), _matched(*results, group, split)
    tables = [_side_by_side(results, pair, column, rule) for pair in pairs]
    named = []
    for table in tables:
        shift = (table["y"] - table["x"]).abs().to_numpy()
        order = np.argsort(-shift, kind="stable")
        wanted = to_name(labels, table.index, order[((table["kind"] > 0).to_numpy() & ~np.isnan(shift))[order]])
        named.append(table.iloc[wanted[~np.isnan(shift[wanted])]])
        if len(lost := table.index[np.isnan(shift) & ((table["kind"] > 0) | np.isin(range(len(table)), wanted))]):
            notes.append(f"Not among the points, since they were not tested in both results: {listing(lost)}.")
    warn(notes)

    axes, points = panels(2 * len(pairs), None, (3.9, 3.7), columns=2), {}
    for pair, table, genes, left, right in zip(pairs, tables, named, axes[::2], axes[1::2], strict=True):
        titles = [comparison_title(result.table.tests.iloc[at]) for result, at in zip(results, pair, strict=True)]
        title, unit = " and\n".join(dict.fromkeys(titles)), "PI" if column == "pi" else "Score"
        margin = f", |PI − 0.5| > {rule.min_effect:g}" * bool(rule.min_effect)
        _draw(left, right, table, [f"{key}\nonly", "Both", f"{other_key}\nonly"])
        describe(left, title, rule.cutoff_name(results[0]) + margin, "Genes")
        describe(right, title, f"{unit}, {key}", f"{unit}, {other_key}")
        points[right] = genes["x"].to_numpy(), genes["y"].to_numpy(), genes.index
    name_points(points)
    return finish(axes, show)


def _matched(first: Result, second: Result, group: Labels, split: Labels) -> tuple[list[tuple[int, int]], list[str]]:
    """The positions of the tests that belong together, and a note on those without a partner."""
    ours, theirs = ({r.labels()[at]: int(at) for at in r.select(group, split)} for r in (first, second))
    if len(ours) == len(theirs) == 1:
        return list(zip(ours.values(), theirs.values(), strict=True)), []
    pairs = [(at, theirs[name]) for name, at in ours.items() if name in theirs]
    if not pairs:
        raise ValueError(f"The results share no comparison: one has {listing(ours)}, and the other {listing(theirs)}.")
    alone = sorted(ours.keys() ^ theirs.keys())
    return pairs, [f"Not drawn, since only one result has them: {listing(alone)}."] * bool(alone)


def _side_by_side(results: tuple[Result, Result], pair: tuple[int, int], column: str, rule: Rule) -> pd.DataFrame:
    """Each gene's two values, and its `kind`: 1 if the first result calls it, plus 2 if the second does."""
    first, second = (
        pd.DataFrame({name: r.table.column(column)[at], f"{name}_called": rule.called(r, at, column) * 1.0}, r.genes)
        for name, r, at in zip("xy", results, pair, strict=True)
    )
    if not first.index.equals(second.index) and not (first.index.is_unique and second.index.is_unique):
        raise ValueError(
            "Genes are matched by name, and some share one. Call adata.var_names_make_unique(), and test again."
        )
    table = pd.concat([first, second], axis=1)
    if table[["x", "y"]].dropna().empty:
        raise ValueError("No gene was tested in both results.")
    return table.assign(kind=table["x_called"].fillna(0) + 2 * table["y_called"].fillna(0))


def _draw(overlap: Axes, moved: Axes, table: pd.DataFrame, names: list[str]) -> None:
    colours, both = {1: BLUE, 3: DARK, 2: RED}, table.dropna()
    counts = [int((table["kind"] == kind).sum()) for kind in colours]
    overlap.bar_label(overlap.bar(range(3), counts, color=list(colours.values())), fmt="{:,.0f}", padding=2)
    overlap.set_ylim(0, max(*counts, 1) * 1.12)
    overlap.locator_params("y", integer=True)
    name_ticks(overlap.xaxis, names)
    for kind in (0, 3, 1, 2):
        own = both[both["kind"] == kind]
        dots(moved, own["x"], own["y"], len(both), color=colours.get(kind, GREY))
    middle = both["x"].median()
    moved.axline((middle, middle), slope=1, **GUIDE)
    moved.margins(0.1)
