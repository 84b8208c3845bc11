"""The text, legends and points that all plots draw alike."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from .._utils.files import replacing

Label = str | int | float | bool | None
Labels = Label | Iterable[str | int | float | bool]

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0.5}
GUIDE_OVER_BARS: dict[str, Any] = GUIDE | {"color": "black", "zorder": 3}
MOST_NAMES = 60  # on one axis; more cannot be read
_RASTER_FROM = 2000  # points, beyond which a vector file gets slow to open
_LEGEND_ROWS = 14
_PRINT_DPI = 300


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even where the axes are in a subfigure."""
    return ax.get_figure(root=True)  # type: ignore[return-value]


def save_figure(figure: Figure, path: Path) -> None:
    """Write a picture fit for print. If that fails, an earlier one stays as it was."""
    dpi = _PRINT_DPI if matplotlib.rcParams["savefig.dpi"] == "figure" else None
    # Many journals refuse matplotlib's default Type 3 fonts. An SVG would link to its bitmaps by the draft's path.
    settings: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.image_inline": True}
    with matplotlib.rc_context(settings), replacing(path) as draft:
        figure.savefig(draft, dpi=dpi, bbox_inches="tight")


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


def say_instead(ax: Axes, text: str) -> None:
    """Say why a panel has nothing to show."""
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
        title=title and literal(title),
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


def symbol(colour: str, marker: str = "o", *, filled: bool = True, size: float = 5) -> Line2D:
    """A marker for a legend."""
    face = colour if filled else "white"
    return Line2D([], [], linestyle="", marker=marker, markersize=size, color=colour, markerfacecolor=face)


def name_ticks(axis: Any, names: Sequence[object], most: int = MOST_NAMES, **style: Any) -> None:
    """Name the positions 0, 1, ... of an axis, unless they are too many to read."""
    shown = names if len(names) <= most else []
    size = "small" if len(names) <= 25 else "x-small"
    axis.set_ticks(range(len(shown)), [literal(name) for name in shown], fontsize=size, **style)


def comparison_title(test: pd.Series) -> str:
    """Name a stored test, below its split."""
    return within(test["comparison"], test.get("split", ""))


def comparison_names(tests: pd.DataFrame) -> tuple[str, list[str]]:
    """What some tests have in common, for a title, and what tells each from the others."""
    splits, comparisons = list(tests["split"]), list(tests["comparison"])
    if len(set(splits)) == 1:
        return splits[0], comparisons
    if len(set(comparisons)) == 1:
        return comparisons[0], splits
    return "", [f"{split}: {comparison}" for split, comparison in zip(splits, comparisons, strict=True)]


def within(name: str, split: str) -> str:
    """Put a title below its split, if there is one."""
    return "\n".join(filter(None, (split, name)))


def gene_list(gene: str | Iterable[str]) -> list[str]:
    """Take one gene or several."""
    genes = list(gene) if pd.api.types.is_list_like(gene) else [gene]
    if not genes:
        raise ValueError("Name at least one gene.")
    return genes  # type: ignore[return-value]


def dots(ax: Axes, x: Any, y: Any, among: int, **style: Any) -> Any:
    """Scatter points, the smaller the more of them the panel holds."""
    size = float(np.clip(300 / math.sqrt(max(among, 1)), 3, 30))
    return ax.scatter(x, y, s=size, linewidths=0, rasterized=among > _RASTER_FROM, **style)


def text_width(names: Iterable[str]) -> float:
    """About how many inches the longest of some small labels takes."""
    return 0.068 * max((len(line) for name in names for line in name.split("\n")), default=0)
