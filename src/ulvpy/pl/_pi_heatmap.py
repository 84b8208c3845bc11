"""The PI of each pair of subjects as a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._design import is_numeric
from .._utils.messages import counted
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Genes, Label, SavePath, shared_docs

_LEAST_REACH = 0.05  # so that a gene with no difference does not get strong colours


@shared_docs
def pi_heatmap(
    adata: AnnData,
    gene: Genes,
    group: Label = None,
    *,
    key: str = DEFAULT_KEY,
    split: Label = None,
    covariate: str | None = None,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the PI of every case against every control (the paper's Figs. 2b and 5).

    Red means that the row's subject is the higher. All panels share one scale, centred on 0.5. In a paired design, a
    dot marks two samples of the same subject. After a formula, rows and columns are both all samples.

    Parameters
    ----------
    {adata_with_cells}
    {one_comparison}
    covariate
        A column of `obs` by which to order and annotate the subjects. Those without a value come last, in grey.
        After a formula, `None` takes the first variable of its term.

    {examples}
    >>> ulvpy.pl.pi_heatmap(adata, "gene_0", covariate="covariate", show=False).images[0].get_array().shape
    (5, 5)
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    pairs = data.read_pairs(adata, key, gene, group, split, gene_symbols, covariate).by_covariate()
    rows, columns, covariate, (i, j) = pairs.rows, pairs.columns, pairs.covariate, np.nonzero(pairs.is_paired)
    y, x = (_side_name(*side) for side in zip(pairs.sides or ("", ""), (rows, columns), strict=True))
    reach = max(np.abs(pairs.pi - 0.5).max(), _LEAST_REACH)
    axes = canvas.panels(len(pairs.titles), (_length(columns), _length(rows) + 0.3))
    canvas.add_margin(axes, 1 if covariate is None else 2, 0.4 if len(i) else 0)
    for panel, title, table in zip(axes, pairs.titles, pairs.pi, strict=True):
        image = draw.matrix(panel, table, cmap=draw.DIVERGING, vmin=0.5 - reach, vmax=0.5 + reach)
        if len(i):
            panel.scatter(j, i, s=min(14, 400 / len(i)), facecolors="white", edgecolors="black", linewidths=0.5)
        draw.describe(panel, title, x, y)
        draw.name_ticks(panel.yaxis, list(rows.index))
        draw.name_ticks(panel.xaxis, list(columns.index), rotation=90)
        if covariate is not None:
            values = pd.concat([rows["covariate"], columns["covariate"]])
            _annotate(panel, adata, covariate, values, len(rows), with_key=panel is axes[-1])
    if len(i):  # It goes below the axis label, since the panel's legend is the covariate's.
        place: dict[str, Any] = {"xycoords": panel.xaxis.label, "textcoords": "offset points", "va": "top"}
        panel.annotate("○ Two samples of the same subject", (0.5, 0), (0, -4), ha="center", fontsize="small", **place)
    # Bars inside the last panel's margin leave the layout of a user's figure alone.
    bar = axes[-1].inset_axes((1.06, 0.0, 0.05, 1.0) if covariate is None else (1.11, 0.55, 0.05, 0.45))
    offsets = np.asarray(MaxNLocator(5, steps=[1, 2, 2.5, 5]).tick_values(-reach, reach))
    axes[-1].figure.colorbar(image, cax=bar, label="PI", ticks=list(0.5 + offsets[np.abs(offsets) <= reach + 1e-9]))
    return canvas.finish(axes)


def _length(side: pd.DataFrame) -> float:
    """The inches that one side of a matrix takes."""
    if len(side) > draw.MOST_NAMES:
        return 5.0
    return float(np.clip(1.3 + draw.text_width(side.index) + 0.15 * len(side), 3, 9))


def _side_name(group: str, side: pd.DataFrame) -> str:
    """Count the subjects of one side. After a formula, a subject can have several samples there."""
    subjects = side["subject"]
    if group:
        return f"{group} (n = {len(subjects):,})"
    distinct = counted(len(set(subjects)), "subject")
    return distinct if len(set(subjects)) == len(subjects) else f"{counted(len(subjects), 'sample')} of {distinct}"


def _annotate(ax: Axes, adata: AnnData, name: str, values: pd.Series, n_rows: int, with_key: bool) -> None:
    """Draw the covariate of the rows at the right, and of the columns on top."""
    if is_numeric(values):
        numbers = values.to_numpy()
        scale = {"cmap": "viridis", "norm": Normalize(values.min(), values.max())}
    else:
        palette = draw.palette(adata, [name], values.cat.categories)
        colours = {level: palette[level] for level in values.cat.categories}
        numbers = values.cat.codes.where(values.notna()).to_numpy(float)
        scale = {"cmap": ListedColormap(list(colours.values())), "norm": Normalize(-0.5, len(colours) - 0.5)}
    draw.band(ax, (1.015, 0, 0.04, 1), numbers[:n_rows, None], **scale)
    image = draw.band(ax, (0, 1.015, 1, 0.04), numbers[None, n_rows:], **scale)
    ax.set_title(ax.get_title(), fontsize="medium", y=1.05)
    if with_key and is_numeric(values):
        ax.figure.colorbar(image, cax=ax.inset_axes((1.11, 0, 0.05, 0.45)), label=draw.literal(name))
    elif with_key:
        if values.isna().any():
            colours["missing"] = draw.GREY
        entries = {level: Patch(color=colour) for level, colour in colours.items()}
        draw.legend(ax, entries, name).set_bbox_to_anchor((1.07, 0.5))
