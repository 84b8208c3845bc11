"""The titles, ticks, legends and guides that all plots draw alike."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0.5}
GUIDE_OVER_BARS: dict[str, Any] = GUIDE | {"color": "black", "zorder": 3}
MOST_NAMES = 60  # on one axis; more cannot be read
_LEGEND_ROWS = 14


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even where the axes are in a subfigure."""
    return ax.get_figure(root=True)  # type: ignore[return-value]


def starts_a_row(ax: Axes) -> bool:
    """Whether a panel is the first of its row, and so carries the labels that the row shares."""
    spec = ax.get_subplotspec()
    return spec is None or spec.is_first_col()


def literal(name: object) -> str:
    """Keep matplotlib from reading a name as mathtext. No font has a glyph for a tab."""
    return str(name).replace("$", r"\$").replace("\t", " ")


def wrapped(text: str, width: int) -> str:
    """Break long lines, and keep the breaks that are there."""
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in text.split("\n"))


def describe(ax: Axes, title: str, x: str, y: str, width: int = 40) -> None:
    """Set a panel's title and axis labels. `width` is the longest line of the title."""
    ax.set_title(literal(wrapped(title, width)), fontsize="medium")
    ax.set(xlabel=literal(x), ylabel=literal(y))


def say_instead(ax: Axes, title: str, text: str, width: int = 40) -> None:
    """Say why a panel has nothing to show."""
    describe(ax, title, "", "", width)
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "color": "0.4"}
    ax.text(0.5, 0.5, literal(wrapped(text, 18)), transform=ax.transAxes, **style)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)


def legend(owner: Axes | Figure, entries: dict[str, Any], title: str | None = None, *, below: bool = False) -> Legend:
    """Put a legend outside the panels, where it hides no data."""
    place: dict[str, Any] = {"ncols": math.ceil(len(entries) / _LEGEND_ROWS)}
    if isinstance(owner, Figure):
        place |= {"loc": "outside right upper"}
    elif below:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4, "ncols": 2}
    else:
        place |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    box = owner.legend(
        list(entries.values()),
        [literal(name) for name in entries],
        title=literal(title) if title else None,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        alignment="left",
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
        **place,
    )
    for handle in box.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([24])  # type: ignore[union-attr]
    return box


def symbol(color: str, marker: str = "o", *, filled: bool = True, size: float = 5) -> Line2D:
    """A marker for a legend."""
    face = color if filled else "white"
    return Line2D([], [], linestyle="", marker=marker, markersize=size, color=color, markerfacecolor=face)


def name_ticks(axis: Any, names: Sequence[object], most: int = MOST_NAMES, **style: Any) -> None:
    """Name the positions 0, 1, ... of an axis, unless they are too many to read."""
    shown = names if len(names) <= most else []
    size = "small" if len(names) <= 25 else "x-small"
    axis.set_ticks(range(len(shown)), [literal(name) for name in shown], fontsize=size, **style)


def sample_axis(ax: Axes, names: Collection[str], label: str, most: int = MOST_NAMES) -> None:
    """Name the samples along the horizontal axis, or count them if there are over `most`."""
    name_ticks(ax.xaxis, list(names), most, rotation=90)
    ax.set_xlim(-0.7, len(names) - 0.3)
    ax.set_xlabel(literal(label if len(names) <= most else f"{label} ({len(names):,} samples)"))


def text_width(names: Iterable[str]) -> float:
    """About how many inches the longest of some small labels takes."""
    return 0.068 * max((len(line) for name in names for line in name.split("\n")), default=0)
