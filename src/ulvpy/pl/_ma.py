"""Change against abundance."""

from __future__ import annotations

from typing import Literal

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, GeneChoice, Labels, SavePath, shared_docs


@shared_docs
def ma(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    y: Literal["logfoldchanges", "lfc_shrunk", "pi", "effect", "shift"] | None = None,
    pval_cutoff: float = 0.1,
    labels: GeneChoice = 10,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot each tested gene's change against its mean expression, with a panel for each comparison.

    The cloud should lie around the dashed line at every abundance. One that is shifted or bent points to a
    difference in depth or quality between the groups.

    Parameters
    ----------
    y
        The column on the vertical axis. `None` takes the log2 fold change, or what was tested if the values have none.

    {examples}
    >>> ulvpy.pl.ma(adata, labels=0, show=False).get_ylabel()
    'log₂ fold change'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, gene_symbols, pval_cutoff)
    estimates = data.Estimates(data.refitted(chosen), y, argument="y")
    clouds = estimates.clouds(labels, "mean_expression", "estimate")

    axes, points = canvas.panels(len(clouds), (4, 4.2)), {}
    for panel, test, (genes, named) in zip(axes, chosen.tests.itertuples(), clouds, strict=True):
        if genes.empty:
            draw.say_instead(panel, test.title, "No gene has a result")
            continue
        _scale_abundance(panel, genes["mean_expression"])
        draw.legend(panel, draw.gene_cloud(panel, genes), f"At {chosen.cutoff_name}", below=True)
        panel.axhline(estimates.rule.null, **draw.GUIDE | {"zorder": 3})
        panel.margins(0.06, 0.12)
        draw.describe(panel, test.title, estimates.abundance_name, estimates.axis_name(test.Index))
        points[panel] = named
    return canvas.finish(axes, note=estimates.note, named=points)


def _scale_abundance(ax: Axes, means: pd.Series) -> None:
    """Use a logarithmic axis if the means are positive and far apart."""
    if means.min() <= 0 or means.max() < 20 * means.min():
        return
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if means.max() < 300 * means.min() else (1,)))
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.xaxis.set_minor_formatter("")
