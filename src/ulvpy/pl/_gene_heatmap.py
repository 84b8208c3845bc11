"""Several genes at once, by subject or by comparison."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from .._pipeline import GeneNames
from .._store import DEFAULT_KEY, Result, read_result
from .._utils import limits
from .._utils.checks import check_cutoff
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._colours import DIVERGING, GREY
from ._docs import shared_docs
from ._estimates import axis_name, is_unsigned, null_of, refit_note, with_estimate
from ._figure import Labels, comparison_names, describe, name_ticks, starts_a_row, symbol, text_width, wrapped
from ._genes import GeneChoice, by_significance, chosen_genes, cutoff_name, require_tested
from ._levels import levels_by_split
from ._matrices import MOST_NAMED_GENES, add_keys, draw_matrix, group_band, matrix_height
from ._samples import group_colours, subject_axis

_MOST_GENES = 5000


@shared_docs
def gene_heatmap(
    adata: AnnData,
    genes: GeneChoice = 25,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    by: Literal["subjects", "comparisons"] | None = None,
    pval_cutoff: float = 0.1,
    gene_symbols: str | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot genes against subjects, or against comparisons with the findings marked.

    By subject, the colour is a sample's log2 fold change from the gene's mean, or for values that were ranked as
    given its z-score among the samples. Genes that were chosen for their p-values separate the groups even by chance,
    so this picture is no further evidence. By comparison, the colour is the change that :func:`forest` draws.

    Parameters
    ----------
    {adata}
    genes
        The genes, in their order. A number takes that many of the most significant, from each comparison in turn.
    {comparisons}
    {key}
    by
        What the columns are. ``"subjects"`` gives each split a panel. `None` takes it if there is one split.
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
    >>> ulvpy.pl.gene_heatmap(adata, 20, show=False).images[0].get_array().shape
    (20, 10)
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    check_cutoff(pval_cutoff)
    if by not in (None, "subjects", "comparisons"):
        raise ValueError(f"by must be 'subjects' or 'comparisons', not {by!r}.")
    result = read_result(adata, key)
    names, chosen = GeneNames.of(adata, key, result, gene_symbols), result.select(group, split)
    rows = _rows(result, chosen, genes, names)
    if by is None:
        by = "subjects" if result.table.tests["split"].iloc[chosen].nunique() == 1 else "comparisons"
    if by == "subjects":
        axes = _by_subject(canvas, adata, result, chosen, rows, list(names.shown[rows]))
    else:
        axes = _by_comparison(canvas, adata, result, chosen, rows, list(names.shown[rows]), pval_cutoff)
    return canvas.finish(axes)


def _rows(result: Result, chosen: np.ndarray, genes: GeneChoice, names: GeneNames) -> np.ndarray:
    best_rank = np.full(len(result.genes), np.inf)
    for turn, position in enumerate(chosen):
        ranked = by_significance(result, position)
        best_rank[ranked] = np.minimum(best_rank[ranked], np.arange(len(ranked)) + turn / len(chosen))
    leading = np.argsort(best_rank, kind="stable")[: np.isfinite(best_rank).sum()]
    rows = chosen_genes(genes, names, leading, "genes")
    if not len(rows):
        raise ValueError("There is no gene to draw: none was asked for, or none was tested.")
    limits.enforce(len(rows), _MOST_GENES, "rows", "Choose fewer genes.")
    require_tested(result, chosen, list(rows), names)
    if isinstance(genes, int | np.integer):  # Higher genes go above lower ones.
        mean_scores = np.nanmean(result.table.column("scores")[np.ix_(chosen, rows)], axis=0)
        rows = rows[np.argsort(-mean_scores, kind="stable")]
    return rows


def _by_subject(
    canvas: Canvas, adata: AnnData, result: Result, chosen: np.ndarray, rows: np.ndarray, names: list[str]
) -> list[Axes]:
    splits = [levels for levels in levels_by_split(adata, result, chosen) if len(levels.samples)]
    tables = [levels.centred(rows).T for levels in splits]
    unit = "log₂ fold change\nfrom the gene's mean"
    if not result.depth_matched:
        unit = "z-score among\nthe samples"
        for table in tables:
            known = np.sum(~np.isnan(table), axis=1, keepdims=True)
            spread = np.sqrt(np.nansum(table**2, axis=1, keepdims=True) / np.maximum(known - 1, 1))
            np.divide(table, spread, out=table, where=spread > 0)
    everything = np.abs(np.hstack(tables))
    reach = np.nanquantile(everything, 0.98) or 1.0  # A few extreme samples must not wash out the others.
    widest = max(len(levels.samples) for levels in splits)
    axes = canvas.panels(len(splits), (float(np.clip(0.16 * widest, 1.8, 7)), matrix_height(len(rows))))
    canvas.add_margin(axes, text_width(names), 0)
    entries: dict[str, Any] = {}
    for panel, levels, table in zip(axes, splits, tables, strict=True):
        image = draw_matrix(panel, table, names, Normalize(-reach, reach), DIVERGING)
        describe(panel, levels.split, "", panel.get_ylabel())
        subject_axis(panel, adata, result, levels.samples, 48)
        panel.tick_params(labelleft=panel is axes[0] or starts_a_row(panel))
        panel.set_xlim(-0.5, len(levels.samples) - 0.5)
        colours = group_colours(levels.samples)
        if colours:
            group_band(panel, list(levels.samples["colour"]), len(rows))
        for edge in np.flatnonzero(levels.samples["group"].to_numpy()[1:] != levels.samples["group"].to_numpy()[:-1]):
            panel.axvline(edge + 0.5, color="white", linewidth=2)
        entries |= {name: Patch(color=colour) for name, colour in colours.items()}
    if np.isnan(everything).any():
        entries["Not tested"] = Patch(color=GREY)
    add_keys(canvas, axes, image, unit, entries, is_clipped=np.nanmax(everything) > reach)
    return axes


def _by_comparison(
    canvas: Canvas,
    adata: AnnData,
    result: Result,
    chosen: np.ndarray,
    rows: np.ndarray,
    names: list[str],
    cutoff: float,
) -> list[Axes]:
    result, column = with_estimate(adata, result, None)
    table, null = result.table.column(column)[np.ix_(chosen, rows)].T, null_of(column)
    reach = np.nanmax(np.abs(table - null), initial=0) or 1.0
    title, columns = comparison_names(result.table.tests.iloc[chosen])
    columns = [wrapped(name, 44) for name in columns]
    size = max(0.3 * len(chosen), 1.2) + text_width(names) + 0.3, matrix_height(len(rows)) + text_width(columns) - 0.6
    (panel,) = canvas.panels(1, size)
    if is_unsigned(result, chosen[0]):
        image = draw_matrix(panel, table, names, Normalize(0, reach), "Purples")
    else:
        image = draw_matrix(panel, table, names, Normalize(null - reach, null + reach), DIVERGING)
    y, x = np.nonzero(cutoff > result.table.column("pvals_adj")[np.ix_(chosen, rows)].T)
    area = 12 * min(MOST_NAMED_GENES / len(rows), 1) ** 2
    panel.scatter(x, y, area, "black", edgecolors="white", linewidths=area / 24, label="findings")
    describe(panel, title, "", panel.get_ylabel())
    name_ticks(panel.xaxis, columns, len(columns), rotation=90)
    entries: dict[str, Any] = {cutoff_name(result, cutoff): symbol("black", size=3)}
    if np.isnan(table).any():
        entries["Not tested"] = Patch(color=GREY)
    add_keys(canvas, [panel], image, wrapped(axis_name(result, column, chosen[0]), 20), entries, is_clipped=False)
    canvas.footnote([panel], refit_note(result, column))
    return [panel]
