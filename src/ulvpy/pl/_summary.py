"""Who was compared, and how many genes are higher and lower."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._utils.messages import counted
from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Labels, SavePath, shared_docs


@shared_docs
def summary(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    pval_cutoff: float = 0.1,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot how many genes are higher and lower in each comparison, beside who was compared.

    More subjects and cells give more findings, so a longer bar need not mean a stronger response. A split or group
    that was skipped gets a row that says so. :func:`ulvpy.get.summary` has the numbers.

    {examples}
    >>> ulvpy.pl.summary(adata, show=False).get_xlabel()
    'Genes at FDR < 0.1'
    """
    canvas = draw.Canvas(figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split, cutoff=pval_cutoff)
    result, table, (title, names) = chosen.result, chosen.summary(), chosen.test_names()
    sides = [
        f"{row['who']}\n{counted(row['n_cells'], 'cell')}, {counted(row['n_tested'], 'gene')} tested"
        for row in table.to_dict("records")
    ]
    if group is None and split is None and len(result.skipped):
        if result.settings.split_by and title != table["comparison"].iloc[0]:  # The title's split is not theirs.
            title, names = "", [f"{title}: {name}" if title else name for name in names]
        for skipped in result.skipped.itertuples():
            names.append(": ".join(filter(None, [skipped.split, skipped.group])))
            sides.append("Skipped")
    names = [draw.wrapped(name, 44) for name in names]

    (panel,) = canvas.panels(1, (3.9 + draw.text_width(names) + draw.text_width(sides) * 0.85, 1.5 + 0.36 * len(names)))
    entries = _bars(panel, table)
    for row, text in enumerate(sides):
        panel.annotate(text, (1.02, row), xycoords=panel.get_yaxis_transform(), va="center", fontsize="x-small")
    draw.row_axis(panel, names, len(names))
    panel.spines["left"].set_visible(False)
    draw.describe(panel, title, f"Genes at {chosen.cutoff_name}", "")
    draw.legend(panel, entries, below=True)
    return canvas.finish([panel])


def _bars(ax: Axes, table: pd.DataFrame) -> dict[str, Patch]:
    is_signed = table["n_higher"].notna()
    kinds = {"Lower": table["n_lower"], "Higher": table["n_higher"], "Differs": table["n_significant"].mask(is_signed)}
    place: dict[str, Any] = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
    entries, longest = {}, 1
    for name, column in kinds.items():
        rows, counts, side = np.flatnonzero(column.notna()), column.dropna().to_numpy(int), -1 if name == "Lower" else 1
        if not len(rows):
            continue
        ax.barh(rows, side * counts, 0.7, color=draw.DIRECTIONS[name], label=name)
        for row, count in zip(rows, counts, strict=True):
            ax.annotate(f"{count:,}", (side * count, row), (side * 3, 0), ha="left" if side > 0 else "right", **place)
        entries[name], longest = Patch(color=draw.DIRECTIONS[name]), max(longest, counts.max())
    ax.axvline(0, color=draw.DARK, linewidth=0.8)
    ax.set_xlim(-1.35 * longest if is_signed.any() else 0, 1.35 * longest)
    ax.locator_params("x", integer=True, nbins=6)
    ax.xaxis.set_major_formatter(lambda value, _: f"{abs(value):,.0f}")
    return entries
