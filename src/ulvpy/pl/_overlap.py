"""The two panels of `compare`: the counts of shared findings, and each gene's two estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ._colours import DARK, GREY, HIGHER, LOWER, SLATE
from ._figure import GUIDE, dots, name_ticks, symbol, wrapped

NEITHER, FIRST, SECOND, BOTH = range(4)  # the sides that call a gene
COLOURS = {"Higher": HIGHER, "Lower": LOWER, "Opposite ways": "#e6ab02", "Differs": DARK}
_MARKERS = {FIRST: ">", BOTH: "o", SECOND: "^"}


def draw_counts(ax: Axes, table: pd.DataFrame, sides: tuple[str, str]) -> dict[str, Any]:
    """Stack each kind of finding by its direction, and return the entries of the legend."""
    members = [table[table["called_by"] == kind] for kind in _MARKERS]
    bottoms, entries = np.zeros(len(members)), {}
    for direction, colour in COLOURS.items():
        counts = np.array([np.sum(genes["direction"] == direction) for genes in members])
        if counts.any():
            ax.bar(range(len(members)), counts, 0.7, bottom=bottoms, color=colour, label=direction)
            bottoms = bottoms + counts
            entries[direction] = Patch(color=colour)
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "bottom", "fontsize": "small"}
    for index, genes in enumerate(members):
        # A gene that one side did not test is no evidence that the sides differ.
        n_untested = int(genes[["x_pvals", "y_pvals"]].isna().any(axis=1).sum())
        text = f"{len(genes):,}\n({n_untested:,} tested\nonly here)" if n_untested else f"{len(genes):,}"
        ax.annotate(text, (index, len(genes)), (0, 2), **place)
    ax.set(xlim=(-0.6, len(members) - 0.4), ylim=(0, max(bottoms.max(), 1) * 1.3))
    ax.locator_params("y", integer=True)
    name_ticks(ax.xaxis, [wrapped(f"{sides[0]}\nonly", 15), "Both", wrapped(f"{sides[1]}\nonly", 15)])
    return entries


def draw_estimates(
    ax: Axes, table: pd.DataFrame, null: float, sides: tuple[str, str], *, on_one_scale: bool
) -> dict[str, Any]:
    """Scatter the genes that both sides tested, and return the entries of the legend."""
    both = table.dropna(subset=["x", "y"])
    n_called = int(np.sum(both["called_by"] != NEITHER))
    rest = both[both["called_by"] == NEITHER]
    dots(ax, rest["x"], rest["y"], len(both), color=GREY, label="neither")
    for kind, label in ((FIRST, "first"), (SECOND, "second"), (BOTH, "both")):
        genes = both[both["called_by"] == kind]
        colours = list(genes["direction"].map(COLOURS))
        among = min(len(both), max(n_called, 400))
        points = dots(ax, genes["x"], genes["y"], among, c=colours, marker=_MARKERS[kind], label=label)
        if kind != BOTH:
            points.set_alpha(0.45)
    if on_one_scale:
        ax.axline((null, null), slope=1, **GUIDE)
    ax.axhline(null, color="0.85", linewidth=0.6, zorder=0)
    ax.axvline(null, color="0.85", linewidth=0.6, zorder=0)
    ax.margins(0.1)
    names = {BOTH: "In both", FIRST: wrapped(f"{sides[0]} only", 22), SECOND: wrapped(f"{sides[1]} only", 22)}
    return {name: symbol(DARK if kind == BOTH else SLATE, _MARKERS[kind]) for kind, name in names.items()}
