"""A gene's change and its interval in each comparison."""

from __future__ import annotations

from typing import Any, Literal

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._utils import limits
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Genes, Labels, SavePath, shared_docs

_MOST_ROWS = 500


@shared_docs
def forest(
    adata: AnnData,
    gene: Genes,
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
    gene
        One or several genes, each with a panel. With one comparison, the genes are the rows of one panel.
    x
        The column to draw. `None` takes the log2 fold change, or what was tested if the values have none.

    {examples}
    >>> ulvpy.pl.forest(adata, "gene_0", show=False).get_xlabel()
    'log₂ fold change (95% CI)'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, gene_symbols, pval_cutoff)
    genes = chosen.find(gene)
    chosen.require_tested(genes)
    estimates = data.Estimates(data.refitted(chosen) if x in data.FOLD_COLUMNS else chosen, x)
    table = pd.concat([estimates.table(position, genes) for position in chosen.positions])
    if len(chosen.tests) == 1 and len(genes) > 1:
        row_names, panels = list(table["name"]), [(chosen.tests["title"].iloc[0], table)]
    else:
        common, row_names = chosen.test_names()
        panels = [(data.within(common, table["name"].iloc[i]), table.iloc[i :: len(genes)]) for i in range(len(genes))]
    row_names = [draw.wrapped(name, 44) for name in row_names]
    limits.enforce(len(row_names), _MOST_ROWS, "rows", "Choose fewer genes, groups or splits.")

    axis = draw.wrapped(estimates.axis_name(chosen.positions[0]), 32)
    if table["low"].notna().any():
        axis += " (95% CI)" if len(axis) < 22 else "\n(95% CI)"
    axes = canvas.panels(len(panels), (3.1, 1.4 + 0.25 * len(row_names)))
    canvas.add_margin(axes, draw.text_width(row_names), 0)
    entries: dict[str, Any] = {}
    for panel, (title, rows) in zip(axes, panels, strict=True):
        entries |= _draw_rows(panel, rows, estimates.rule.null, chosen.adjusted_name)
        draw.describe(panel, title, axis, "", 32)
        draw.row_axis(panel, row_names, len(rows))
        panel.tick_params(labelleft=ax is not None or draw.starts_a_row(panel))
    entries, title = dict(sorted(entries.items())), f"At {chosen.cutoff_name}"
    if ax is not None and entries:  # The adjusted p-values stand where the legend would.
        draw.legend(ax, entries, title).set_bbox_to_anchor((1.25, 1))
    return canvas.finish(axes, entries if ax is None else {}, title, note=estimates.note)


def _draw_rows(ax: Axes, rows: pd.DataFrame, null: float, adjusted_name: str) -> dict[str, Any]:
    entries = {}
    beside: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "va": "center", "fontsize": "x-small"}
    for y, row in enumerate(rows.itertuples()):
        if pd.notna(row.pvals_adj):
            ax.annotate(f"{row.pvals_adj:.2g}", (1.03, y), **beside)
        if pd.isna(row.estimate):
            reason = f"not tested: {row.status}" if pd.isna(row.pvals_adj) else "no estimate"
            ax.annotate(reason, (0.5, y), ha="center", color="0.4", backgroundcolor="white", **beside)
            continue
        colour = draw.DIRECTIONS.get(row.call, draw.SLATE)
        ax.plot([row.low, row.high], [y, y], color=colour, linewidth=1.4, label="interval")
        face = colour if row.is_finding else "white"
        ax.plot(row.estimate, y, "o", color=colour, markerfacecolor=face, markersize=5, label="estimate")
        entries[row.call] = draw.symbol(colour, filled=row.is_finding)
    ax.annotate(adjusted_name, (1.03, 1), xycoords="axes fraction", va="bottom", fontsize="x-small")
    ax.axvline(null, **draw.GUIDE)
    ax.update_datalim([(null, 0)])
    ax.margins(x=0.08)
    ax.spines["left"].set_visible(False)
    return entries
