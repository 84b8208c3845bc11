"""The fitted change among a gene's points, as bars or as a curve."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._design import REST
from .._store import Result
from ._levels import SplitLevels

_LINE: dict[str, Any] = {"color": "black", "linewidth": 1.4, "zorder": 3}


def draw_fit(ax: Axes, result: Result, levels: SplitLevels, gene: int, column: str) -> dict[str, Any]:
    """Draw the model's change where it can be placed among the points, or else each group's mean.

    The test estimates ratios and no baseline. So the fitted levels are scaled to the mean of the points.
    """
    samples, y = levels.samples, levels.values[:, gene]
    changes = result.table.column(column)[levels.positions, gene]
    has_ratios = column == "logfoldchanges" and levels.half_count is not None and np.isfinite(changes).all()
    if samples["quantity"].notna().any():
        if not has_ratios or not _is_plain_slope(result):
            return {}
        x = samples["quantity"].to_numpy()
        grid = np.linspace(x.min(), x.max(), 50)
        baseline = y.mean() / np.mean(2 ** (changes[0] * (x - x.mean())))
        return {"Fitted": ax.plot(grid, baseline * 2 ** (changes[0] * (grid - x.mean())), label="fitted", **_LINE)[0]}

    tests = result.table.tests.iloc[levels.positions]
    has_one_baseline = result.settings.formula is None and (len(tests) == 1 or tests["reference"].iloc[0] != REST)
    name = "Mean"
    if has_ratios and has_one_baseline:
        by_group = dict(zip(tests["group"], changes, strict=True))
        ratios = 2 ** np.array([by_group.get(group, 0.0) for group in samples["stored_group"]])
        name, y = "Fitted", ratios * y.mean() / ratios.mean()
    heights = pd.Series(y).groupby(pd.factorize(samples["group"])[0]).mean()
    style = _LINE if name == "Fitted" else _LINE | {"color": "0.35", "linewidth": 1.0}
    return {name: ax.hlines(heights, heights.index - 0.33, heights.index + 0.33, label=name.lower(), **style)}


def _is_plain_slope(result: Result) -> bool:
    """Whether the tested term is a quantity itself, which no other term reads."""
    name, formula = result.main_variable, str(result.settings.formula)
    terms = [term.strip(" `") for term in formula.strip(" ~").split("+")]
    return str(result.settings.term).strip("`") == name and [term for term in terms if name in term] == [name]
