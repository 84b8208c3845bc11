"""The samples' principal components, with the flagged ones marked."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._pipeline import check_table
from .._store import DEFAULT_KEY, read_result
from .._utils.messages import counted, listing
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._docs import shared_docs
from ._figure import Labels, describe, figure_of, literal, say_instead, symbol
from ._labels import NamedPoints, name_points
from ._levels import SplitLevels, levels_by_split
from ._points import CellScale
from ._samples import group_colours, grouping

_MOST_GENES = 2000
_MOST_NAMED = 12
_PRIOR_COUNTS = 2  # of the smallest sample, added before the logarithm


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
    {adata}
    {groups_and_splits}
    {key}
    labels
        Name all samples, or none. `None` names the flagged ones, and in a single panel of up to 12 samples all.
    {ncols}
    {figure}
    {ax}

    {returns}

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.pl.sample_pca(adata, labels=False, show=False).collections[0].get_offsets().shape
    (10, 2)
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    if not isinstance(labels, bool | np.bool_ | None):
        raise TypeError(f"labels must be True, False or None, not {labels!r}.")
    result = read_result(adata, key)
    splits = levels_by_split(adata, result, result.select(group, split))
    checks = check_table(adata, result, result.select(None, split))
    by, unchecked = grouping(adata, result), {}
    scale = CellScale.of([levels.samples for levels in splits])

    axes = canvas.panels(len(splits), (4.2, 3.9) if len(splits) == 1 else (3.1, 3.0))
    entries: dict[str, Any] = {}
    points, any_flagged = {}, False
    for panel, levels in zip(axes, splits, strict=True):
        found = _components(levels)
        if found is None:
            describe(panel, levels.split, "", "")
            say_instead(panel, "Fewer than two genes were tested")
            continue
        (x, y), shares = found
        samples, flagged = levels.samples, _marked(checks, checks["flagged"], levels)
        unchecked[levels.split] = int(np.sum(~_marked(checks, has_checked_label(checks), levels)))
        scale.scatter(panel, x, y, samples)
        if by.quantity is not None and not by.categories:
            _colour_by_quantity(panel, samples, by.quantity)
        _join_subjects(panel, samples, x, y)
        rings = (np.sqrt(scale.areas(samples["n_cells"][flagged])) + 6) ** 2
        panel.scatter(x[flagged], y[flagged], rings, facecolors="none", edgecolors="black", zorder=3, label="flagged")
        if by.categories:  # A swapped sample lies among the other group, which must not cover it.
            areas, colours = scale.areas(samples["n_cells"][flagged]), list(samples["colour"][flagged])
            panel.scatter(x[flagged], y[flagged], areas, colours, linewidths=0, zorder=3)
        panel.margins(0.12)
        panel.set_aspect("equal", "datalim")  # Otherwise the second component looks as large as the first.
        describe(panel, levels.split, f"PC1 ({shares[0]:.0%})", f"PC2 ({shares[1]:.0%})")
        entries |= {name: symbol(colour) for name, colour in group_colours(samples).items()}
        any_flagged |= bool(flagged.any())

        named = np.full(len(samples), bool(labels))
        if labels is None:
            named = flagged | (len(splits) == 1 and len(samples) <= _MOST_NAMED)
        points[panel] = NamedPoints(x[named], y[named], list(samples["subject"][named]), flagged[named], radius=5)
    if any_flagged:
        entries["Flagged"] = symbol("black", filled=False, size=8)
    canvas.shared_legend(axes, entries | scale.legend_entries(), by.title or None)
    canvas.footnote(axes, _unchecked_note(unchecked))
    name_points(points)
    return canvas.finish(axes)


def has_checked_label(checks: pd.DataFrame) -> pd.Series:
    """Where a wrong label would have been flagged. In a table of release 0.2.0, only `resemblance` shows that."""
    return checks["resemblance"].notna() & ~checks["reason"].str.contains("not checked")


def _unchecked_note(by_split: dict[str, int]) -> str:
    splits = [name for name, count in by_split.items() if count]
    where = f" in {listing(splits, 4)}" if len(by_split) > 1 else ""
    return f"Not checked for a wrong label: {counted(sum(by_split.values()), 'sample')}{where}." if splits else ""


def _components(levels: SplitLevels) -> tuple[np.ndarray, np.ndarray] | None:
    """The two components × samples, and their shares of the variance."""
    genes = np.flatnonzero(np.isfinite(levels.values).all(axis=0) & (levels.precision > 0))
    if len(genes) < 2:
        return None
    cells = levels.samples["n_cells"].to_numpy(float)
    # Without this, the many zeros of the smallest sample would make the first component.
    added = (
        None if levels.half_count is None else 2 * levels.half_count * _PRIOR_COUNTS * np.median(cells) / cells.min()
    )
    values = levels.centred(genes, added) * levels.precision[genes]
    values = values[:, np.argsort(-values.var(axis=0), kind="stable")[:_MOST_GENES]]
    vectors, lengths, _ = np.linalg.svd(values, full_matrices=False)
    components = (vectors[:, :2] * lengths[:2]).T
    # The signs are arbitrary. This choice makes them the same on every machine.
    components *= np.where(components[:, :1] > 0, -1, 1)
    return components, lengths[:2] ** 2 / np.sum(lengths**2)


def _marked(checks: pd.DataFrame, rows: pd.Series, levels: SplitLevels) -> np.ndarray:
    """The drawn samples that some rows of the checks stand for."""
    if "split" in checks:
        checks = checks[checks["split"] == levels.split]
    marks, groups = checks.loc[rows[checks.index]], set(checks["group"])
    marked = np.zeros(len(levels.samples), bool)
    # The rest pools a subject's samples, and is marked if one of them is.
    is_pooled = ~levels.samples["stored_group"].isin(groups).to_numpy()
    for subject, group in zip(marks["subject"], marks["group"], strict=True):
        in_group = (levels.samples["stored_group"] == group).to_numpy()
        marked |= (levels.samples["subject"] == subject).to_numpy() & (in_group if in_group.any() else is_pooled)
    return marked


def _join_subjects(ax: Axes, samples: pd.DataFrame, x: np.ndarray, y: np.ndarray) -> None:
    paths = [np.c_[x[rows], y[rows]] for rows in samples.groupby("subject").indices.values() if len(rows) > 1]
    if paths:
        alpha = float(np.clip(20 / len(paths), 0.25, 1))
        ax.add_collection(LineCollection(paths, colors="0.75", linewidths=0.6, alpha=alpha, zorder=1, label="pairs"))


def _colour_by_quantity(ax: Axes, samples: pd.DataFrame, name: str) -> None:
    points = ax.collections[0]
    points.set(array=samples["quantity"].to_numpy(), cmap="viridis", facecolor=None)
    figure_of(ax).colorbar(points, cax=ax.inset_axes((1.03, 0, 0.04, 0.5)), label=literal(name))
