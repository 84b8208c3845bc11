"""Cells and depth of each sample."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._store import read_result
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Labels, SavePath, shared_docs

_PAGE_HEIGHT = 8.0  # inches, without the samples' names
_MOST_NAMED = 40


@shared_docs
def sample_sizes(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
) -> Drawn:
    """Plot each sample's number of cells, and its depth (the paper's Figs. 4a and 5a).

    Each split is a row, and a sample has the same place in all. A cross marks each sample that was left out, and
    ``adata.uns[key]["samples"]`` has the reason.

    Where depth was not matched, the second panel has the detected genes per cell. That says nothing about a panel
    of proteins or other dense values, so it is then left out.

    Parameters
    ----------
    group
        The groups to draw beside their reference. `None` takes all samples.
    split
        One or several levels of `split_by`. `None` takes all, even those that were skipped.
    ncols
        The number of splits in a row.

    Returns
    -------
    list of matplotlib.axes.Axes or None
        The two panels of each split, unless they are shown. A second panel that is left out is empty and invisible.

    {examples}
    >>> cells, depth = ulvpy.pl.sample_sizes(adata, show=False)
    >>> cells.get_ylabel()
    'Cells'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save)
    result = read_result(adata, key)
    samples, measures, by = data.sample_sizes(result, group, split), data.size_columns(result), data.Grouping(result)
    places, splits = samples.drop_duplicates("place"), samples.groupby("split", observed=True)
    colours = draw.palette(adata, by.categories, by.groups)

    n_rows = int(np.ceil(splits.ngroups / (ncols or 1)))
    size = float(np.clip(1 + 0.125 * len(places), 3, 5.5)), float(np.clip(_PAGE_HEIGHT / n_rows, 0.9, 2.4))
    axes = canvas.panels(splits.ngroups, size, 1, each=len(measures))
    canvas.add_margin(axes, 0, 0.4 + (draw.text_width(places["tick"]) if len(places) <= _MOST_NAMED else 0))
    entries, is_low = draw.group_entries([places], colours, Patch), n_rows > 3
    for number, (name, rows) in enumerate(splits):
        for offset, (column, label) in enumerate(measures.items()):
            panel = axes[number * len(measures) + offset]
            panel.set_title(draw.literal(name), fontsize="small" if is_low else "medium", pad=3)
            draw.sample_axis(panel, places["tick"], by.axis_name, _MOST_NAMED)
            if number + (ncols or 1) < splits.ngroups:  # The panel below names the samples.
                panel.tick_params(labelbottom=False)
                panel.set_xlabel("")
            y_label = draw.literal(draw.wrapped(label, 12 if is_low else 24))
            panel.set_ylabel(y_label, fontsize="small" if is_low else None)
            entries |= _bars(panel, rows.assign(colour=rows["group"].map(colours)), column, len(places))
            if column == "depth" and rows["common_depth"].notna().any():
                entries["Common depth"] = panel.axhline(rows["common_depth"].iloc[0], **draw.GUIDE_OVER_BARS)
    if len(measures) == 1:  # Programs unpack two panels for each split.
        axes = [panel for cells in axes for panel in (cells, Axes(draw.figure_of(cells), (0, 0, 1, 1), visible=False))]
    return canvas.finish(axes, entries, by.title)


def _bars(ax: Axes, samples: pd.DataFrame, column: str, n_places: int) -> dict[str, Any]:
    """Draw a bar for each sample, and return the legend's entry for those left out."""
    heights, places = samples[column].fillna(0).to_numpy(), samples["place"].to_numpy()
    width = 0.8 if n_places <= 2 * _MOST_NAMED else 1
    bars = ax.bar(places, heights, width, color=list(samples["colour"]), linewidth=0)
    ax.set_ylim(0, heights.max() * 1.15 or 1)
    ax.tick_params("y", labelsize="small")
    if not heights.any():
        ax.set_yticks([])
        ax.text(0.5, 0.55, "Skipped", transform=ax.transAxes, ha="center", fontsize="small", color="0.4")
    unused = np.flatnonzero(~samples["used"].to_numpy())
    if not len(unused):
        return {}
    for index in unused:
        bars[index].set_alpha(0.35)
    tops = heights[unused] + 0.07 * ax.get_ylim()[1]
    ax.scatter(places[unused], tops, s=14, marker="x", color=draw.DARK, linewidths=0.9, label="left out")
    return {"Left out": draw.symbol(draw.DARK, "x", size=4)}
