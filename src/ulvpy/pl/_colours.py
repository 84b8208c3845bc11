"""Colours: the user's where scanpy has stored some, and otherwise ones that colour-blind readers tell apart."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.colors import to_hex

from .._design import as_labels, text
from .._inputs import Columns

# Okabe and Ito's palette.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, YELLOW = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#f0e442"
)  # fmt: skip
GREY, DARK = "#bbbbbb", "#333333"
GROUPS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, YELLOW)
# Starts away from blue and red, which already mean low and high beside a covariate.
COVARIATES = (GREEN, ORANGE, PURPLE, DARK, YELLOW, SKY, RED)


def category_colours(
    adata: AnnData, name: str | None, levels: Iterable[str], palette: tuple[str, ...] = GROUPS
) -> dict[str, str]:
    """Give levels of a column the colour that they have in every plot. What is no level, such as the rest, is grey."""
    obs = Columns(adata.obs)
    if name is None or name not in obs:
        return _from_palette(list(levels), palette)
    column, stored = obs[name], adata.uns.get(f"{name}_colors", ())
    if isinstance(column.dtype, pd.CategoricalDtype) and len(stored) >= len(column.cat.categories):
        stored = stored if isinstance(stored, list | tuple) else np.asarray(stored)
        known = {text(level): to_hex(colour) for level, colour in zip(column.cat.categories, stored, strict=False)}
    else:
        known = _from_palette(list(as_labels(column).categories), palette)
    return {level: known.get(level, GREY) for level in levels}


def _from_palette(levels: list[str], palette: tuple[str, ...]) -> dict[str, str]:
    if len(levels) > len(palette):
        palette = tuple(to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 1, len(levels))))
    return dict(zip(levels, palette, strict=False))
