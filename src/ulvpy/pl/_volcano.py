"""Effect against significance."""

from __future__ import annotations

from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._pipeline import GeneNames
from .._store import DEFAULT_KEY, Result, read_result
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._docs import shared_docs
from ._estimates import (
    FOLD_COLUMNS,
    axis_name,
    check_column,
    is_unsigned,
    null_of,
    refit_note,
    tested_column,
    with_fold_columns,
)
from ._figure import GUIDE, Labels, comparison_title, describe, legend, say_instead
from ._genes import GeneChoice, Rule, cutoff_name, genes_to_name, scatter_genes
from ._labels import NamedPoints, name_points


@shared_docs
def volcano(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    x: Literal["logfoldchanges", "lfc_shrunk", "pi", "effect", "shift"] | None = None,
    pval_cutoff: float = 0.1,
    min_effect: float | None = None,
    labels: GeneChoice = 10,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot each tested gene's change against its p-value, with a panel for each comparison.

    Every finding is coloured by its direction. A dashed line marks the largest p-value that passes the cutoff,
    unless ``corr_method="weighted"`` gave each gene a threshold of its own.

    On the PI the rule is the paper's, which also asks for a PI outside 0.45 to 0.55. In sparse genes the PI lies
    near 0.5, so the genes that pass the FDR alone then have a colour of their own.

    Parameters
    ----------
    {adata}
    {comparisons}
    {key}
    x
        The column on the horizontal axis. `None` takes what was tested: the log2 fold change for the default method
        on counts, and otherwise the PI, or ``"effect"`` or ``"shift"`` for a formula or another metric.
    {pval_cutoff}
    min_effect
        The distance from no effect that a gene must exceed, in units of `x`. `None` is 0.05 for the PI, else 0.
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
    >>> ulvpy.pl.volcano(adata, labels=2, show=False).get_title()
    'case vs control'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    result = read_result(adata, key)
    names, chosen = GeneNames.of(adata, key, result, gene_symbols), result.select(group, split)
    column = tested_column(result) if x is None else x
    if column == "lfc_shrunk":
        result = with_fold_columns(adata, result)
    check_column(result, column)
    rule = Rule.on(column, pval_cutoff, min_effect)
    named = genes_to_name(result, chosen, column, labels, names)

    effects = result.table.column(column)
    reach = np.nanmax(np.abs(effects[chosen] - null_of(column)), initial=rule.min_effect) * 1.15 or 1.0
    axes, points = canvas.panels(len(chosen), (4, 4.2)), {}
    for panel, position, genes in zip(axes, chosen, named, strict=True):
        title = comparison_title(result.table.tests.iloc[position])
        if np.isnan(effects[position]).all():
            describe(panel, title, "", "")
            say_instead(panel, "No gene has a result")
            continue
        heights = -np.log10(np.maximum(result.table.column("pvals")[position], np.finfo(float).tiny))
        _set_limits(panel, column, reach, is_unsigned(result, position), heights)
        _draw(panel, result, position, rule, heights)
        describe(panel, title, axis_name(result, column, position), "−log₁₀ p-value")
        is_finding = result.table.column("pvals_adj")[position, genes] < pval_cutoff
        points[panel] = NamedPoints(effects[position, genes], heights[genes], names.shown[genes], is_finding)
    canvas.footnote(axes, refit_note(result, column))
    name_points(points)
    return canvas.finish(axes)


def _set_limits(ax: Axes, column: str, reach: float, unsigned: bool, heights: np.ndarray) -> None:
    if column == "pi" and reach > 0.52:
        ax.set_xlim(-0.02, 1.02)
    elif unsigned:
        ax.set_xlim(-0.02 * reach, reach)
    else:
        ax.set_xlim(null_of(column) - reach, null_of(column) + reach)
    ax.locator_params("x", nbins=7 if column == "pi" else 6, steps=[1, 2, 2.5, 5, 10])
    ax.set_ylim(0, np.nanmax(heights, initial=1) * 1.15)


def _draw(ax: Axes, result: Result, position: int, rule: Rule, heights: np.ndarray) -> None:
    entries = scatter_genes(ax, result, position, rule, result.table.column(rule.column)[position], heights)
    passing = result.table.column("pvals_adj")[position] < rule.pval_cutoff
    cutoff = cutoff_name(result, rule.pval_cutoff)
    if passing.any() and result.settings.corr_method != "weighted":
        entries[cutoff] = ax.axhline(heights[passing].min(), **GUIDE)
        cutoff = ""
    margin = rule.min_effect
    if rule.column in FOLD_COLUMNS:
        margin = max(margin, result.settings.lfc_threshold)
    if margin:
        for side in (1,) if is_unsigned(result, position) else (-1, 1):
            ax.axvline(null_of(rule.column) + side * margin, **GUIDE).set_linestyle(":")
    legend(ax, entries, f"At {cutoff}" if cutoff else None, below=True)
