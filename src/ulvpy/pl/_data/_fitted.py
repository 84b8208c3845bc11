"""The fitted change, placed among a gene's levels."""

from __future__ import annotations

import numpy as np
import pandas as pd


def fitted_levels(samples: pd.DataFrame, changes: pd.DataFrame, are_ratios: bool) -> pd.Series:
    """The model's level in each group or along a quantity, under the name "Fitted".

    The test estimates ratios and no baseline, so the fitted levels are scaled to the mean of the samples' levels.
    Where the changes cannot be placed so, groups get their "Mean", and a quantity gets nothing.
    """
    test, mean = changes.iloc[0], samples["level"].to_numpy().mean()
    are_ratios &= bool(np.isfinite(changes["estimate"]).all())
    if samples["quantity"].notna().any():
        if not (are_ratios and test["is_plain_slope"]):
            return pd.Series(dtype=float)
        x = samples["quantity"].to_numpy()
        grid = np.linspace(x.min(), x.max(), 50)
        baseline = mean / np.mean(2 ** (test["estimate"] * (x - x.mean())))
        return pd.Series(baseline * 2 ** (test["estimate"] * (grid - x.mean())), grid, name="Fitted")

    levels = samples["level"].rename("Mean")
    has_one_baseline = test["has_sides"] and (len(changes) == 1 or not test["versus_rest"])
    if are_ratios and has_one_baseline:
        ratios = 2 ** samples["group"].map(changes.set_index("group")["estimate"]).fillna(0.0)
        levels = (ratios * mean / ratios.mean()).rename("Fitted")
    return levels.groupby(samples["group"], sort=False).mean()
