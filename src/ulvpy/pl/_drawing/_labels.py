"""Names beside points, placed so that none hides another."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from ._text import literal


def name_points(figure: Figure, points: dict[Axes, pd.DataFrame], radius: float) -> None:
    """Write each row's `name` beside its `x` and `y`, in grey unless it `is_finding`. It needs the final layout.

    `radius` is that of the largest marker in points, where that is not small.
    """
    figure.draw_without_rendering()
    style: dict[str, Any] = {"fontsize": "x-small", "ha": "center", "va": "center", "in_layout": False}
    style |= {"textcoords": "offset points", "path_effects": [withStroke(linewidth=1.5, foreground="white")]}
    line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1.5}
    for ax, named in points.items():
        places, colours = named[["x", "y"]].to_numpy(), np.where(named["is_finding"], "black", "0.4")
        texts = [
            ax.annotate(literal(name), place, (0, 0), color=colour, arrowprops=line, **style)
            for name, place, colour in zip(named["name"], places, colours, strict=True)
        ]
        sizes = np.array([Text.get_window_extent(text).size for text in texts]) + 1.4 * radius * figure.dpi / 72
        for text, offset in zip(texts, _free_offsets(ax, ax.transData.transform(places), sizes), strict=True):
            text.set_position(offset * 72 / figure.dpi)


def _free_offsets(ax: Axes, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Find each name the nearest place inside the panel, off other names and off the dots. All is in pixels."""
    angles, radii = np.linspace(0, 2 * np.pi, 24, endpoint=False), np.arange(0.6, 12, 0.4)
    directions, frame = np.c_[np.cos(angles), np.sin(angles)], ax.bbox.get_points()
    centres, halves = points, np.full(points.shape, sizes[:, 1].mean() / 3)
    step = sizes[:, 1].mean() / 2
    dots = ax.transData.transform(np.vstack([np.asarray(drawn.get_offsets()) for drawn in ax.collections]))
    dots = np.unique(np.rint(dots / step), axis=0) * step  # Thousands of dots become a few hundred.
    for point, size in zip(points, sizes, strict=True):
        places = (point + directions * (size / 2 + radii[:, None, None] * size[1])).reshape(-1, 2)
        half = size / 2 + size[1] * np.array([0.3, 0.15])
        overlaps = (np.abs(places[:, None] - centres) < half + halves).all(axis=2).sum(axis=1)
        outside = ((places - half < frame[0]) | (places + half > frame[1])).any(axis=1)
        covers = (np.abs(places[:, None] - dots) < half).all(axis=2).any(axis=1)
        best = places[np.lexsort((covers, overlaps, outside))[0]]
        centres, halves = np.vstack([centres, best]), np.vstack([halves, half])
    return centres[len(points) :] - points
