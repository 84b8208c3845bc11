"""The leading gene sets of each comparison."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._utils import limits
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Labels, SavePath, shared_docs

_DIRECTIONS = {"higher": ("Higher", draw.HIGHER), "lower": ("Lower", draw.LOWER), "any": ("Either way", draw.DARK)}
_MOST_SETS = 200


@shared_docs
def gene_sets(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    sets: int | str | Iterable[str] = 10,
    pval_cutoff: float = 0.1,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the most significant gene sets, with a panel for each comparison.

    A bar has the colour of the set's direction, and is filled if the set passes the cutoff. The number of genes that
    were used stands after its name, and its adjusted p-value after the bar.

    Parameters
    ----------
    adata
        An object on which :func:`~ulvpy.tl.rank_gene_sets` was run.
    sets
        How many of the most significant sets to draw, or which sets.

    {examples}
    >>> net = {"first": list(adata.var_names[:30]), "last": list(adata.var_names[-30:])}
    >>> table = ulvpy.tl.rank_gene_sets(adata, net)
    >>> len(ulvpy.pl.gene_sets(adata, show=False).patches)
    2
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, cutoff=pval_cutoff)
    tables = data.chosen_sets(chosen, sets, expects_all=group is not None or split is not None)
    names = {position: _set_names(table) for position, table in tables.items()}

    longest = max(len(table) for table in tables.values())
    limits.enforce(longest, _MOST_SETS, "bars in a panel", "Choose fewer sets.")
    everything = [name for shown in names.values() for name in shown]
    row_height = 0.1 + 0.13 * (1 + max(name.count("\n") for name in everything))
    axes = canvas.panels(len(tables), (2.7 + draw.text_width(everything) * 1.15, 1.1 + row_height * longest))
    for panel, (position, table) in zip(axes, tables.items(), strict=True):
        _bars(panel, table, pval_cutoff)
        draw.row_axis(panel, names[position], longest)
        draw.describe(panel, chosen.tests["title"][position], "−log₁₀ p-value", "", 30)
    directions = set(pd.concat(tables.values())["direction"])
    entries = {name: Patch(color=colour) for way, (name, colour) in _DIRECTIONS.items() if way in directions}
    entries["Not significant"] = Patch(facecolor="white", edgecolor=draw.DARK)
    title = f"At adjusted p < {pval_cutoff:g}\n(beside each bar)"
    return canvas.finish(axes, entries, title, note=data.note_on_missing_sets(chosen))


def _set_names(table: pd.DataFrame) -> list[str]:
    names = []
    for source, size in zip(table["source"], table["n_genes"], strict=True):
        # The names of MSigDB join their words by underscores, at which no line would break.
        words = source.replace("_", " ") if len(source) > 40 else source
        names.append(draw.wrapped(f"{words} ({size:,})", 48))
    return names


def _bars(ax: Axes, table: pd.DataFrame, pval_cutoff: float) -> None:
    lengths = table["log_p"]
    edges = [_DIRECTIONS[direction][1] for direction in table["direction"]]
    faces = np.where(table["pvals_adj"] < pval_cutoff, edges, "white")
    bars = ax.barh(range(len(table)), lengths, 0.7, color=list(faces), edgecolor=edges, linewidth=0.9)
    ax.bar_label(bars, [f"{pval:.2g}" for pval in table["pvals_adj"]], padding=3, fontsize="x-small")
    ax.set_xlim(0, max(lengths.max(), 1) * 1.3)
