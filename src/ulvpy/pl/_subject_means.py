"""One point for each subject, with the fitted change: the figure that papers show."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Genes, Labels, SavePath, shared_docs

_FITTED: dict[str, Any] = {"color": "black", "linewidth": 1.4, "zorder": 3, "label": "fitted"}
_MEAN = _FITTED | {"color": "0.35", "linewidth": 1.0, "label": "mean"}


@shared_docs
def subject_means(
    adata: AnnData,
    gene: Genes,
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
    gene
        One or several genes. With several splits, genes are rows and splits are columns.

    {examples}
    >>> ulvpy.pl.subject_means(adata, "gene_0", show=False).get_ylabel()
    'Counts per 10,000'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, gene_symbols)
    genes = chosen.find(gene)
    chosen.require_tested(genes)
    splits, estimates, by = data.levels_by_split(chosen), data.Estimates(chosen), chosen.grouping

    scale = draw.CellScale([levels.samples for levels in splits])
    colours = draw.palette(adata, by.categories, by.groups)
    n_groups = max(levels.samples["group"].nunique() for levels in splits)
    width = 3.2 if by.quantity else 0.7 + 0.75 * n_groups
    if not chosen.tests["has_sides"].any():  # Its axis says which way it compares.
        width = max(width, 3.0)
    elif n_groups > 2:  # Each group has its change above it.
        width = 0.7 + 0.95 * n_groups
    elif len(splits) > 4:
        width -= 0.4
    axes = canvas.panels(len(genes) * len(splits), (width, 2.8), len(splits) if len(splits) > 1 else None)
    entries: dict[str, Any] = {}
    for panel, (shown, levels) in zip(axes, product(genes, splits), strict=True):
        samples = levels.samples.assign(y=levels.values[:, shown])
        changes = pd.concat([estimates.table(position, [shown]) for position in levels.positions])
        changes = changes.set_axis(levels.positions).join(chosen.tests)
        title = data.within(chosen.names.shown[shown], levels.split)
        if samples["y"].isna().all():
            draw.say_instead(panel, title, f"Not tested: {changes['status'].iloc[0]}", int(width * 11))
            continue
        samples["x"] = _group_axis(panel, samples, by, width) if by.quantity is None else samples["quantity"]
        if by.quantity is not None:
            entries = draw.group_entries([samples], colours, draw.symbol) | entries
        scale.scatter(panel, samples, colours)
        draw.join_subjects(panel, samples.sort_values("x", kind="stable"))
        are_ratios = estimates.rule.column == "logfoldchanges" and levels.half_count is not None
        entries |= _draw_fit(panel, data.fitted_levels(samples, changes, are_ratios), by)
        low, high = (0.0 if levels.half_count is not None else samples["y"].min()), samples["y"].max()
        span = high - low or 1.0
        panel.set_ylim(low - 0.06 * span, high + 0.3 * span)  # The change is written above the points.
        _write_changes(panel, changes, list(samples["group"].unique()), estimates)
        draw.describe(panel, title, _axis_name(changes, by.quantity), levels.unit, int(width * 11))
    return canvas.finish(axes, entries | scale.legend_entries(), note=estimates.note)


def _group_axis(ax: Axes, samples: pd.DataFrame, by: data.Grouping, width: float) -> np.ndarray:
    """Name the groups, and place their samples. A subject keeps its offset, so that slopes can be compared."""
    places, groups = pd.factorize(samples["group"])
    ticks = [draw.wrapped("\n".join(by.groups.get(name, [name])), 14) for name in groups]
    if draw.text_width(ticks) > (width - 0.7) / len(groups):
        draw.name_ticks(ax.xaxis, list(groups), rotation=40, ha="right", rotation_mode="anchor")
    else:
        draw.name_ticks(ax.xaxis, ticks)
    ax.set_xlim(-0.55, len(groups) - 0.45)
    return places + 0.45 * draw.offsets(pd.factorize(samples["subject"])[0])


def _draw_fit(ax: Axes, fit: pd.Series, by: data.Grouping) -> dict[str, Any]:
    """Draw a curve over a quantity, or a bar for each group, and return the legend's entry."""
    if by.quantity is not None:
        return {fit.name: ax.plot(fit.index, fit.to_numpy(), **_FITTED)[0]} if len(fit) else {}
    places = np.arange(len(fit))
    return {fit.name: ax.hlines(fit, places - 0.33, places + 0.33, **_FITTED if fit.name == "Fitted" else _MEAN)}


def _write_changes(ax: Axes, changes: pd.DataFrame, groups: list[str], estimates: data.Estimates) -> None:
    """Write each test's change and adjusted p-value above its group, or in the middle if there is one test."""
    style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "x-small"}
    equals, adjusted = " = " if len(changes) == 1 else " ", estimates.chosen.adjusted_name
    for test in changes.itertuples():
        name = estimates.short_name + (" range" if test.is_unsigned else " per unit" if test.is_slope else "")
        change = f"{name}{equals}{_rounded(test.estimate, estimates.rule.column)}"
        text = f"{change}\n{adjusted}{equals}{test.pvals_adj:.2g}" if test.pvals_adj >= 0 else "not tested"
        if len(changes) == 1:
            ax.text(0.5, 0.99, text, transform=ax.transAxes, **style)
        elif test.group in groups:
            ax.text(groups.index(test.group), 0.99, text, transform=ax.get_xaxis_transform(), **style)


def _rounded(change: float, column: str) -> str:
    text = f"{change:.2f}" if 0.05 <= abs(change) < 100 else f"{change:.2g}"
    if column == "pi":  # In a sparse gene, only the third decimal differs from 0.5.
        text = f"{change:.3f}"
    return text.replace("-", "−")


def _axis_name(changes: pd.DataFrame, quantity: str | None) -> str:
    """The label of the horizontal axis, which says what the change compares if the ticks do not."""
    test = changes.iloc[0]
    if test["has_sides"]:
        return f"Changes against {test['reference']}" if len(changes) > 1 else ""
    return data.within("" if test["is_plain_slope"] else draw.wrapped(test["comparison"], 34), quantity or "")
