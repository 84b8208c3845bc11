"""Points and lines: a cloud of genes, and samples that are sized by their cells or joined by subject."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..._utils.messages import counted
from ._colours import DARK, DIRECTIONS, GREY, SLATE
from ._legends import symbol

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 0.5}
GUIDE_OVER_BARS: dict[str, Any] = GUIDE | {"color": "black", "zorder": 3}
_RASTER_FROM = 2000  # points, beyond which a vector file gets slow to open
_SMALLEST_AREA = 9.0  # in points², so that no sample vanishes


def dots(ax: Axes, x: Any, y: Any, among: int, **style: Any) -> Any:
    """Scatter points, the smaller the more of them the panel holds."""
    size = float(np.clip(300 / np.sqrt(max(among, 1)), 3, 30))
    return ax.scatter(x, y, s=size, linewidths=0, rasterized=among > _RASTER_FROM, **style)


def gene_cloud(ax: Axes, genes: pd.DataFrame) -> dict[str, Any]:
    """Draw genes at `x` and `y`, coloured by the categories of `call`, and return the entries of the legend."""
    calls, entries = genes["call"].cat.categories, {}
    # A finding whose effect is too small has no direction.
    colours = dict.fromkeys(calls, "0.5" if "Differs" in calls else DARK) | DIRECTIONS | {"Not significant": GREY}
    for depth, call in enumerate(calls):
        shown = genes[genes["call"] == call]
        # A few findings among many genes must not shrink with the rest.
        among = len(genes) if colours[call] == GREY else min(len(genes), max(genes["is_finding"].sum(), 400))
        points = dots(ax, shown["x"], shown["y"], among, color=colours[call], label=call, zorder=2 - depth / 10)
        entries[f"{call} ({len(shown):,})"] = points
    return entries


class CellScale:
    """Areas in proportion to the samples' cells, on one scale for all panels."""

    def __init__(self, tables: Sequence[pd.DataFrame]) -> None:
        self.cells = np.concatenate([table["n_cells"].to_numpy(float) for table in tables])
        self.largest_area = float(np.clip(450 / np.sqrt(max(map(len, tables))), 28, 110))

    def areas(self, cells: Any) -> np.ndarray:
        return np.maximum(self.largest_area * np.asarray(cells, float) / self.cells.max(), _SMALLEST_AREA)

    def scatter(self, ax: Axes, samples: pd.DataFrame, colours: dict[str, str]) -> Any:
        """Draw samples at `x` and `y`, in the colour of their `group`."""
        style: dict[str, Any] = {"alpha": 0.85, "edgecolors": "white", "linewidths": 0.4, "label": "samples"}
        areas, faces = self.areas(samples["n_cells"]), list(samples["group"].map(colours))
        return ax.scatter(samples["x"], samples["y"], areas, faces, zorder=2, **style)

    def legend_entries(self) -> dict[str, Any]:
        sizes = {round(cells): np.sqrt(self.areas(cells)) - 1 for cells in (self.cells.min(), self.cells.max())}
        return {counted(cells, "cell"): symbol(SLATE, size=size) for cells, size in sizes.items()}


def join_subjects(ax: Axes, samples: pd.DataFrame) -> None:
    """Join the samples of each subject in the order of the rows, unless all have one `x`."""
    paths = [rows[["x", "y"]].to_numpy() for _, rows in samples.groupby("subject") if np.ptp(rows["x"])]
    if paths:
        alpha = float(np.clip(20 / len(paths), 0.25, 1))
        ax.add_collection(LineCollection(paths, colors="0.7", linewidths=0.6, alpha=alpha, zorder=1, label="pairs"))


def offsets(numbers: np.ndarray) -> np.ndarray:
    """Places from -0.5 to 0.5. Steps of the golden ratio spread evenly, and need no random numbers."""
    return (0.5 + numbers * 0.618034) % 1 - 0.5


def strip(ax: Axes, centre: float, width: float, y: np.ndarray, colour: str) -> np.ndarray:
    """Draw the mean of a column of points, and return where to put them side by side."""
    ax.plot([centre - width / 2, centre + width / 2], [y.mean()] * 2, color=colour, linewidth=1.5, label="mean")
    return centre + offsets(np.arange(len(y))) * width * 0.8


def fit_line(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str) -> None:
    """Draw the least-squares line. It gets no interval, since the points need not be independent."""
    if len(x) > 2 and np.ptp(x) > 0:
        ends = np.array([x.min(), x.max()])
        ax.plot(ends, np.polynomial.Polynomial.fit(x, y, 1)(ends), color=colour, linewidth=1.5, label="fit")
