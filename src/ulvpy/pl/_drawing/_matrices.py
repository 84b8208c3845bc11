"""The parts of a heatmap."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage
from matplotlib.transforms import ScaledTranslation

from ._canvas import Canvas, figure_of
from ._colours import GREY
from ._legends import legend
from ._text import literal

MOST_NAMED_GENES = 100
_ROW_HEIGHT = 0.17  # inches


def matrix_height(n_genes: int) -> float:
    """A panel's height in inches, which leaves space for the keys even beside a few genes."""
    if n_genes > MOST_NAMED_GENES:
        return 8.0
    return max(1.3 + _ROW_HEIGHT * n_genes, 3.2)


def matrix(ax: Axes, table: Any, **colouring: Any) -> AxesImage:
    """Draw a table in the colours that `cmap`, `vmin` and `vmax` give it, with missing values in grey."""
    image = ax.imshow(table, aspect="auto", interpolation="nearest", **colouring)
    image.set_cmap(image.cmap.with_extremes(bad=GREY))
    ax.grid(False)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return image


def band(ax: Axes, box: tuple[float, float, float, float], table: Any, **colouring: Any) -> AxesImage:
    """Annotate the rows or columns of a matrix by a strip beside it."""
    strip = ax.inset_axes(box)
    strip.set_axis_off()
    return matrix(strip, table, **colouring)


def group_band(ax: Axes, colours: list[str], n_genes: int) -> None:
    """Draw each column's group above the matrix."""
    height = 0.12 / (matrix_height(n_genes) - 1.3)
    band(ax, (0, 1 + height / 4, 1, height), [[to_rgb(colour) for colour in colours]])
    ax.set_title(ax.get_title(), fontsize="medium", y=1 + height * 1.25)


def add_keys(
    canvas: Canvas, axes: list[Axes], image: AxesImage, unit: str, entries: dict[str, Any], *, is_clipped: bool
) -> None:
    """Put the colour bar and the legend beside the first row. They keep their size, whatever the panel's."""
    figure, specs = figure_of(axes[0]), [panel.get_subplotspec() for panel in axes]
    in_first_row = [panel for panel, spec in zip(axes, specs, strict=True) if spec is None or spec.is_first_row()]
    last = (in_first_row or axes)[-1]
    corner = ScaledTranslation(1, 1, last.transAxes)  # type: ignore[arg-type]
    inches = figure.dpi_scale_trans + corner  # from the panel's upper right corner
    bar = last.inset_axes((0.15, -1.15, 0.12, 1.1), transform=inches)
    scale = figure.colorbar(image, cax=bar, extend="both" if is_clipped else "neither")
    scale.set_label(literal(unit), fontsize="small")
    bar.tick_params(labelsize="small")
    if entries:
        legend(last, entries).set_bbox_to_anchor((0.02, -1.25), inches)
    canvas.add_margin(axes, 1.3, 0)
