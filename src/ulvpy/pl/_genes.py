"""What the plots of all genes share: the rule that calls a gene, and names beside points."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from adjustText import adjust_text
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from .._rerun import gene_position
from .._results import Result
from .._settings import check_whole
from ._figure import figure_of, gene_list, literal

_PAPER_MARGIN = 0.05


@dataclass(frozen=True)
class Rule:
    """A gene is called if its adjusted p-value is below a cutoff, and its effect is large enough."""

    pval_cutoff: float
    min_effect: float

    def __post_init__(self) -> None:
        if not isinstance(self.pval_cutoff, Real) or not 0 < self.pval_cutoff <= 1:
            raise ValueError(f"pval_cutoff must be above 0 and at most 1, not {self.pval_cutoff!r}.")
        if not isinstance(self.min_effect, Real) or not 0 <= self.min_effect < np.inf:
            raise ValueError(f"min_effect is a distance from no effect, so 0 or more, not {self.min_effect!r}.")

    @classmethod
    def on(cls, column: str, pval_cutoff: float, min_effect: float | None) -> Rule:
        """Make the rule for a column. Only the PI has a customary margin."""
        rule = cls(pval_cutoff, _PAPER_MARGIN * (column == "pi") if min_effect is None else min_effect)
        if column == "pi" and rule.min_effect >= 0.5:
            raise ValueError(f"min_effect is the PI's distance from 0.5, such as 0.05 for 0.55, not {min_effect!r}.")
        return rule

    def passing(self, result: Result, position: int) -> np.ndarray:
        return result.table.column("pvals_adj")[position] < self.pval_cutoff

    def called(self, result: Result, position: int, column: str) -> np.ndarray:
        large = np.abs(result.table.column(column)[position] - null_of(column)) > self.min_effect
        return self.passing(result, position) & (large | (self.min_effect == 0))

    def cutoff_name(self, result: Result) -> str:
        return f"{'adjusted p' if result.settings.corr_method == 'bonferroni' else 'FDR'} < {self.pval_cutoff:g}"


def null_of(column: str) -> float:
    """The value of a column where there is no effect."""
    return 0.5 if column == "pi" else 0.0


def tested_column(result: Result) -> str:
    """The column that shows what was tested. A formula's effect is per unit, which makes no PI."""
    return "pi" if result.settings.formula is None and result.settings.metric == "pi" else "effect"


def to_name(labels: int | str | Iterable[str], genes: Sequence[str], ranked: np.ndarray) -> np.ndarray:
    """The positions of the genes that the user named, or of that many from the top."""
    if isinstance(labels, Integral | float):
        check_whole("labels", labels, 0)
        return ranked[: int(labels)]
    return np.array([gene_position(genes, gene) for gene in gene_list(labels)])  # type: ignore[arg-type]


def name_points(points: dict[Axes, tuple[np.ndarray, np.ndarray, Sequence[str]]]) -> None:
    """Write names beside each panel's points, and move them apart. This comes last, as it needs the final layout."""
    points = {ax: own for ax, own in points.items() if len(own[0])}
    if not points:
        return
    figure = figure_of(next(iter(points)))
    figure.draw_without_rendering()
    # adjustText draws the whole figure for each panel, which takes minutes for a large grid if all of it shows.
    engine, visible = figure.get_layout_engine(), [ax for ax in figure.axes if ax.get_visible()]
    figure.set_layout_engine("none")
    try:
        for ax, own in points.items():
            for other in visible:
                other.set_visible(other is ax)
            _spread(ax, *own)
    finally:
        for ax in visible:
            ax.set_visible(True)
        figure.set_layout_engine(engine or "none")


def _spread(ax: Axes, x: np.ndarray, y: np.ndarray, names: Sequence[str]) -> None:
    style = {"fontsize": "x-small", "ha": "center", "va": "center", "in_layout": False}
    halo = [withStroke(linewidth=1.5, foreground="white")]
    texts = [ax.text(0, 0, literal(name), path_effects=halo, **style) for name in names]  # type: ignore[arg-type]
    pixels = ax.transData.transform(np.c_[x, y])
    sizes = np.array([text.get_window_extent().size for text in texts])
    others = ax.transData.transform(np.vstack([np.asarray(dots.get_offsets()) for dots in ax.collections]))
    for text, start in zip(texts, _free_places(pixels, sizes, others, ax.bbox.get_points()), strict=True):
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
