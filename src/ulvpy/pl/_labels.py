"""Names beside points, placed so that none hides another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from adjustText import adjust_text
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ._figure import figure_of, literal


class NamedPoints(NamedTuple):
    """The points of one panel that get a name."""

    x: np.ndarray
    y: np.ndarray
    names: Sequence[str]
    is_finding: np.ndarray  # The others are named in grey.
    radius: float = 0.0  # of the largest marker in points, where that is not small


def name_points(points: dict[Axes, NamedPoints]) -> None:
    """Write names beside each panel's points, and move them apart. This comes last, as it needs the final layout."""
    points = {ax: named for ax, named in points.items() if len(named.x)}
    if not points:
        return
    figure = figure_of(next(iter(points)))
    figure.draw_without_rendering()
    # adjustText draws the whole figure for each panel, which takes minutes for a large grid if all of it shows.
    engine, visible = figure.get_layout_engine(), [ax for ax in figure.axes if ax.get_visible()]
    figure.set_layout_engine("none")
    try:
        for ax, named in points.items():
            for other in visible:
                other.set_visible(other is ax)
            _spread(ax, named)
    finally:
        for ax in visible:
            ax.set_visible(True)
        figure.set_layout_engine(engine or "none")


def _spread(ax: Axes, named: NamedPoints) -> None:
    x, y = named.x, named.y
    style: dict[str, Any] = {"fontsize": "x-small", "ha": "center", "va": "center", "in_layout": False}
    halo = [withStroke(linewidth=1.5, foreground="white")]
    texts = [
        ax.text(0, 0, literal(name), color="black" if is_finding else "0.4", path_effects=halo, **style)
        for name, is_finding in zip(named.names, named.is_finding, strict=True)
    ]
    pixels = ax.transData.transform(np.c_[x, y])
    sizes = np.array([text.get_window_extent().size for text in texts])
    padding = 1.4 * named.radius * figure_of(ax).dpi / 72
    others = ax.transData.transform(np.vstack([np.asarray(dots.get_offsets()) for dots in ax.collections]))
    for text, start in zip(texts, _free_places(pixels, sizes + padding, others, ax.bbox.get_points()), strict=True):
        text.set_position(tuple(ax.transData.inverted().transform(start)))
    line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1.5}
    adjust_text(
        texts,
        x,
        y,
        target_x=x,
        target_y=y,
        ax=ax,
        avoid_self=False,
        prevent_crossings=False,
        explode_radius=0,
        expand=(1.02, 1.02),
        force_pull=(0, 0),
        min_arrow_len=0,
        iter_lim=100,
        arrowprops=line,
    )


def _free_places(points: np.ndarray, sizes: np.ndarray, others: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Start each name at the nearest free place: adjustText alone does not untangle genes that share a spot."""
    angles, radii = np.linspace(0, 2 * np.pi, 24, endpoint=False), np.arange(0.6, 12, 0.4)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    centres, halves = points, np.full(points.shape, sizes[:, 1].mean() / 3)
    step = sizes[:, 1].mean() / 2
    others = np.unique(np.rint(others / step), axis=0) * step  # Thousands of dots become a few hundred.
    for point, size in zip(points, sizes, strict=True):
        places = (point + directions * (size / 2 + radii[:, None, None] * size[1])).reshape(-1, 2)
        half = size / 2 + size[1] * np.array([0.3, 0.15])
        overlaps = (np.abs(places[:, None] - centres) < half + halves).all(axis=2).sum(axis=1)
        outside = ((places - half < frame[0]) | (places + half > frame[1])).any(axis=1)
        covers = (np.abs(places[:, None] - others) < half).all(axis=2).any(axis=1)
        best = places[np.lexsort((covers, overlaps, outside))[0]]
        centres, halves = np.vstack([centres, best]), np.vstack([halves, half])
    return centres[len(points) :]
