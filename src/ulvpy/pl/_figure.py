"""What all plots share: their panels, their text, and how they are shown."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import _limits

Label = str | int | float | bool | None
Labels = Label | Iterable[str | int | float | bool]
Drawn = Axes | list[Axes] | None

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0.5}
GUIDE_OVER_BARS: dict[str, Any] = GUIDE | {"color": "black", "zorder": 3}
MOST_NAMES = 60  # on one axis; more cannot be read
_RASTER_FROM = 2000  # points, beyond which a vector file gets slow to open
_MOST_PANELS = 200


def panels(count: int, ax: Axes | None, size: tuple[float, float], columns: int | None = None) -> list[Axes]:
    """Make a grid, or take the user's axes. `size` is a panel's, in inches at a font size of 10."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        if count > 1:
            raise ValueError(f"ax holds one panel, and this plot has {count}. Choose one group, split and gene.")
        return [ax]
    _limits.enforce(count, _MOST_PANELS, "panels", "Choose fewer groups, splits or genes.")
    columns = columns or math.ceil(count / math.ceil(count / max(int(16 / size[0]), 1)))
    rows, scale = math.ceil(count / columns), plt.rcParams["font.size"] / 10
    figure = plt.figure(figsize=(size[0] * columns * scale, size[1] * rows * scale), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[index]) for index in range(count)]
    for panel in axes:
        panel.grid(False)
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even where the axes are in a subfigure."""
    return ax.get_figure(root=True)  # type: ignore[return-value]


def finish(axes: list[Axes], show: bool | None) -> Drawn:
    """Show the figure or return its panels, as scanpy does."""
    with warnings.catch_warnings():
        if show is None:
            import scanpy

            show = scanpy.settings.autoshow
            warnings.filterwarnings("ignore", ".*non-interactive", UserWarning)
        if show:
            plt.show()
            return None
    return axes[0] if len(axes) == 1 else axes


def literal(name: object) -> str:
    """Keep matplotlib from reading a name as mathtext."""
    return str(name).replace("$", r"\$")


def describe(ax: Axes, title: str, x: str, y: str) -> None:
    """Set a panel's title and axis labels."""
    ax.set_title(literal(title), fontsize="medium")
    ax.set(xlabel=literal(x), ylabel=literal(y))


def legend(ax: Axes, entries: dict[str, Any], title: str | None = None, *, below: bool = False) -> None:
    """Put a legend outside the panel, where it hides no data."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": math.ceil(len(entries) / 14)}
    if below:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4, "ncols": 2}
    box = ax.legend(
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


def name_ticks(axis: Any, names: Sequence[object], **style: Any) -> None:
    """Name the positions 0, 1, ... of an axis, unless they are too many to read."""
    shown = names if len(names) <= MOST_NAMES else []
    size = "small" if len(names) <= 25 else "x-small"
    axis.set_ticks(range(len(shown)), [literal(name) for name in shown], fontsize=size, **style)


def comparison_title(test: pd.Series) -> str:
    """Name a stored test."""
    name = f"{test['group']} vs {test['reference']}" if test["reference"] else test["group"]
    return within(name, test.get("split", ""))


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
