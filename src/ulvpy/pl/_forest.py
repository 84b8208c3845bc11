"""A gene's change and its interval in each comparison."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._pipeline import GeneNames
from .._store import DEFAULT_KEY, Result, read_result
from .._utils import limits
from .._utils.checks import check_cutoff
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._colours import DARK, HIGHER, LOWER, SLATE
from ._docs import shared_docs
from ._estimates import axis_name, interval, is_unsigned, null_of, refit_note, with_estimate
from ._figure import (
    GUIDE,
    Labels,
    comparison_names,
    comparison_title,
    describe,
    gene_list,
    name_ticks,
    starts_a_row,
    symbol,
    text_width,
    within,
    wrapped,
)
from ._genes import adjusted_name, cutoff_name, require_tested, why_untested

_MOST_ROWS = 500


@shared_docs
def forest(
    adata: AnnData,
    gene: str | Iterable[str],
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    x: Literal["logfoldchanges", "pi", "effect", "shift"] | None = None,
    pval_cutoff: float = 0.1,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot a gene's change with its 95% interval, with a row for each cell type or other comparison.

    Findings are filled and coloured by direction, and the adjusted p-values stand at the right. The intervals are not
    adjusted for the number of genes, so one can exclude no change where the gene is no finding.

    Parameters
    ----------
    {adata}
    gene
        One or several genes, each with a panel. With one comparison, the genes are the rows of one panel.
    {comparisons}
    {key}
    x
        The column to draw. `None` takes the log2 fold change, or what was tested if the values have none.
    {pval_cutoff}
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
    >>> ulvpy.pl.forest(adata, "gene_0", show=False).get_xlabel()
    'log₂ fold change (95% CI)'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    check_cutoff(pval_cutoff)
    result = read_result(adata, key)
    names, chosen = GeneNames.of(adata, key, result, gene_symbols), result.select(group, split)
    genes = [names.find(name) for name in gene_list(gene)]
    require_tested(result, chosen, genes, names)
    result, column = with_estimate(adata, result, x)
    common, row_names = comparison_names(result.table.tests.iloc[chosen])
    titles = [within(common, names.shown[shown]) for shown in genes]
    rows_of_panels = [[(position, shown) for position in chosen] for shown in genes]
    if len(chosen) == 1 and len(genes) > 1:
        titles, row_names = [comparison_title(result.table.tests.iloc[chosen[0]])], list(names.shown[genes])
        rows_of_panels = [[(chosen[0], shown) for shown in genes]]
    row_names = [wrapped(name, 44) for name in row_names]
    limits.enforce(len(row_names), _MOST_ROWS, "rows", "Choose fewer genes, groups or splits.")

    bounds, axis = interval(result, column), wrapped(axis_name(result, column, chosen[0]), 32)
    if np.isfinite(bounds[0][chosen][:, genes]).any():
        axis += " (95% CI)" if len(axis) < 22 else "\n(95% CI)"
    axes = canvas.panels(len(titles), (3.1, 1.4 + 0.25 * len(row_names)))
    canvas.add_margin(axes, text_width(row_names), 0)
    entries: dict[str, Any] = {}
    for panel, title, rows in zip(axes, titles, rows_of_panels, strict=True):
        entries |= _draw(panel, result, rows, column, bounds, pval_cutoff)
        describe(panel, title, axis, "", 32)
        name_ticks(panel.yaxis, row_names, len(rows))
        panel.tick_params("y", length=0, labelleft=ax is not None or starts_a_row(panel))
        panel.set_ylim(len(rows) - 0.4, -0.6)
    canvas.shared_legend(axes, dict(sorted(entries.items())), f"At {cutoff_name(result, pval_cutoff)}")
    if ax is not None and entries:  # The adjusted p-values stand where the legend would.
        ax.get_legend().set_bbox_to_anchor((1.25, 1))  # type: ignore[union-attr]
    canvas.footnote(axes, refit_note(result, column))
    return canvas.finish(axes)


def _draw(
    ax: Axes,
    result: Result,
    rows: list[tuple[int, int]],  # a test and a gene
    column: str,
    bounds: tuple[np.ndarray, np.ndarray],
    pval_cutoff: float,
) -> dict[str, Any]:
    entries = {}
    beside: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "va": "center", "fontsize": "x-small"}
    for row, (position, gene) in enumerate(rows):
        estimate, pval = result.table.column(column)[position, gene], result.table.column("pvals_adj")[position, gene]
        if not np.isnan(pval):
            ax.annotate(f"{pval:.2g}", (1.03, row), **beside)
        if np.isnan(estimate):
            reason = f"not tested: {why_untested(result, position, gene)}" if np.isnan(pval) else "no estimate"
            ax.annotate(reason, (0.5, row), ha="center", color="0.4", backgroundcolor="white", **beside)
            continue
        if not pval < pval_cutoff:
            name, colour = "Not significant", SLATE
        elif is_unsigned(result, position):
            name, colour = "Differs", DARK
        else:
            name, colour = ("Higher", HIGHER) if estimate > null_of(column) else ("Lower", LOWER)
        face = "white" if colour == SLATE else colour
        ax.plot([bound[position, gene] for bound in bounds], [row, row], color=colour, linewidth=1.4, label="interval")
        ax.plot(estimate, row, "o", color=colour, markerfacecolor=face, markersize=5, label="estimate")
        entries[name] = symbol(colour, filled=colour != SLATE)
    ax.annotate(adjusted_name(result), (1.03, 1), xycoords="axes fraction", va="bottom", fontsize="x-small")
    ax.axvline(null_of(column), **GUIDE)
    ax.update_datalim([(null_of(column), 0)])
    ax.margins(x=0.08)
    ax.spines["left"].set_visible(False)
    return entries
