"""The table as CSV, and the volcano plot as PNG."""

from __future__ import annotations

import csv
import re
import textwrap
from pathlib import Path

import pandas as pd
from anndata import AnnData

from .._messages import warn

_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DPI = 200


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with every label quoted, so that no separator within one starts a new cell."""
    labels = {name: column.map(_as_text) for name, column in table.items() if column.dtype.kind not in "biuf"}
    table = table.assign(**labels).rename(columns=_as_text)
    table.to_csv(path, index=False, encoding="utf-8", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def write_volcano(adata: AnnData, path: Path) -> None:
    """Draw without a display. Where there is nothing to draw, the picture says why."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot as plt

    from .. import pl

    try:
        pl.volcano(adata, show=False)
    except ValueError as error:  # The table is worth having even so, and a pipeline expects both files.
        note = f"There is no volcano plot. {error}"
        warn([note])
        plt.figure(figsize=(6, 2)).text(0, 0.5, textwrap.fill(note, 70), parse_math=False)
    figure = plt.gcf()
    try:
        figure.savefig(path, dpi=_DPI, bbox_inches="tight")
    finally:
        plt.close(figure)


def _as_text(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run as a formula. Quotes do not stop that."""
    return f"'{label}" if _FORMULA_START.match(label) and not _NEGATIVE_NUMBER.fullmatch(label) else label
