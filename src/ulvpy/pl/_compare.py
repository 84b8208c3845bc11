"""Two results, or two splits, against each other."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, GeneChoice, Labels, SavePath, shared_docs

_MARKERS = {"first": ">", "both": "o", "second": "^"}  # by the sides that call a gene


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
    labels
        How many of the called genes to name, from the one that moved most, or which genes.
    ncols
        The number of comparisons in a row.

    Returns
    -------
    list of matplotlib.axes.Axes or None
        The two panels of each comparison, unless they are shown.

    {examples}
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject", "covariate", key_added="adjusted")
    >>> overlap, moved = ulvpy.pl.compare(adata, "rank_genes_ulv", "adjusted", labels=0, show=False)
    >>> moved.get_ylabel()
    'log₂ fold change, adjusted'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save)
    sides = data.paired_sides(adata, key, other_key, group, split, gene_symbols, pval_cutoff)
    rule, pairs = data.agreements(sides, x, pval_cutoff, min_effect, labels)
    axes = canvas.panels(len(pairs), (3.8, 3.7), 1 if len(pairs) < 4 else 2, each=2)
    directions: dict[str, Any] = {}
    for left, right, pair in zip(axes[::2], axes[1::2], pairs, strict=True):
        directions |= _draw_counts(left, pair.genes, pair.sides)
        draw.describe(left, pair.title, pair.criterion, "Genes")
        markers = _draw_estimates(right, pair, rule.null)
        draw.describe(right, pair.title, draw.wrapped(pair.axis_names[0], 42), draw.wrapped(pair.axis_names[1], 42))
    named = {right: pair.named for right, pair in zip(axes[1::2], pairs, strict=True)}
    return canvas.finish(axes, directions | markers, named=named)


def _draw_counts(ax: Axes, table: pd.DataFrame, sides: tuple[str, str]) -> dict[str, Any]:
    """Stack each kind of finding by its direction, and return the entries of the legend."""
    members = [table[table["called_by"] == kind] for kind in _MARKERS]
    bottoms, entries = np.zeros(len(members)), {}
    for direction, colour in draw.DIRECTIONS.items():
        counts = np.array([np.sum(genes["direction"] == direction) for genes in members])
        if counts.any():
            ax.bar(range(len(members)), counts, 0.7, bottom=bottoms, color=colour, label=direction)
            bottoms = bottoms + counts
            entries[direction] = Patch(color=colour)
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "bottom", "fontsize": "small"}
    for index, genes in enumerate(members):
        # A gene that one side did not test is no evidence that the sides differ.
        n_untested = int(genes[["x_pvals", "y_pvals"]].isna().any(axis=1).sum())
        text = f"{len(genes):,}\n({n_untested:,} tested\nonly here)" if n_untested else f"{len(genes):,}"
        ax.annotate(text, (index, len(genes)), (0, 2), **place)
    ax.set(xlim=(-0.6, len(members) - 0.4), ylim=(0, max(bottoms.max(), 1) * 1.3))
    ax.locator_params("y", integer=True)
    draw.name_ticks(ax.xaxis, [draw.wrapped(f"{sides[0]}\nonly", 15), "Both", draw.wrapped(f"{sides[1]}\nonly", 15)])
    return entries


def _draw_estimates(ax: Axes, pair: data.Agreement, null: float) -> dict[str, Any]:
    """Scatter the genes that both sides tested, and return the entries of the legend."""
    both = pair.genes.dropna(subset=["x", "y"])
    rest = both[both["called_by"] == "neither"]
    among = min(len(both), max(len(both) - len(rest), 400))
    draw.dots(ax, rest["x"], rest["y"], len(both), color=draw.GREY, label="neither")
    for kind in ("first", "second", "both"):
        genes = both[both["called_by"] == kind]
        colours = list(genes["direction"].map(draw.DIRECTIONS))
        alpha = None if kind == "both" else 0.45
        draw.dots(ax, genes["x"], genes["y"], among, c=colours, marker=_MARKERS[kind], alpha=alpha, label=kind)
    if pair.is_on_one_scale:
        ax.axline((null, null), slope=1, **draw.GUIDE)
    ax.axhline(null, color="0.85", linewidth=0.6, zorder=0)
    ax.axvline(null, color="0.85", linewidth=0.6, zorder=0)
    ax.margins(0.1)
    entries = {"In both": draw.symbol(draw.DARK, _MARKERS["both"])}
    for side, kind in zip(pair.sides, ("first", "second"), strict=True):
        entries[draw.wrapped(f"{side} only", 22)] = draw.symbol(draw.SLATE, _MARKERS[kind])
    return entries
