"""Each subject's mean expression against a covariate."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._design import is_numeric
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Genes, Labels, SavePath, shared_docs


@shared_docs
def expression_by_covariate(
    adata: AnnData,
    gene: Genes,
    covariate: str,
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
    """Plot each subject's mean expression against a covariate, by group.

    Each group gets a least-squares line, or for a categorical covariate a bar at the mean of each level. The values
    are those of :func:`subject_boxplot`.

    Parameters
    ----------
    {adata_with_cells}

    {examples}
    >>> ulvpy.pl.expression_by_covariate(adata, "gene_0", "covariate", show=False).get_xlabel()
    'covariate'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, gene_symbols)
    found, by = data.read_expression(chosen, gene, covariate), chosen.grouping
    data.report_missing(covariate, pd.concat([one.samples for one in found]))
    axes, colours = canvas.panels(len(found), (3.9, 3.4)), draw.palette(adata, by.categories, by.groups)
    for panel, one in zip(axes, found, strict=True):
        samples, is_quantity = one.samples.dropna(subset="covariate"), is_numeric(one.samples["covariate"])
        x = samples["covariate"] if is_quantity else _strips(panel, samples, colours)
        for name, members in samples.groupby("group", sort=False):
            if is_quantity:
                draw.fit_line(panel, x[members.index].to_numpy(), members["mean"].to_numpy(), colours[name])
            draw.dots(panel, x[members.index], members["mean"], len(samples), color=colours[name], label=name)
        draw.describe(panel, one.title, covariate, f"{one.unit},\nmean of each sample")
    return canvas.finish(axes, draw.group_entries([one.samples for one in found], colours, draw.symbol), by.title)


def _strips(ax: Axes, samples: pd.DataFrame, colours: dict[str, str]) -> pd.Series:
    """Place the samples by their level of the covariate. Only the groups that a level has share its width."""
    x = pd.Series(np.nan, samples.index)
    by_level = samples.groupby(samples["covariate"].cat.codes)
    width = 0.8 / by_level["group"].nunique().max()
    for place, at_level in by_level:
        groups = at_level.groupby("group", sort=False)
        for number, (name, members) in enumerate(groups):
            centre = place + (number - (groups.ngroups - 1) / 2) * width
            x[members.index] = draw.strip(ax, centre, min(width * 0.8, 0.5), members["mean"].to_numpy(), colours[name])
    levels = list(samples["covariate"].cat.categories)
    draw.name_ticks(ax.xaxis, levels, rotation=90 if draw.text_width(levels) * len(levels) > 2.8 else 0)
    ax.set_xlim(-0.5, len(levels) - 0.5)
    return x
