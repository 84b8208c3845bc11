"""The PI of each pair of subjects against a covariate."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._design import is_numeric
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Genes, Label, SavePath, shared_docs

_MOST_LEVELS = 4  # Beyond this, pairs of levels are too many to list.


@shared_docs
def pi_by_covariate(
    adata: AnnData,
    gene: Genes,
    covariate: str,
    group: Label = None,
    *,
    key: str = DEFAULT_KEY,
    split: Label = None,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the PI of each pair of subjects against their difference in a covariate (the paper's Fig. 5b and c).

    A trend shows that the covariate moves the gene. The PI where the subjects are alike is roughly what remains
    after adjusting for it. A categorical covariate gets a column for each pair of levels, or with more than four
    levels, one for the same level and one for different ones. After a formula, each pair of samples is drawn once.

    Parameters
    ----------
    {adata_with_cells}
    {one_comparison}

    {examples}
    >>> ulvpy.pl.pi_by_covariate(adata, "gene_0", "covariate", show=False).get_xlabel()
    'covariate, case − control'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    pairs = data.read_pairs(adata, key, gene, group, split, gene_symbols, covariate)
    data.report_missing(covariate, pd.concat([pairs.rows, pairs.columns]))
    i, j = pairs.distinct()
    if not len(i):
        raise ValueError(f"{covariate!r} is known for no pair of subjects.")
    first, second, paired = pairs.rows["covariate"].iloc[i], pairs.columns["covariate"].iloc[j], pairs.is_paired[i, j]
    sides = pairs.sides or ("one sample", "another")

    axes, entries = canvas.panels(len(pairs.titles), (4, 3.5)), {}
    for panel, title, pi in zip(axes, pairs.titles, pairs.pi[:, i, j], strict=True):
        if is_numeric(first):
            x, axis = first.to_numpy() - second.to_numpy(), f"{covariate}, {' − '.join(sides)}"
            draw.fit_line(panel, x, pi, draw.DARK)
        else:
            x, axis = _columns(panel, first, second, pi), f"{covariate}, {' vs '.join(sides)}"
        draw.dots(panel, x[~paired], pi[~paired], len(pi), color=draw.SLATE, alpha=0.7)
        if paired.any():
            draw.dots(panel, x[paired], pi[paired], paired.sum(), color=draw.GROUPS[1], marker="D")
            entries["Two subjects"] = draw.symbol(draw.SLATE)
            entries["Same subject"] = draw.symbol(draw.GROUPS[1], "D", size=4)
        panel.axhline(0.5, **draw.GUIDE)
        draw.describe(panel, title, axis, "Probabilistic index")
    return canvas.finish(axes, entries)


def _columns(ax: Axes, first: pd.Series, second: pd.Series, pi: np.ndarray) -> np.ndarray:
    """Put the pairs in columns by their two levels, and return their places."""
    levels, a, b = first.cat.categories, first.cat.codes.to_numpy(int), second.cat.codes.to_numpy(int)
    if len(levels) > _MOST_LEVELS:
        kinds, names = (a != b).astype(int), ["same", "different"]
    else:
        kinds, names = a * len(levels) + b, [f"{one}\nvs {other}" for one in levels for other in levels]
    x, present = np.empty(len(pi)), np.unique(kinds)
    for place, kind in enumerate(present):
        x[kinds == kind] = draw.strip(ax, place, 0.7, pi[kinds == kind], draw.DARK)
    shown = [names[kind] for kind in present]
    draw.name_ticks(ax.xaxis, shown, rotation=90 if len(shown) * draw.text_width(shown) > 3 else 0)
    ax.set_xlim(-0.6, len(present) - 0.4)
    return x
