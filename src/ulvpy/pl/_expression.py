"""Each subject's mean expression against a covariate."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._design import is_numeric
from .._pipeline import GeneNames
from .._store import DEFAULT_KEY, read_result
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._cells import Expression, read_expression
from ._docs import shared_docs
from ._figure import Labels, describe, dots, gene_list, name_ticks, symbol, text_width, within
from ._points import covariate_values, fit_line, report_missing, strip
from ._samples import group_colours, grouping


@shared_docs
def expression_by_covariate(
    adata: AnnData,
    gene: str | Iterable[str],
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
    gene
        One or several genes. Each gets a panel in each split.
    {covariate}
    {groups_and_splits}
    {key}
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
    >>> ulvpy.pl.expression_by_covariate(adata, "gene_0", "covariate", show=False).get_xlabel()
    'covariate'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    result = read_result(adata, key)
    names = GeneNames.of(adata, key, result, gene_symbols)
    found = read_expression(adata, result, names, gene_list(gene), result.select(group, split), covariate)
    covariates = [covariate_values(one.samples["covariate"].rename(covariate)) for one in found]
    missing = [one.samples["subject"][values.isna()] for one, values in zip(found, covariates, strict=True)]
    report_missing(covariate, pd.concat(missing))
    axes = canvas.panels(len(found), (3.9, 3.4))
    entries: dict[str, Any] = {}
    for panel, one, values in zip(axes, found, covariates, strict=True):
        _means(panel, one, values)
        describe(panel, within(one.gene, one.split), covariate, f"{one.unit},\nmean of each sample")
        entries |= {name: symbol(colour) for name, colour in group_colours(one.samples).items()}
    canvas.shared_legend(axes, entries, grouping(adata, result).title)
    return canvas.finish(axes)


def _means(ax: Axes, one: Expression, covariate: pd.Series) -> None:
    samples = one.samples.assign(mean=[cells.mean() for cells in one.values], covariate=covariate, x=np.nan)
    samples = samples[covariate.notna()]
    if is_numeric(covariate):
        samples = samples.assign(x=samples["covariate"])
    else:
        samples = samples.assign(x=_strips(ax, samples))
        levels = list(covariate.cat.categories)
        name_ticks(ax.xaxis, levels, rotation=90 if text_width(levels) * len(levels) > 2.8 else 0)
        ax.set_xlim(-0.5, len(levels) - 0.5)
    for name, members in samples.groupby("group", sort=False):
        x, y, colour = members["x"].to_numpy(), members["mean"].to_numpy(), members["colour"].iloc[0]
        if is_numeric(covariate):
            fit_line(ax, x, y, colour)
        dots(ax, x, y, len(samples), color=colour, label=name)


def _strips(ax: Axes, samples: pd.DataFrame) -> pd.Series:
    """Place the samples by their level of the covariate. Only the groups that a level has share its width."""
    x = pd.Series(np.nan, samples.index)
    by_level = samples.groupby(samples["covariate"].cat.codes)
    width = 0.8 / by_level["group"].nunique().max()
    for place, at_level in by_level:
        groups = at_level.groupby("group", sort=False)
        for number, (_, members) in enumerate(groups):
            centre = place + (number - (groups.ngroups - 1) / 2) * width
            colour = members["colour"].iloc[0]
            x[members.index] = strip(ax, centre, min(width * 0.8, 0.5), members["mean"].to_numpy(), colour)
    return x
