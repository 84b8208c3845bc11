"""The titles and ticks that all plots draw alike."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes

MOST_NAMES = 60  # on one axis; more cannot be read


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


def row_axis(ax: Axes, names: Sequence[str], n_rows: int) -> None:
    """Name the rows of a panel from the top down."""
    name_ticks(ax.yaxis, names, n_rows)
    ax.tick_params("y", length=0)
    ax.set_ylim(n_rows - 0.4, -0.6)


def text_width(names: Iterable[str]) -> float:
    """About how many inches the longest of some small labels takes."""
    return 0.068 * max((len(line) for name in names for line in name.split("\n")), default=0)
