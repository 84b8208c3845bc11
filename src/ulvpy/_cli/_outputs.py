"""The table as CSV, the settings as JSON, and the volcano plot as PNG."""

from __future__ import annotations

import csv
import inspect
import json
import re
import textwrap
from importlib import metadata
from pathlib import Path

import pandas as pd
from anndata import AnnData

from .. import get
from .._store import DEFAULT_KEY, read_result
from .._utils.messages import warn
from ._arguments import Request

_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DPI = 200
_PACKAGES = ("ulvpy", "anndata", "numba", "numpy", "pandas", "scipy")
_WITHOUT_FLAGS = ("adata", "key_added", "copy")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with every label quoted, so that no separator within one starts a new cell."""
    labels = {name: column.map(_as_text) for name, column in table.items() if column.dtype.kind not in "biuf"}
    table = table.assign(**labels).rename(columns=_as_text)
    table.to_csv(path, index=False, encoding="utf-8", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def write_settings(adata: AnnData, request: Request, path: Path) -> None:
    """Record the call with its defaults, and what the test made of the data."""
    call = inspect.signature(request.test).bind(adata, **request.options)
    call.apply_defaults()
    record = {
        "command": ["ulvpy", *request.arguments],
        "input": request.file and {"file": str(request.file), "cells": adata.n_obs, "genes": adata.n_vars},
        "function": f"ulvpy.tl.{request.test.__name__}",
        "settings": {name: value for name, value in call.arguments.items() if name not in _WITHOUT_FLAGS},
        "gene_symbols": request.gene_symbols,
        "versions": {name: metadata.version(name) for name in _PACKAGES},
        "summary": json.loads(get.summary(adata).to_json(orient="records")),
        "notes": read_result(adata, DEFAULT_KEY).notes,
    }
    # A contrast is written as its text. A path that is not UTF-8 is written in JSON's escapes.
    text = json.dumps(record, indent=2, ensure_ascii=False, default=repr)
    path.write_text(f"{text}\n", "utf-8", "backslashreplace")


def write_volcano(adata: AnnData, path: Path, gene_symbols: str | None = None) -> None:
    """Draw without a display. Where there is nothing to draw, the picture says why."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot as plt

    from .. import pl

    try:
        pl.volcano(adata, gene_symbols=gene_symbols, show=False)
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
