"""One point for each subject, with the fitted change: the figure that papers show."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._pipeline import GeneNames
from .._store import DEFAULT_KEY, Result, read_result
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._docs import shared_docs
from ._estimates import is_unsigned, refit_note, short_name, with_estimate
from ._figure import Labels, describe, gene_list, name_ticks, say_instead, symbol, text_width, within, wrapped
from ._fitted import draw_fit
from ._genes import adjusted_name, require_tested, why_untested
from ._levels import SplitLevels, levels_by_split
from ._points import CellScale, offsets
from ._samples import Grouping, group_colours, grouping


@shared_docs
def subject_means(
    adata: AnnData,
    gene: str | Iterable[str],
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
    """Plot each subject's level of a gene by group, with the fitted change and the adjusted p-value.

    A point's area shows its cells, and lines join the samples of a subject. For counts, a point is the sample's fold
    level, a mean that a few extreme cells cannot move. It is in counts per 10,000, or with `size_factor_key` in
    counts per cell at the common depth. Values that were ranked as given show their winsorised mean.

    The points are not adjusted for covariates, and the change is. Bars that the legend calls fitted differ by just
    that change. A continuous predictor goes on the horizontal axis.

    Parameters
    ----------
    {adata}
    gene
        One or several genes. With several splits, genes are rows and splits are columns.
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
    >>> ulvpy.pl.subject_means(adata, "gene_0", show=False).get_ylabel()
    'Counts per 10,000'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    result = read_result(adata, key)
    names, chosen = GeneNames.of(adata, key, result, gene_symbols), result.select(group, split)
    genes = [names.find(name) for name in gene_list(gene)]
    require_tested(result, chosen, genes, names)
    splits = levels_by_split(adata, result, chosen)
    result, column = with_estimate(adata, result, None)

    by, scale = grouping(adata, result), CellScale.of([levels.samples for levels in splits])
    n_groups = max(levels.samples["group"].nunique() for levels in splits)
    width = 3.2 if by.quantity else 0.7 + 0.75 * n_groups
    if result.settings.formula is not None:  # Its axis says which way it compares.
        width = max(width, 3.0)
    elif n_groups > 2:  # Each group has its change above it.
        width = 0.7 + 0.95 * n_groups
    elif len(splits) > 4:
        width -= 0.4
    axes = canvas.panels(len(genes) * len(splits), (width, 2.8), len(splits) if len(splits) > 1 else None)
    entries: dict[str, Any] = {}
    for index, panel in enumerate(axes):
        shown, levels = genes[index // len(splits)], splits[index % len(splits)]
        title = within(names.shown[shown], levels.split)
        if np.isnan(levels.values[:, shown]).all():
            describe(panel, title, "", "", int(width * 11))
            say_instead(panel, f"Not tested: {why_untested(result, levels.positions[0], shown)}")
            continue
        x = _draw_samples(panel, levels, shown, scale, by, width)
        entries |= draw_fit(panel, result, levels, shown, column)
        _write_changes(panel, result, levels, shown, column, x)
        describe(panel, title, _footnote(result, levels, by.quantity), levels.unit, int(width * 11))
        if by.quantity is not None:
            entries = {name: symbol(colour) for name, colour in group_colours(levels.samples).items()} | entries
    canvas.shared_legend(axes, entries | scale.legend_entries())
    canvas.footnote(axes, refit_note(result, column))
    return canvas.finish(axes)


def _draw_samples(ax: Axes, levels: SplitLevels, gene: int, scale: CellScale, by: Grouping, width: float) -> np.ndarray:
    """Draw the points and the lines between them, and return each one's place without its jitter."""
    samples, y = levels.samples, levels.values[:, gene]
    subjects = pd.factorize(samples["subject"])[0]
    if by.quantity is not None:
        places = x = samples["quantity"].to_numpy()
    else:
        places, groups = pd.factorize(samples["group"])
        x = places + 0.45 * offsets(subjects)  # A subject keeps its offset, so that slopes can be compared.
        ticks = [wrapped(name.replace(", ", "\n") if len(by.categories) > 1 else name, 14) for name in groups]
        is_crowded = text_width(ticks) > (width - 0.7) / len(groups)
        slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        name_ticks(ax.xaxis, list(groups) if is_crowded else ticks, **slanted)
        ax.set_xlim(-0.55, len(groups) - 0.45)

    order = np.lexsort((places, subjects))
    first, second = order[:-1], order[1:]
    joined = (subjects[first] == subjects[second]) & (places[first] != places[second])
    points = np.c_[x, y]
    segments = np.stack([points[first[joined]], points[second[joined]]], axis=1)
    scale.scatter(ax, x, y, samples)
    if len(segments):
        alpha = float(np.clip(20 / len(segments), 0.25, 1))
        ax.add_collection(
            LineCollection(list(segments), colors="0.7", linewidths=0.6, alpha=alpha, zorder=1, label="pairs")
        )

    low, high = (0.0 if levels.half_count is not None else np.nanmin(y)), np.nanmax(y)
    span = high - low or 1.0
    ax.set_ylim(low - 0.06 * span, high + 0.3 * span)  # The change is written above the points.
    return places


def _write_changes(ax: Axes, result: Result, levels: SplitLevels, gene: int, column: str, places: np.ndarray) -> None:
    """Write each test's change and adjusted p-value above its group, or in the middle if there is one test."""
    style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "x-small"}
    for position in levels.positions:
        test, pval = result.table.tests.iloc[position], result.table.column("pvals_adj")[position, gene]
        change = _rounded(result.table.column(column)[position, gene], column)
        name = short_name(column)
        if is_unsigned(result, position):
            name += " range"
        elif "per unit of" in test["comparison"]:
            name += " per unit"
        text = f"{name} = {change}\n{adjusted_name(result)} = {pval:.2g}" if pval >= 0 else "not tested"
        members = (levels.samples["stored_group"] == test["group"]).to_numpy()
        if len(levels.positions) == 1:
            ax.text(0.5, 0.99, text, transform=ax.transAxes, **style)
        elif members.any():
            ax.text(places[members][0], 0.99, text.replace(" = ", " "), transform=ax.get_xaxis_transform(), **style)


def _rounded(change: float, column: str) -> str:
    text = f"{change:.2f}" if 0.05 <= abs(change) < 100 else f"{change:.2g}"
    if column == "pi":  # In a sparse gene, only the third decimal differs from 0.5.
        text = f"{change:.3f}"
    return text.replace("-", "−")


def _footnote(result: Result, levels: SplitLevels, quantity: str | None) -> str:
    """The label of the horizontal axis, which says what the change compares if the ticks do not."""
    test = result.table.tests.iloc[levels.positions[0]]
    if len(levels.positions) > 1:
        return f"Changes against {test['reference']}"
    if test["reference"]:
        return ""
    if quantity is None or quantity == result.settings.term:
        return quantity or wrapped(test["comparison"], 34)
    return f"{quantity}\n{wrapped(test['comparison'], 34)}"
