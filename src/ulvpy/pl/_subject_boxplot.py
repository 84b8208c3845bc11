"""A box of each subject's cells."""

from __future__ import annotations

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Genes, Labels, SavePath, shared_docs


@shared_docs
def subject_boxplot(
    adata: AnnData,
    gene: Genes,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot a box of each subject's cells, by group (the paper's Figs. 2a and 4c).

    The values are those of the tested layer. Raw counts that were compared at a common depth are first scaled to
    the median depth, and logged. A diamond marks each mean, since the box of a sparse gene is flat:
    :func:`subject_means` shows such a gene better. Where a long tail would flatten all boxes, the axis is cut, and
    the number of higher cells is written above it.

    Parameters
    ----------
    {adata_with_cells}

    {examples}
    >>> ulvpy.pl.subject_boxplot(adata, "gene_0", show=False).get_xlabel()
    'subject'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, gene_symbols)
    found, by = data.read_expression(chosen, gene), chosen.grouping
    colours, widest = draw.palette(adata, by.categories, by.groups), max(len(one.samples) for one in found)
    axes = canvas.panels(len(found), (float(np.clip(1.7 + 0.17 * widest, 3.3, 11.7)), 3.4))
    for panel, one in zip(axes, found, strict=True):
        _boxes(panel, one, colours)
        draw.describe(panel, one.title, "", one.unit)
        draw.sample_axis(panel, one.samples["tick"], by.axis_name)
    entries = draw.group_entries([one.samples for one in found], colours, Patch)
    entries["Mean"] = draw.symbol(draw.DARK, "D", filled=False, size=4)
    return canvas.finish(axes, entries, by.title)


def _boxes(ax: Axes, one: data.Expression, colours: dict[str, str]) -> None:
    crowded = len(one.values) > draw.MOST_NAMES
    line = {"color": draw.DARK, "linewidth": 0.4 if crowded else 0.8}
    drawn = ax.boxplot(
        one.values,
        positions=range(len(one.values)),
        widths=0.75,
        notch=False,
        patch_artist=True,
        manage_ticks=False,
        showcaps=False,
        whiskerprops=line,
        medianprops=line | {"linewidth": 1.2, "solid_capstyle": "butt"},
        flierprops={"marker": ".", "markersize": 1.5 if crowded else 3, "markeredgewidth": 0, "rasterized": True},
    )
    for box, outliers, colour in zip(drawn["boxes"], drawn["fliers"], one.samples["group"].map(colours), strict=True):
        box.set(facecolor=colour, edgecolor=colour if crowded else draw.DARK, linewidth=line["linewidth"])
        outliers.set_markerfacecolor(colour)
    means = list(one.samples["mean"])
    whiskers = np.ravel([whisker.get_ydata() for whisker in drawn["whiskers"]])
    _cut_far_outliers(ax, np.concatenate(one.values), whiskers, means)
    area, style = 5 if crowded else 16, {"marker": "D", "facecolors": "white", "edgecolors": draw.DARK}
    ax.scatter(range(len(means)), means, area, linewidths=0.6, zorder=3, label="means", **style)  # type: ignore[arg-type]


def _cut_far_outliers(ax: Axes, values: np.ndarray, whiskers: np.ndarray, means: list[float]) -> None:
    """Keep a long tail from flattening the boxes, and say how many cells that hides."""
    low, high = whiskers.min(), max(whiskers.max(), *means)
    span = high - low
    if np.ptp(whiskers) > 0 and values.max() > high + 2 * span:
        top = high + span / 2
        ax.set_ylim(values.min() - span / 20, top)
        ax.set_title(f"{np.sum(values > top):,} higher", loc="right", fontsize="x-small", color=draw.DARK)
