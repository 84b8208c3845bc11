"""Colours: the user's where scanpy has stored some, and otherwise ones that colour-blind readers tell apart."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ..._design import as_labels, text
from ..._pipeline import Columns

# Red and blue mean higher and lower in every plot, so no group gets either.
HIGHER, LOWER = "#d1402b", "#0072b2"
DIVERGING = "RdBu_r"
GREY, SLATE, DARK = "#bbbbbb", "#7d858c", "#333333"
DIRECTIONS = {"Higher": HIGHER, "Lower": LOWER, "Opposite ways": "#e6ab02", "Differs": DARK}
GROUPS = ("#1b9e77", "#7b3294", "#e6ab02", "#4d4d4d", "#f1a2c8", "#8c6d31", "#9ddcc8")


def palette(adata: AnnData, columns: list[str], levels: Iterable[str]) -> dict[str, str]:
    """The colour that each level of some columns has in every plot. The pooled rest and the nameless group are grey."""
    levels, known = list(levels), _column_colours(adata, columns[0]) if len(columns) == 1 else {}
    if not set(levels) <= set(known):  # The column has changed since the test, or these are no levels of one column.
        known = _default_colours(levels)
    return defaultdict(lambda: GREY, {level: known[level] for level in levels} | {"": SLATE})


def _column_colours(adata: AnnData, name: str) -> dict[str, str]:
    obs = Columns(adata.obs)
    if name not in obs:
        return {}
    column, stored = obs[name], adata.uns.get(f"{name}_colors", ())
    default = _default_colours(list(as_labels(column).categories))
    if isinstance(stored, Mapping):
        pairs = list(stored.items())
    elif isinstance(column.dtype, pd.CategoricalDtype) and len(stored) >= len(column.cat.categories):
        colours = stored if isinstance(stored, list | tuple) else np.asarray(stored)
        pairs = list(zip(column.cat.categories, colours, strict=False))
    else:
        pairs = []
    try:
        return default | {text(level): to_hex(colour) for level, colour in pairs}
    except ValueError as error:
        raise ValueError(f"adata.uns['{name}_colors'] holds something that is no colour: {error}") from None


def _default_colours(levels: list[str]) -> dict[str, str]:
    if len(levels) <= len(GROUPS):
        return dict(zip(levels, GROUPS, strict=False))
    shades = colormaps["viridis"](np.linspace(0, 1, len(levels)))
    return {level: to_hex(shade) for level, shade in zip(levels, shades, strict=True)}
