"""Several genes at once, by subject or by comparison."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._utils import limits
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, GeneChoice, Labels, SavePath, shared_docs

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
    genes
        The genes, in their order. A number takes that many of the most significant, from each comparison in turn.
    by
        What the columns are. ``"subjects"`` gives each split a panel. `None` takes it if there is one split.

    {examples}
    >>> ulvpy.pl.gene_heatmap(adata, 20, show=False).images[0].get_array().shape
    (20, 10)
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    if by not in (None, "subjects", "comparisons"):
        raise ValueError(f"by must be 'subjects' or 'comparisons', not {by!r}.")
    chosen = data.Selection.of(adata, key, group, split, gene_symbols, pval_cutoff)
    rows = chosen.leading_genes(genes)
    limits.enforce(len(rows), _MOST_GENES, "rows", "Choose fewer genes.")
    if by == "subjects" or (by is None and chosen.tests["split"].nunique() == 1):
        return _by_subject(canvas, chosen, rows)
    return _by_comparison(canvas, data.Estimates(chosen), rows)


def _by_subject(canvas: draw.Canvas, chosen: data.Selection, rows: np.ndarray) -> Drawn:
    splits = [levels for levels in data.levels_by_split(chosen) if len(levels.samples)]
    is_counts, names, by = chosen.result.depth_matched, list(chosen.names.shown[rows]), chosen.grouping
    tables = [(levels.centred(rows) if is_counts else levels.z_scores(rows)).T for levels in splits]
    everything, colours = np.abs(np.hstack(tables)), draw.palette(chosen.adata, by.categories, by.groups)
    reach = np.nanquantile(everything, 0.98) or 1.0  # A few extreme samples must not wash out the others.
    widest = max(len(levels.samples) for levels in splits)
    axes = canvas.panels(len(splits), (float(np.clip(0.16 * widest, 1.8, 7)), draw.matrix_height(len(rows))))
    canvas.add_margin(axes, draw.text_width(names), 0)
    for panel, levels, table in zip(axes, splits, tables, strict=True):
        image = draw.matrix(panel, table, cmap=draw.DIVERGING, vmin=-reach, vmax=reach)
        _name_genes(panel, levels.split, names)
        draw.sample_axis(panel, levels.samples["tick"], by.axis_name, 48)
        panel.tick_params(labelleft=panel is axes[0] or draw.starts_a_row(panel))
        groups = levels.samples["group"].to_numpy()
        panel.set_xlim(-0.5, len(groups) - 0.5)
        if by.categories:
            draw.group_band(panel, [colours[group] for group in groups], len(rows))
        for edge in np.flatnonzero(groups[1:] != groups[:-1]):
            panel.axvline(edge + 0.5, color="white", linewidth=2)
    entries = draw.group_entries([levels.samples for levels in splits], colours, Patch)
    if np.isnan(everything).any():
        entries["Not tested"] = Patch(color=draw.GREY)
    unit = "log₂ fold change\nfrom the gene's mean" if is_counts else "z-score among\nthe samples"
    draw.add_keys(canvas, axes, image, unit, entries, is_clipped=np.nanmax(everything) > reach)
    return canvas.finish(axes)


def _by_comparison(canvas: draw.Canvas, estimates: data.Estimates, rows: np.ndarray) -> Drawn:
    chosen, null = estimates.chosen, estimates.rule.null
    tests = [estimates.table(position, rows) for position in chosen.positions]
    table, is_finding = (np.column_stack([test[name] for test in tests]) for name in ("estimate", "is_finding"))
    reach = np.nanmax(np.abs(table - null), initial=0) or 1.0
    names, (title, columns) = list(chosen.names.shown[rows]), chosen.test_names()
    columns = [draw.wrapped(name, 44) for name in columns]
    width = max(0.3 * len(tests), 1.2) + draw.text_width(names) + 0.3
    (panel,) = canvas.panels(1, (width, draw.matrix_height(len(rows)) + draw.text_width(columns) - 0.6))
    cmap, lowest = ("Purples", 0) if chosen.tests["is_unsigned"].iloc[0] else (draw.DIVERGING, null - reach)
    image = draw.matrix(panel, table, cmap=cmap, vmin=lowest, vmax=null + reach)
    y, x = np.nonzero(is_finding)
    area = 12 * min(draw.MOST_NAMED_GENES / len(rows), 1) ** 2
    panel.scatter(x, y, area, "black", edgecolors="white", linewidths=area / 24, label="findings")
    _name_genes(panel, title, names)
    draw.name_ticks(panel.xaxis, columns, len(columns), rotation=90)
    entries: dict[str, Any] = {chosen.cutoff_name: draw.symbol("black", size=3)}
    if np.isnan(table).any():
        entries["Not tested"] = Patch(color=draw.GREY)
    unit = draw.wrapped(estimates.axis_name(chosen.positions[0]), 20)
    draw.add_keys(canvas, [panel], image, unit, entries, is_clipped=False)
    return canvas.finish([panel], note=estimates.note)


def _name_genes(ax: Axes, title: str, names: list[str]) -> None:
    draw.name_ticks(ax.yaxis, names, draw.MOST_NAMED_GENES)
    draw.describe(ax, title, "", f"{len(names):,} genes" if len(names) > draw.MOST_NAMED_GENES else "")
