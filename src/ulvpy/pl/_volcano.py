"""Effect against significance."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, GeneChoice, Labels, SavePath, shared_docs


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
    x
        The column on the horizontal axis. `None` takes what was tested: the log2 fold change for the default method
        on counts, and otherwise the PI, or ``"effect"`` or ``"shift"`` for a formula or another metric.

    {examples}
    >>> ulvpy.pl.volcano(adata, labels=2, show=False).get_title()
    'case vs control'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, gene_symbols, pval_cutoff)
    column = data.tested_column(chosen.result) if x is None else x
    estimates = data.Estimates(data.refitted(chosen) if x == "lfc_shrunk" else chosen, column, min_effect)
    clouds, rule = estimates.clouds(labels, "estimate", "log_p"), estimates.rule

    effects = np.concatenate([genes["estimate"] for genes, _ in clouds])
    reach = np.max(np.abs(effects - rule.null), initial=rule.min_effect) * 1.15 or 1.0
    axes, points = canvas.panels(len(clouds), (4, 4.2)), {}
    for panel, test, (genes, named) in zip(axes, chosen.tests.itertuples(), clouds, strict=True):
        if genes.empty:
            draw.say_instead(panel, test.title, "No gene has a result")
            continue
        if column == "pi" and reach > 0.52:
            panel.set_xlim(-0.02, 1.02)
        else:
            panel.set_xlim((-0.02 * reach, reach) if test.is_unsigned else (rule.null - reach, rule.null + reach))
        panel.locator_params("x", nbins=7 if column == "pi" else 6, steps=[1, 2, 2.5, 5, 10])
        panel.set_ylim(0, max(genes["log_p"].max(), 1) * 1.15)
        _draw_genes(panel, genes, estimates, test.is_unsigned)
        draw.describe(panel, test.title, estimates.axis_name(test.Index), "−log₁₀ p-value")
        points[panel] = named
    return canvas.finish(axes, note=estimates.note, named=points)


def _draw_genes(ax: Axes, genes: pd.DataFrame, estimates: data.Estimates, is_unsigned: bool) -> None:
    settings, rule, cutoff = estimates.chosen.result.settings, estimates.rule, estimates.chosen.cutoff_name
    entries, title = draw.gene_cloud(ax, genes), f"At {cutoff}"
    if genes["is_finding"].any() and settings.corr_method != "weighted":
        entries[cutoff], title = ax.axhline(genes["log_p"][genes["is_finding"]].min(), **draw.GUIDE), ""
    margin = max(rule.min_effect, settings.lfc_threshold if rule.column in data.FOLD_COLUMNS else 0)
    if margin:
        for side in (1,) if is_unsigned else (-1, 1):
            ax.axvline(rule.null + side * margin, **draw.GUIDE).set_linestyle(":")
    draw.legend(ax, entries, title, below=True)
