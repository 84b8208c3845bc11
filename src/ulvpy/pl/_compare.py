"""Two results, or two splits, against each other."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Literal

import pandas as pd
from anndata import AnnData

from .._store import DEFAULT_KEY
from .._utils.messages import listing, warn
from ._agreement import LARGEST_SCANPY_FOLD, UNITS, classify, moved_most, shared_column, side_by_side
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._docs import shared_docs
from ._estimates import null_of
from ._figure import Labels, describe, gene_list, within, wrapped
from ._genes import GeneChoice, Rule
from ._labels import NamedPoints, name_points
from ._overlap import draw_counts, draw_estimates
from ._pairing import Side, paired_sides


@shared_docs
def compare(
    adata: AnnData,
    key: str = DEFAULT_KEY,
    other_key: str | None = None,
    group: Labels = None,
    *,
    split: Labels = None,
    x: Literal["logfoldchanges", "pi", "scores"] | None = None,
    pval_cutoff: float = 0.1,
    min_effect: float | None = None,
    labels: GeneChoice = 10,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
) -> Drawn:
    """Plot how many genes two results or two splits share, and which genes moved (the paper's Fig. 5d).

    The first panel counts the genes that each side calls, by the rule of :func:`volcano`. If neither calls any, it
    counts those with the smallest p-values, and says so. The second has the estimates of the genes that both tested.

    A gene that only one split calls need not differ between the splits. :func:`~ulvpy.tl.compare_splits` tests that.

    Parameters
    ----------
    adata
        An object with the results.
    key, other_key
        Where they are stored. One may be a result of :func:`scanpy.tl.rank_genes_groups`. Without `other_key`, the
        sides are two splits or two groups of `key`.
    group, split
        One or several comparisons, which are matched by name. Where each result has just one, the names may differ.
    x
        The column on both axes. `None` takes the log2 fold change or the PI if both sides tested it, else the scores.
    {pval_cutoff}
    min_effect
        The distance from no effect that a gene must exceed, in units of `x`. `None` is 0.05 for the PI, else 0.
    labels
        How many of the called genes to name, from the one that moved most, or which genes.
    {gene_symbols}
    ncols
        The number of comparisons in a row.
    {figure}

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
    >>> overlap, moved = ulvpy.pl.compare(adata, "rank_genes_ulv", "adjusted", labels=0, show=False)
    >>> moved.get_ylabel()
    'log₂ fold change, adjusted'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save)
    pairs = paired_sides(adata, key, other_key, group, split, gene_symbols)
    column = shared_column(pairs[0], x)
    if column == "scores" and min_effect is not None:
        raise ValueError("min_effect is a distance in PI or in log2 fold change, and the axes hold scores. Pass x.")
    rule = Rule.on(column, pval_cutoff, min_effect)
    pairs, tables = _with_shared_genes(pairs, column)
    criteria = [classify(table, pair, rule) for table, pair in zip(tables, pairs, strict=True)]
    if not isinstance(labels, Integral | float):
        labels = gene_list(labels)  # type: ignore[arg-type]
    named = [moved_most(table, labels) for table in tables]

    axes, points = canvas.panels(len(pairs), (3.8, 3.7), 1 if len(pairs) < 4 else 2, each=2), {}
    directions: dict[str, Any] = {}
    for index, (pair, table, genes) in enumerate(zip(pairs, tables, named, strict=True)):
        left, right = axes[2 * index : 2 * index + 2]
        title, sides = _names(*pair)
        directions |= draw_counts(left, table, sides)
        describe(left, title, criteria[index], "Genes")
        # scanpy's scores count cells, and ours subjects.
        on_one_scale = column != "scores" or all(side.result is not None for side in pair)
        markers = draw_estimates(right, table, null_of(column), sides, on_one_scale=on_one_scale)
        drawn = table.dropna(subset=["x", "y"])
        x_name = _axis_name(pair[0], sides[0], column, drawn["x"])
        describe(right, title, x_name, _axis_name(pair[1], sides[1], column, drawn["y"]))
        points[right] = NamedPoints(genes["x"].to_numpy(), genes["y"].to_numpy(), genes["shown"], genes["is_finding"])
    canvas.shared_legend(axes, directions | markers)
    name_points(points)
    return canvas.finish(axes)


def _with_shared_genes(
    pairs: list[tuple[Side, Side]], column: str
) -> tuple[list[tuple[Side, Side]], list[pd.DataFrame]]:
    """The pairs that have something to draw, and their tables."""
    kept, tables, lost = [], [], []
    for pair in pairs:
        table = side_by_side(pair, column)
        if table[["x", "y"]].dropna().empty:
            lost.append(pair[0].split or pair[0].group)
        else:
            kept.append(pair)
            tables.append(table)
    if not kept:
        raise ValueError("No gene was tested in both results.")
    if lost:
        warn([f"Not drawn, since no gene was tested in both results: {listing(lost)}."])
    return kept, tables


def _names(first: Side, second: Side) -> tuple[str, tuple[str, str]]:
    """A title for what the sides share, and a name for each."""
    if first.key != second.key:
        titles = dict.fromkeys(within(side.comparison, side.split) for side in (first, second))
        return " and\n".join(titles), (first.key, second.key)
    if first.split != second.split:
        return first.comparison, (first.split, second.split)
    return first.split, (first.comparison, second.comparison)


def _axis_name(side: Side, name: str, column: str, values: pd.Series) -> str:
    label = wrapped(f"{UNITS[column]}, {name}", 42)
    if side.result is None and column == "logfoldchanges" and values.abs().max() >= LARGEST_SCANPY_FOLD:
        return f"{label}\n(cut at ±{LARGEST_SCANPY_FOLD})"
    return label
