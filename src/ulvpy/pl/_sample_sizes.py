"""Cells and depth of each sample."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._design import find_levels
from .._store import DEFAULT_KEY, Result, read_result
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._colours import DARK
from ._docs import shared_docs
from ._figure import GUIDE_OVER_BARS, Labels, figure_of, literal, symbol, text_width, wrapped
from ._samples import arranged, group_colours, grouping, subject_axis

_PAGE_HEIGHT = 8.0  # inches, without the samples' names
_MOST_NAMED = 40
_SMALLEST_TRANSCRIPTOME = 200  # Fewer features are a panel, of which every cell has nearly all.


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
    {adata}
    group
        The groups to draw beside their reference. `None` takes all samples.
    {key}
    split
        One or several levels of `split_by`. `None` takes all, even those that were skipped.
    ncols
        The number of splits in a row.
    {figure}

    Returns
    -------
    list of matplotlib.axes.Axes or None
        The two panels of each split, unless they are shown. A second panel that is left out is empty and invisible.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> cells, depth = ulvpy.pl.sample_sizes(adata, show=False)
    >>> cells.get_ylabel()
    'Cells'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save)
    result = read_result(adata, key)
    samples = _chosen(result, group, split)
    identities = samples[["subject", "group"]].drop_duplicates().reset_index(drop=True)
    places = arranged(adata, result, identities)
    order = pd.MultiIndex.from_frame(identities.loc[places.index])
    splits, measures = samples.groupby("split", sort=False), _measures(result)

    n_rows = int(np.ceil(splits.ngroups / (ncols or 1)))
    size = float(np.clip(1 + 0.125 * len(places), 3, 5.5)), float(np.clip(_PAGE_HEIGHT / n_rows, 0.9, 2.4))
    axes = canvas.panels(splits.ngroups, size, 1, each=len(measures))
    canvas.add_margin(axes, 0, 0.4 + (text_width(places["tick"]) if len(places) <= _MOST_NAMED else 0))
    entries: dict[str, Any] = {name: Patch(color=colour) for name, colour in group_colours(places).items()}
    for number, (name, rows) in enumerate(splits):
        rows = rows.assign(place=order.get_indexer(pd.MultiIndex.from_frame(rows[["subject", "group"]])))
        rows = rows.assign(colour=places["colour"].to_numpy()[rows["place"]]).sort_values("place")
        for offset, (column, label) in enumerate(measures.items()):
            panel = axes[number * len(measures) + offset]
            panel.set_title(literal(name), fontsize="small" if n_rows > 3 else "medium", pad=3)
            subject_axis(panel, adata, result, places, _MOST_NAMED)
            if number + (ncols or 1) < splits.ngroups:  # The panel below names the samples.
                panel.tick_params(labelbottom=False)
                panel.set_xlabel("")
            panel.set_ylabel(
                literal(wrapped(label, 12 if n_rows > 3 else 24)), fontsize="small" if n_rows > 3 else None
            )
            entries |= _bars(panel, rows, column, len(places))
            depths = result.table.tests["common_depth"][result.table.tests["split"] == name]
            if column == "depth" and len(depths):
                entries["Common depth"] = panel.axhline(depths.iloc[0], **GUIDE_OVER_BARS)
    canvas.shared_legend(axes, entries, grouping(adata, result).title or None)
    if len(measures) == 1:  # Programs unpack two panels for each split.
        axes = [panel for cells in axes for panel in (cells, Axes(figure_of(cells), (0, 0, 1, 1), visible=False))]
    return canvas.finish(axes)


def _chosen(result: Result, group: Labels, split: Labels) -> pd.DataFrame:
    samples = result.samples
    if group is not None or result.settings.split_by is None:
        tests = result.table.tests.iloc[result.select(group, split)]
        samples = samples[samples["split"].isin(tests["split"])]
        if group is not None and tests["reference"].isin(samples["group"]).all():
            samples = samples[samples["group"].isin([*tests["group"], *tests["reference"]])]
    elif split is not None:
        samples = samples[samples["split"].isin(find_levels(split, list(samples["split"].unique()), "a split"))]
    return samples


def _measures(result: Result) -> dict[str, str]:
    """The columns of the sample table that are worth a panel, with their names."""
    if result.depth_matched:
        return {"n_cells": "Cells", "depth": f"Mean {result.settings.size_factor_key or 'counts'} per cell"}
    n_genes = len(result.genes)
    if n_genes < _SMALLEST_TRANSCRIPTOME or result.samples["detected"].min() > 0.9 * n_genes:
        return {"n_cells": "Cells"}
    return {"n_cells": "Cells", "detected": "Detected genes per cell"}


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
    ax.scatter(places[unused], tops, s=14, marker="x", color=DARK, linewidths=0.9, label="left out")
    return {"Left out": symbol(DARK, "x", size=4)}
