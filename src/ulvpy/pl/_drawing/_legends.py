"""Legends, and the markers in them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from ._text import literal

_MOST_ROWS = 14
_STYLE: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "alignment": "left"}
_STYLE |= {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1}


def legend(owner: Axes | Figure, entries: dict[str, Any], title: str | None = None, *, below: bool = False) -> Legend:
    """Put a legend outside the panels, where it hides no data."""
    place: dict[str, Any] = {"ncols": math.ceil(len(entries) / _MOST_ROWS)}
    if isinstance(owner, Figure):
        place |= {"loc": "outside right upper"}
    elif below:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4, "ncols": 2}
    else:
        place |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    names, title = [literal(name) for name in entries], literal(title) if title else None
    box = owner.legend(list(entries.values()), names, title=title, **_STYLE, **place)
    for handle in box.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([24])  # type: ignore[union-attr]
    return box


def symbol(color: str, marker: str = "o", *, filled: bool = True, size: float = 5) -> Line2D:
    """A marker for a legend."""
    face = color if filled else "white"
    return Line2D([], [], linestyle="", marker=marker, markersize=size, color=color, markerfacecolor=face)


def group_entries(samples: list[pd.DataFrame], colours: dict[str, str], handle: Callable[..., Any]) -> dict[str, Any]:
    """A legend's entry for each group of some tables of samples that has a name."""
    groups = dict.fromkeys(group for table in samples for group in table["group"])
    return {group: handle(color=colours[group]) for group in groups if group}
