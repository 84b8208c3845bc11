"""A gene's values, subject by subject."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._design import is_numeric
from .._results import DEFAULT_KEY, read_result
from ._cells import Expression, read_expression
from ._colours import DARK
from ._figure import MOST_NAMES, Drawn, Labels, describe, dots, finish, gene_list, legend, name_ticks, panels, within
from ._samples import covariate_values, fit_line, grouping, report_missing, strip, subject_axis, width_for


def subject_boxplot(
    adata: AnnData,
    gene: str | Iterable[str],
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot a box of each subject's cells, by group (the paper's Figs. 2a and 4c).

    The values are those of the tested layer. Raw counts that were compared at a common depth are first scaled to
    the median depth, and logged. A diamond marks each mean, since the box of a sparse gene is flat. Where a
    long tail would flatten all boxes, the axis is cut, and the number of higher cells is written above it.

    Parameters
    ----------
    adata
        The object on which the test was run.
    gene
        One or several genes. Each gets a panel in each split.
    group
        The groups to draw beside their reference. `None` takes all.
    key
        Where the result is stored.
    split
        One or several levels of `split_by`. `None` takes all.
    show
        Show the figure, or else return its axes. `None` follows ``scanpy.settings.autoshow``.
    ax
        The axes to draw on, if there is one panel.

    Returns
    -------
    matplotlib.axes.Axes, list of Axes or None
        The panel or panels, unless they are shown.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.pl.subject_boxplot(adata, "gene_0", show=False).get_xlabel()
    'subject'
    """
    result = read_result(adata, key)
    found = read_expression(adata, result, gene_list(gene), result.select(group, split))
    axes = panels(len(found), ax, (width_for(max(len(one.samples) for one in found)) + 0.6, 3.4))
    for panel, one in zip(axes, found, strict=True):
        means = _boxes(panel, one)
        describe(panel, within(one.gene, one.split), "", one.unit)
        subject_axis(panel, adata, result, one.samples)
        colours = dict(zip(one.samples["group"], one.samples["colour"], strict=True))
        entries = {name: Patch(color=colour) for name, colour in colours.items() if name}
        legend(panel, entries | {"Mean": means}, grouping(adata, result)[0] if entries else None)
    return finish(axes, show)


def expression_by_covariate(
    adata: AnnData,
    gene: str | Iterable[str],
    covariate: str,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot each subject's mean expression against a covariate, by group.

    Each group gets a least-squares line, or for a categorical covariate a bar at the mean of each level. The values
    are those of :func:`subject_boxplot`.

    Parameters
    ----------
    adata
        The object on which the test was run.
    gene
        One or several genes. Each gets a panel in each split.
    covariate
        A column of `obs` that is constant within each sample. It need not be in the model.
    group
        The groups to draw beside their reference. `None` takes all.
    key
        Where the result is stored.
    split
        One or several levels of `split_by`. `None` takes all.
    show
        Show the figure, or else return its axes. `None` follows ``scanpy.settings.autoshow``.
    ax
        The axes to draw on, if there is one panel.

    Returns
    -------
    matplotlib.axes.Axes, list of Axes or None
        The panel or panels, unless they are shown.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.pl.expression_by_covariate(adata, "gene_0", "covariate", show=False).get_xlabel()
    'covariate'
    """
    result = read_result(adata, key)
    found = read_expression(adata, result, gene_list(gene), result.select(group, split), covariate)
    covariates = [covariate_values(one.samples["covariate"].rename(covariate)) for one in found]
    missing = [one.samples["subject"][values.isna()] for one, values in zip(found, covariates, strict=True)]
    report_missing(covariate, pd.concat(missing))
    axes = panels(len(found), ax, (4.8, 3.4))
    for panel, one, values in zip(axes, found, covariates, strict=True):
        entries = _means(panel, one, values)
        describe(panel, within(one.gene, one.split), covariate, f"{one.unit},\nmean of each sample")
        if "" not in entries:
            legend(panel, entries, grouping(adata, result)[0])
    return finish(axes, show)


def _boxes(ax: Axes, one: Expression) -> object:
    crowded = len(one.values) > MOST_NAMES
    line = {"color": DARK, "linewidth": 0.4 if crowded else 0.8}
    drawn = ax.boxplot(
        one.values,
        positions=range(len(one.values)),
        widths=0.75,
        notch=False,
        patch_artist=True,
        manage_ticks=False,
        showcaps=False,
        whiskerprops=line,
        medianprops=line | {"linewidth": 1.2, "solid_capstyle": "butt"},
        flierprops={"marker": ".", "markersize": 1.5 if crowded else 3, "markeredgewidth": 0, "rasterized": True},
    )
    for box, outliers, colour in zip(drawn["boxes"], drawn["fliers"], one.samples["colour"], strict=True):
        box.set(facecolor=colour, edgecolor=colour if crowded else DARK, linewidth=line["linewidth"])
        outliers.set_markerfacecolor(colour)
    means = [own.mean() for own in one.values]
    _cut_far_outliers(ax, np.concatenate(one.values), np.ravel([w.get_ydata() for w in drawn["whiskers"]]), means)
    style = {"s": 5 if crowded else 16, "marker": "D", "facecolors": "white", "edgecolors": DARK, "linewidths": 0.6}
    return ax.scatter(range(len(means)), means, zorder=3, label="means", **style)  # type: ignore[arg-type]


def _cut_far_outliers(ax: Axes, values: np.ndarray, whiskers: np.ndarray, means: list[float]) -> None:
    """Keep a long tail from flattening the boxes, and say how many cells that hides."""
    low, high = whiskers.min(), max(whiskers.max(), *means)
    span = high - low
    if np.ptp(whiskers) > 0 and values.max() > high + 2 * span:
        top = high + span / 2
        ax.set_ylim(values.min() - span / 20, top)
        ax.set_title(f"{np.sum(values > top):,} higher", loc="right", fontsize="x-small", color=DARK)


def _means(ax: Axes, one: Expression, covariate: pd.Series) -> dict[str, object]:
    means, entries = np.array([own.mean() for own in one.values]), {}
    groups = one.samples[covariate.notna()].groupby("group", sort=False)
    for k, (name, own) in enumerate(groups):
        colour, y = own["colour"].iloc[0], means[own.index]
        if is_numeric(covariate):
            x = covariate[own.index].to_numpy()
            fit_line(ax, x, y, colour)
        else:
            codes, x, width = covariate.cat.codes[own.index].to_numpy(), np.empty(len(own)), 0.8 / groups.ngroups
            for code in np.unique(codes):
                x[codes == code] = strip(ax, code - 0.4 + (k + 0.5) * width, width * 0.8, y[codes == code], colour)
        entries[str(name)] = dots(ax, x, y, len(means), color=colour, label=name)
    if not is_numeric(covariate):
        levels = list(covariate.cat.categories)
        name_ticks(ax.xaxis, levels, rotation=90 * (len("".join(levels)) > 30))
        ax.set_xlim(-0.5, len(levels) - 0.5)
    return entries
