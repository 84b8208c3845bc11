"""Where a plot goes: a new grid of panels or the user's axes, and then the screen, a file or the caller."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..._utils import limits
from ..._utils.checks import check_whole
from ..._utils.files import replacing
from ..._utils.messages import listing
from ._labels import name_points
from ._legends import legend
from ._text import literal, wrapped

Drawn = Axes | list[Axes] | None
FigureSize = tuple[float, float] | None
SavePath = str | os.PathLike[str] | None

_MOST_PANELS = 200
_PRINT_DPI = 300
_WIDEST_ROW = 16  # inches
_LETTERS_PER_INCH = 17  # of a footnote, at a font size of 10


@dataclass(frozen=True, kw_only=True)
class Canvas:
    """The arguments that all plots share. They are checked before anything is computed."""

    figsize: FigureSize
    show: bool | None
    save: SavePath
    ncols: int | None = None
    ax: Axes | None = None

    def __post_init__(self) -> None:
        if self.ax is not None and not isinstance(self.ax, Axes):
            raise TypeError(f"ax must be one matplotlib Axes, not {type(self.ax).__name__}.")
        if self.ax is not None and (self.figsize is not None or self.ncols is not None):
            raise ValueError("figsize and ncols shape a new figure, so they cannot be combined with ax.")
        if self.ncols is not None:
            check_whole("ncols", self.ncols, 1)
        if self.figsize is not None:
            size = np.asarray(self.figsize)
            if size.shape != (2,) or size.dtype.kind not in "iuf" or not np.all(np.isfinite(size) & (size > 0)):
                raise ValueError(f"figsize must be a width and a height in inches, not {self.figsize!r}.")
        if self.save is not None:
            formats = FigureCanvasBase.get_supported_filetypes()
            if checked_path("save", self.save).suffix[1:].lower() not in formats:
                raise ValueError(f"save must end in a format, out of {listing(formats, 20)}. It is {str(self.save)!r}.")

    def panels(self, count: int, size: tuple[float, float], ncols: int | None = None, *, each: int = 1) -> list[Axes]:
        """Make a grid, or take the user's axes. `size` is a panel's, in inches at a font size of 10.

        There are `count` units of `each` panels, and a unit stays in one row. `ncols` is the plot's own preference.
        """
        if self.ax is not None:
            if count > 1:
                raise ValueError(f"ax holds one panel, and this plot has {count}. Choose one group, split and gene.")
            return [self.ax]
        limits.enforce(count * each, _MOST_PANELS, "panels", "Choose fewer groups, splits or genes.")
        fewest_rows = math.ceil(count / max(int(_WIDEST_ROW / size[0]), 1))
        n_columns = each * min(self.ncols or ncols or math.ceil(count / fewest_rows), count)
        n_rows, scale = math.ceil(count * each / n_columns), plt.rcParams["font.size"] / 10
        natural_size = size[0] * n_columns * scale, size[1] * n_rows * scale
        figure = plt.figure(figsize=natural_size if self.figsize is None else self.figsize, layout="constrained")
        grid = figure.add_gridspec(n_rows, n_columns)
        axes = [figure.add_subplot(grid[index]) for index in range(count * each)]
        for panel in axes:
            panel.grid(False)
            panel.spines[["top", "right"]].set_visible(False)
        return axes

    def add_margin(self, axes: list[Axes], width: float, height: float) -> None:
        """Enlarge a figure of its natural size by some inches, for what its panels share."""
        if self.ax is None and self.figsize is None:
            figure, margin = figure_of(axes[0]), np.array([width, height]) * plt.rcParams["font.size"] / 10
            figure.set_size_inches(*figure.get_size_inches() + margin)

    def _footnote(self, axes: list[Axes], text: str) -> None:
        figure = figure_of(axes[0])
        style: dict[str, Any] = {"fontsize": "x-small", "color": "0.3"}
        inches = (self.ax or figure).bbox.width / figure.dpi
        lines = literal(wrapped(text, max(int(inches * _LETTERS_PER_INCH * 10 / plt.rcParams["font.size"]), 20)))
        if self.ax is None:
            figure.supxlabel(lines, **style)
            self.add_margin(axes, 0, 0.12 * (lines.count("\n") + 2))
        else:  # The figure is the user's, so the note hangs from the panel's label, or from a legend below that.
            box = self.ax.get_legend()
            is_lowest = box is not None and box.get_window_extent().y1 < self.ax.bbox.y0
            style |= {"xycoords": box if is_lowest else self.ax.xaxis.label, "textcoords": "offset points"}
            self.ax.annotate(lines, (0.5, 0), (0, -4), ha="center", va="top", **style)

    def finish(
        self,
        axes: list[Axes],
        entries: dict[str, Any] | None = None,
        title: str | None = None,
        *,
        note: str = "",
        named: dict[Axes, pd.DataFrame] | None = None,
        radius: float = 0.0,
    ) -> Drawn:
        """Add the legend, a footnote and the names of points. Then save, and show or return, as scanpy does."""
        figure = figure_of(axes[0])
        if entries:
            box = legend(self.ax or figure, entries, title)
            self.add_margin(axes, box.get_window_extent().width / figure.dpi, 0)
        if note:
            self._footnote(axes, note)
        if named := {ax: points for ax, points in (named or {}).items() if len(points)}:
            name_points(figure, named, radius)
        if self.save is not None:
            save_figure(figure, Path(self.save).expanduser())
        show = self.show
        with warnings.catch_warnings():
            if show is None:
                import scanpy

                show = scanpy.settings.autoshow
                warnings.filterwarnings("ignore", ".*non-interactive", UserWarning)
            if show:
                plt.show()
                return None
        return axes[0] if len(axes) == 1 else axes


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even where the axes are in a subfigure."""
    return ax.get_figure(root=True)  # type: ignore[return-value]


def starts_a_row(ax: Axes) -> bool:
    """Whether a panel is the first of its row, and so carries the labels that the row shares."""
    spec = ax.get_subplotspec()
    return spec is None or spec.is_first_col()


def save_figure(figure: Figure, path: Path) -> None:
    """Write a picture fit for print. If that fails, an earlier one stays as it was."""
    dpi = _PRINT_DPI if plt.rcParams["savefig.dpi"] == "figure" else None
    # Many journals refuse matplotlib's default Type 3 fonts. An SVG would link to its bitmaps by the draft's path.
    settings: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.image_inline": True}
    with plt.rc_context(settings), replacing(path) as draft:
        figure.savefig(draft, dpi=dpi, bbox_inches="tight")


def checked_path(argument: str, path: object) -> Path:
    """Refuse at the start a path that could not be written at the end."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{argument} must be the path of a file, not {path!r}.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{argument} must be the path of a file, and {str(target)!r} is a folder.")
    if not target.parent.is_dir():
        folder = str(target.parent)
        raise FileNotFoundError(f"Cannot write {str(target)!r}, since the folder {folder!r} does not exist.")
    return target
