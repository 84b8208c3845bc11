"""Cells and depth of each sample."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._design import find_levels
from .._results import DEFAULT_KEY, Result, read_result
from ._colours import DARK
from ._figure import GUIDE_OVER_BARS, MOST_NAMES, Drawn, Labels, describe, finish, legend, panels
from ._samples import arranged, grouping, subject_axis, width_for


def sample_sizes(
    adata: AnnData, group: Labels = None, *, key: str = DEFAULT_KEY, split: Labels = None, show: bool | None = None
) -> Drawn:
    """Plot each sample's number of cells, and its depth (the paper's Figs. 4a and 5a).

    Where depth was not matched, the second panel has the detected genes per cell. A cross marks each sample that
    was left out, and ``adata.uns[key]["samples"]`` has the reason.

    Parameters
    ----------
    adata
        An object with a stored result.
    group
        The groups to draw beside their reference. `None` takes all samples.
    key
        Where the result is stored.
    split
        One or several levels of `split_by`. `None` takes all, even those that were skipped.
    show
        Show the figure, or else return its axes. `None` follows ``scanpy.settings.autoshow``.

    Returns
    -------
    list of matplotlib.axes.Axes or None
        The two panels of each split, unless they are shown.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> cells, depth = ulvpy.pl.sample_sizes(adata, show=False)
    >>> cells.get_ylabel()
    'Cells'
    """
    result = read_result(adata, key)
    splits = [(str(name), arranged(adata, result, own)) for name, own in _chosen(result, group, split)]
    axes = panels(2 * len(splits), None, (width_for(max(len(own) for _, own in splits)) * 0.8 + 1, 3), columns=2)
    column, unit = "detected", "Detected genes per cell"
    if result.depth_matched:
        column, unit = "depth", f"Mean {result.settings.size_factor_key or 'counts'} per cell"
    for (name, samples), left, right in zip(splits, axes[::2], axes[1::2], strict=True):
        colours = dict(zip(samples["group"], samples["colour"], strict=True))
        entries: dict[str, object] = {level: Patch(color=colour) for level, colour in colours.items() if level}
        for panel, heights, label in ((left, samples["n_cells"], "Cells"), (right, samples[column], unit)):
            entries |= _bars(panel, samples, heights)
            describe(panel, name, "", label)
            subject_axis(panel, adata, result, samples)
        tests = result.table.tests
        for depth in tests["common_depth"][tests["split"] == name].dropna()[:1]:
            entries["Common depth"] = right.axhline(depth, **GUIDE_OVER_BARS)
        if entries:
            legend(right, entries, grouping(adata, result)[0] if any(colours) else None)
    return finish(axes, show)


def _chosen(result: Result, group: Labels, split: Labels) -> list[tuple[object, pd.DataFrame]]:
    samples = result.samples
    if group is not None or result.settings.split_by is None:
        tests = result.table.tests.iloc[result.select(group, split)]
        samples = samples[samples["split"].isin(tests["split"])]
        if group is not None and tests["reference"].isin(samples["group"]).all():
            samples = samples[samples["group"].isin([*tests["group"], *tests["reference"]])]
    elif split is not None:
        samples = samples[samples["split"].isin(find_levels(split, list(samples["split"].unique()), "a split"))]
    return list(samples.groupby("split", sort=False))


def _bars(ax: Axes, samples: pd.DataFrame, heights: pd.Series) -> dict[str, object]:
    """Draw a bar for each sample, and return the legend's entry for those left out."""
    values, unused = heights.fillna(0).to_numpy(), np.flatnonzero(~samples["used"].to_numpy())
    width = 0.8 if len(values) <= MOST_NAMES else 1
    bars = ax.bar(range(len(values)), values, width, color=list(samples["colour"]), linewidth=0)
    ax.set_ylim(0, values.max() * 1.08 or 1)
    if not values.any():
        ax.set_yticks([])
    if not len(unused):
        return {}
    for at in unused:
        bars[at].set_alpha(0.35)
    tops = values[unused] + 0.035 * ax.get_ylim()[1]
    return {"Left out": ax.scatter(unused, tops, s=18, marker="x", color=DARK, linewidths=1, label="left out")}
