"""The parts that plots are drawn from. They take frames and arrays, and know no result."""

# ruff: noqa: F401
from ._canvas import Canvas, Drawn, FigureSize, SavePath, checked_path, figure_of, starts_a_row
from ._colours import DARK, DIRECTIONS, DIVERGING, GREY, GROUPS, HIGHER, LOWER, SLATE, palette
from ._legends import group_entries, legend, symbol
from ._matrices import MOST_NAMED_GENES, add_keys, band, group_band, matrix, matrix_height
from ._points import GUIDE, GUIDE_OVER_BARS, CellScale, dots, fit_line, gene_cloud, join_subjects, offsets, strip
from ._text import MOST_NAMES, describe, literal, name_ticks, row_axis, sample_axis, say_instead, text_width, wrapped
