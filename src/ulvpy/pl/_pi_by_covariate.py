"""The PI of each pair of subjects against a covariate."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._design import is_numeric
from .._pipeline import pair_tables
from .._store import DEFAULT_KEY, read_result
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._colours import DARK, GROUPS, SLATE
from ._docs import shared_docs
from ._figure import GUIDE, Label, describe, dots, gene_list, name_ticks, symbol, text_width, within
from ._points import covariate_values, fit_line, report_missing, strip

_MOST_LEVELS = 4  # Beyond this, pairs of levels are too many to list.


@shared_docs
def pi_by_covariate(
    adata: AnnData,
    gene: str | Iterable[str],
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
    gene
        One or several genes, each with a panel.
    {covariate}
    {one_comparison}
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
    >>> ulvpy.pl.pi_by_covariate(adata, "gene_0", "covariate", show=False).get_xlabel()
    'covariate, case − control'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    result = read_result(adata, key)
    test = result.table.tests.iloc[result.select_one(group, split)]
    genes, tables, rows, columns = pair_tables(adata, key, gene_list(gene), group, split, gene_symbols, covariate)
    both = pd.concat([rows, columns], ignore_index=True)
    values, subjects = covariate_values(both[covariate]), both[result.settings.sample_key]
    report_missing(covariate, subjects[values.isna()])
    numbers = (values if is_numeric(values) else values.cat.codes.where(values.notna())).to_numpy(float)
    gaps = numbers[: len(rows), None] - numbers[len(rows) :]
    drawn = ~np.isnan(gaps)
    if not test["reference"]:  # The table holds each pair both ways round.
        drawn = (gaps > 0) | np.tril(gaps == 0, -1)
    if not drawn.any():
        raise ValueError(f"{covariate!r} is known for no pair of subjects.")
    i, j = np.nonzero(drawn)
    paired = subjects.to_numpy()[i] == subjects.to_numpy()[len(rows) + j]
    sides = (test["group"], test["reference"]) if test["reference"] else ("one sample", "another")

    axes = canvas.panels(len(genes), (4, 3.5))
    entries = {}
    for panel, name, table in zip(axes, genes, tables, strict=True):
        pi = table.to_numpy()[i, j]
        if is_numeric(values):
            x, axis = gaps[i, j], f"{covariate}, {' − '.join(sides)}"
            fit_line(panel, x, pi, DARK)
        else:
            x = _columns(panel, values.iloc[i], values.iloc[len(rows) + j], pi)
            axis = f"{covariate}, {' vs '.join(sides)}"
        dots(panel, x[~paired], pi[~paired], len(pi), color=SLATE, alpha=0.7)
        if paired.any():
            dots(panel, x[paired], pi[paired], paired.sum(), color=GROUPS[1], marker="D")
            entries = {"Two subjects": symbol(SLATE), "Same subject": symbol(GROUPS[1], "D", size=4)}
        panel.axhline(0.5, **GUIDE)
        describe(panel, within(name, test["split"]), axis, "Probabilistic index")
    canvas.shared_legend(axes, entries)
    return canvas.finish(axes)


def _columns(ax: Axes, first: pd.Series, second: pd.Series, pi: np.ndarray) -> np.ndarray:
    """Put the pairs in columns by their two levels, and return their places."""
    levels, a, b = first.cat.categories, first.cat.codes.to_numpy(int), second.cat.codes.to_numpy(int)
    if len(levels) > _MOST_LEVELS:
        kinds, names = (a != b).astype(int), ["same", "different"]
    else:
        kinds, names = a * len(levels) + b, [f"{one}\nvs {other}" for one in levels for other in levels]
    x, present = np.empty(len(pi)), np.unique(kinds)
    for place, kind in enumerate(present):
        x[kinds == kind] = strip(ax, place, 0.7, pi[kinds == kind], DARK)
    shown = [names[kind] for kind in present]
    name_ticks(ax.xaxis, shown, rotation=90 if len(shown) * text_width(shown) > 3 else 0)
    ax.set_xlim(-0.6, len(present) - 0.4)
    return x
