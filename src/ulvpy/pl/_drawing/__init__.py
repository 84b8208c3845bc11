"""The parts that plots are drawn from. They take frames and arrays, and know no result."""

# ruff: noqa: F401
from ._canvas import Canvas, Drawn, FigureSize, SavePath, checked_path
from ._colours import DARK, DIRECTIONS, DIVERGING, GREY, GROUPS, HIGHER, LOWER, SLATE, group_entries, palette
from ._labels import name_points
from ._matrices import MOST_NAMED_GENES, add_keys, group_band, matrix, matrix_height
from ._points import CellScale, dots, fit_line, gene_cloud, join_subjects, offsets, strip
from ._text import (
    GUIDE,
    GUIDE_OVER_BARS,
    MOST_NAMES,
    describe,
    figure_of,
    legend,
    literal,
    name_ticks,
    sample_axis,
    say_instead,
    starts_a_row,
    symbol,
    text_width,
    wrapped,
)
