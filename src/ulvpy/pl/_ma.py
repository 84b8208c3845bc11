"""Change against abundance."""

from __future__ import annotations

from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from .._pipeline import GeneNames
from .._store import DEFAULT_KEY, Result, read_result
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._docs import shared_docs
from ._estimates import axis_name, check_column, null_of, refit_note, with_estimate, with_fold_columns
from ._figure import GUIDE, Labels, comparison_title, describe, legend, say_instead
from ._genes import GeneChoice, Rule, cutoff_name, genes_to_name, scatter_genes
from ._labels import NamedPoints, name_points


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
    {adata}
    {comparisons}
    {key}
    y
        The column on the vertical axis. `None` takes the log2 fold change, or what was tested if the values have none.
    {pval_cutoff}
    {labels}
    {gene_symbols}
    {ncols}
    {figure}
    {ax}

    {returns}

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.pl.ma(adata, labels=0, show=False).get_ylabel()
    'log₂ fold change'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    result = read_result(adata, key)
    names, chosen = GeneNames.of(adata, key, result, gene_symbols), result.select(group, split)
    result, column = with_estimate(adata, with_fold_columns(adata, result), y, "y")
    check_column(result, column, "y")
    rule = Rule.on(column, pval_cutoff, 0)
    named = genes_to_name(result, chosen, column, labels, names)

    axes, points = canvas.panels(len(chosen), (4, 4.2)), {}
    for panel, position, genes in zip(axes, chosen, named, strict=True):
        means, effects = result.table.column("mean_expression")[position], result.table.column(column)[position]
        title, drawn = comparison_title(result.table.tests.iloc[position]), ~np.isnan(effects)
        if not drawn.any():
            describe(panel, title, "", "")
            say_instead(panel, "No gene has a result")
            continue
        _scale_abundance(panel, means[drawn])
        entries = scatter_genes(panel, result, position, rule, means, effects)
        panel.axhline(null_of(column), **GUIDE | {"zorder": 3})
        panel.margins(0.06, 0.12)
        describe(panel, title, abundance_name(result), axis_name(result, column, position))
        legend(panel, entries, f"At {cutoff_name(result, pval_cutoff)}", below=True)
        is_finding = result.table.column("pvals_adj")[position, genes] < pval_cutoff
        points[panel] = NamedPoints(means[genes], effects[genes], names.shown[genes], is_finding)
    canvas.footnote(axes, refit_note(result, column))
    name_points(points)
    return canvas.finish(axes)


def _scale_abundance(ax: Axes, means: np.ndarray) -> None:
    """Use a logarithmic axis if the means are positive and far apart."""
    if means.min() <= 0 or means.max() < 20 * means.min():
        return
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if means.max() < 300 * means.min() else (1,)))
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.xaxis.set_minor_formatter("")


def abundance_name(result: Result) -> str:
    """What `mean_expression` holds."""
    return "Mean counts per 10,000" if result.depth_matched else "Mean value"
