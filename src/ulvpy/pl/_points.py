"""Samples as points: sized by their cells, side by side in a column, or against a covariate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._design import as_labels, is_numeric
from .._utils.messages import counted, listing, warn
from ._colours import SLATE
from ._figure import symbol

_SMALLEST_AREA = 9.0  # in points², so that no sample vanishes


@dataclass(frozen=True)
class CellScale:
    """Areas in proportion to the samples' cells, on one scale for all panels."""

    fewest: float
    most: float
    largest_area: float

    @classmethod
    def of(cls, tables: Sequence[pd.DataFrame]) -> CellScale:
        cells = np.concatenate([table["n_cells"].to_numpy(float) for table in tables])
        crowd = max(len(table) for table in tables)
        return cls(cells.min(), cells.max(), float(np.clip(450 / np.sqrt(crowd), 28, 110)))

    def areas(self, cells: Any) -> np.ndarray:
        return np.maximum(self.largest_area * np.asarray(cells, float) / self.most, _SMALLEST_AREA)

    def scatter(self, ax: Axes, x: np.ndarray, y: np.ndarray, samples: pd.DataFrame) -> None:
        style: dict[str, Any] = {"alpha": 0.85, "edgecolors": "white", "linewidths": 0.4, "zorder": 2}
        ax.scatter(x, y, self.areas(samples["n_cells"]), list(samples["colour"]), label="samples", **style)

    def legend_entries(self) -> dict[str, Any]:
        entries = {}
        for cells in (self.fewest, self.most):
            entries[counted(round(cells), "cell")] = symbol(SLATE, size=float(np.sqrt(self.areas(cells))) - 1)
        return entries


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


def covariate_values(column: pd.Series) -> pd.Series:
    """Read a covariate as floats or as labels. What is not finite is missing."""
    if column.dtype.kind in "mMc":
        raise TypeError(f"{column.name!r} holds {column.dtype} values. Convert it to numbers or to labels.")
    if not is_numeric(column):
        values = pd.Series(as_labels(column), column.index)
    else:
        values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index).replace([np.inf, -np.inf], np.nan)
    if values.isna().all():
        raise ValueError(f"{column.name!r} is missing for all subjects.")
    return values


def report_missing(covariate: str, subjects: pd.Series) -> None:
    """Name the subjects that a plot against a covariate cannot place."""
    if len(subjects):
        warn([f"Not drawn, since {covariate!r} is missing for them: {listing(subjects.unique())}."])
