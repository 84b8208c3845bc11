"""The samples' principal components, with the flagged ones marked."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._utils.messages import counted, listing
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Labels, SavePath, shared_docs

_MOST_NAMED = 12


@shared_docs
def sample_pca(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    labels: bool | None = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the first two principal components of the samples, with a panel for each split.

    A point's area shows its cells, and lines join the samples of a subject. A ring marks each sample that
    :func:`~ulvpy.tl.check_samples` flags, and a footnote counts those whose label it cannot check. A sample of few
    cells can lie apart by noise alone.

    The components are those of the levels in :func:`subject_means`, logged if they are counts, and not adjusted for
    covariates. Each gene is divided by its noise, and the 2,000 that then vary most are used.

    Parameters
    ----------
    labels
        Name all samples, or none. `None` names the flagged ones, and in a single panel of up to 12 samples all.

    {examples}
    >>> ulvpy.pl.sample_pca(adata, labels=False, show=False).collections[0].get_offsets().shape
    (10, 2)
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    if not isinstance(labels, bool | np.bool_ | None):
        raise TypeError(f"labels must be True, False or None, not {labels!r}.")
    chosen = data.Selection.of(adata, key, group, split)
    splits, checks, by = data.levels_by_split(chosen), data.sample_checks(chosen), chosen.grouping
    scale = draw.CellScale([levels.samples for levels in splits])
    colours = draw.palette(adata, by.categories, by.groups)

    axes = canvas.panels(len(splits), (4.2, 3.9) if len(splits) == 1 else (3.1, 3.0))
    entries: dict[str, Any] = {}
    points, unchecked, any_flagged = {}, {}, False
    for panel, levels in zip(axes, splits, strict=True):
        found = data.principal_components(levels)
        if found is None:
            draw.say_instead(panel, levels.split, "Fewer than two genes were tested")
            continue
        (x, y), shares = found
        samples = data.with_checks(levels, checks).assign(x=x, y=y)
        _draw_samples(panel, samples, by, scale, colours)
        draw.describe(panel, levels.split, f"PC1 ({shares[0]:.0%})", f"PC2 ({shares[1]:.0%})")
        entries |= draw.group_entries([samples], colours, draw.symbol)
        unchecked[levels.split] = int(np.sum(~samples["checked"]))
        any_flagged |= bool(samples["flagged"].any())
        names_all = len(splits) == 1 and len(samples) <= _MOST_NAMED if labels is None else labels
        named = samples[(samples["flagged"] & (labels is None)) | names_all]
        points[panel] = named.assign(name=named["subject"], is_finding=named["flagged"])
    if any_flagged:
        entries["Flagged"] = draw.symbol("black", filled=False, size=8)
    entries |= scale.legend_entries()
    return canvas.finish(axes, entries, by.title, note=_unchecked_note(unchecked), named=points, radius=5)


def _draw_samples(
    ax: Axes, samples: pd.DataFrame, by: data.Grouping, scale: draw.CellScale, colours: dict[str, str]
) -> None:
    points, flagged = scale.scatter(ax, samples, colours), samples[samples["flagged"]]
    draw.join_subjects(ax, samples)
    x, y, areas = flagged["x"], flagged["y"], scale.areas(flagged["n_cells"])
    ax.scatter(x, y, (np.sqrt(areas) + 6) ** 2, facecolors="none", edgecolors="black", zorder=3, label="flagged")
    if by.categories:  # A swapped sample lies among the other group, which must not cover it.
        ax.scatter(x, y, areas, list(flagged["group"].map(colours)), linewidths=0, zorder=3)
    elif by.quantity is not None:
        points.set(array=samples["quantity"].to_numpy(), cmap="viridis", facecolor=None)
        draw.figure_of(ax).colorbar(points, cax=ax.inset_axes((1.03, 0, 0.04, 0.5)), label=draw.literal(by.quantity))
    ax.margins(0.12)
    ax.set_aspect("equal", "datalim")  # Otherwise the second component looks as large as the first.


def _unchecked_note(by_split: dict[str, int]) -> str:
    splits = [name for name, count in by_split.items() if count]
    where = f" in {listing(splits, 4)}" if len(by_split) > 1 else ""
    return f"Not checked for a wrong label: {counted(sum(by_split.values()), 'sample')}{where}." if splits else ""
