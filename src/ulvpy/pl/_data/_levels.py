"""The stored level of each sample and gene, gathered over the comparisons of a split, and the fit among them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._pipeline import levels_at
from ..._store import ComparisonLevels, Result
from ._samples import Grouping
from ._selection import NOTHING_TESTED, Selection


@dataclass(frozen=True)
class SplitLevels:
    """The samples of some tests of one split."""

    split: str
    positions: np.ndarray  # of the tests
    samples: pd.DataFrame  # as `Grouping.arranged` gives them, with `n_cells`
    values: np.ndarray  # samples × all genes, in `unit`; NaN where a gene was not tested
    unit: str
    half_count: float | None  # of a typical sample, in `unit`; None if the values were ranked as given
    precision: np.ndarray  # genes: one over the noise of a typical sample, on the scale of `centred`

    def centred(self, genes: np.ndarray, added: float | None = None) -> np.ndarray:
        """Each sample's difference from the mean of all. Counts are logged, after half a count or more is added."""
        values = self.values[:, genes]
        if self.half_count is not None:
            values = np.log2(values + (self.half_count if added is None else added))
        return values - np.nansum(values, axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)

    def z_scores(self, genes: np.ndarray) -> np.ndarray:
        """The centred values in standard deviations among the samples."""
        values = self.centred(genes)
        spread = np.sqrt(np.nansum(values**2, axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 1))
        return np.divide(values, spread, out=values, where=spread > 0)


def levels_by_split(chosen: Selection) -> list[SplitLevels]:
    """The levels of each split of the chosen tests."""
    by_split = [tests.index.to_numpy() for _, tests in chosen.tests.groupby("split", sort=False)]
    found = list(each_levels(chosen, by_split))
    if all(levels.samples.empty for levels in found):
        raise ValueError(NOTHING_TESTED)
    return found


def each_levels(chosen: Selection, sets: Sequence[np.ndarray]) -> Iterator[SplitLevels]:
    """The levels of several sets of tests. Stored ones are unpacked a set at a time, and others take one pass."""
    adata, result, by, computed = chosen.adata, chosen.result, chosen.grouping, {}
    if result.levels is None:
        computed = dict(zip(chosen.positions, levels_at(adata, result, chosen.positions), strict=True))
    for positions in sets:
        parts = [computed[position] for position in positions] if computed else levels_at(adata, result, positions)
        yield _gathered(result, by, positions, {at: part for at, part in zip(positions, parts, strict=True) if part})


def _gathered(result: Result, by: Grouping, positions: np.ndarray, parts: dict[int, ComparisonLevels]) -> SplitLevels:
    test, n_genes = result.table.tests.iloc[positions[0]], len(result.genes)
    factor, unit = _unit(result, test["common_depth"])
    precision, half_count = np.full(n_genes, np.nan), None
    if not parts:
        nobody = pd.DataFrame(columns=["subject", "group", "n_cells"])
        return SplitLevels(test["split"], positions, nobody, np.empty((0, n_genes)), unit, None, precision)

    owns = {position: result.samples_of(part, position) for position, part in parts.items()}
    rows = pd.concat({at: own.table.assign(n_cells=parts[at].model.cells) for at, own in owns.items()})
    rows["sample"] = np.arange(len(rows))
    if len(parts) > 1:  # Each group has a rest of its own, which is not drawn. A shared reference is drawn once.
        rows = rows[rows["side"] != "rest"]
        rows = rows.assign(sample=rows.groupby(["subject", "group"], sort=False).ngroup())
    values = np.full((rows["sample"].max() + 1, n_genes), np.nan)
    for position, part in parts.items():
        levels, targets = part.levels.fold * factor if result.depth_matched else part.levels.shift, rows.loc[position]
        assert levels is not None
        values[np.ix_(targets["sample"], part.genes)] = levels[targets.index]
        precision[part.genes] = _precision(part, result.depth_matched)
    if result.depth_matched:
        half_count = factor * float(np.median(np.concatenate([part.levels.per_count for part in parts.values()]))) / 2

    rows = rows.drop_duplicates("sample")
    variables = pd.concat({position: own.variables for position, own in owns.items()}).loc[rows.index]
    samples = by.arranged(rows.drop(columns="sample"), variables)
    ordered = values[samples.index]
    return SplitLevels(test["split"], positions, samples.reset_index(drop=True), ordered, unit, half_count, precision)


def _unit(result: Result, common_depth: float) -> tuple[float, str]:
    """What stored levels are multiplied by, and the unit that they then have."""
    if not result.depth_matched:
        return 1.0, "Winsorised mean"
    if result.settings.size_factor_key is not None:  # The user's sizes need not be numbers of counts.
        return 1.0, "Counts per cell"
    return 1e4 / common_depth, "Counts per 10,000"


def _precision(part: ComparisonLevels, is_counts: bool) -> np.ndarray:
    if is_counts:
        return np.sqrt(np.median(part.weights, axis=0))
    assert part.levels.shift_variance is not None
    spread = np.sqrt(part.levels.shift_variance)
    return np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)


def fitted_levels(samples: pd.DataFrame, changes: pd.DataFrame, are_ratios: bool) -> pd.Series:
    """The model's level in each group or along a quantity, under the name "Fitted".

    The test estimates ratios and no baseline, so the fitted levels are scaled to the mean of the samples' `y`.
    Where the changes cannot be placed so, groups get their "Mean", and a quantity gets nothing.
    """
    test, mean = changes.iloc[0], samples["y"].to_numpy().mean()
    are_ratios &= bool(np.isfinite(changes["estimate"]).all())
    if samples["quantity"].notna().any():
        if not (are_ratios and test["is_plain_slope"]):
            return pd.Series(dtype=float)
        x = samples["quantity"].to_numpy()
        grid = np.linspace(x.min(), x.max(), 50)
        baseline = mean / np.mean(2 ** (test["estimate"] * (x - x.mean())))
        return pd.Series(baseline * 2 ** (test["estimate"] * (grid - x.mean())), grid, name="Fitted")

    levels = samples["y"].rename("Mean")
    has_one_baseline = test["has_sides"] and (len(changes) == 1 or not test["versus_rest"])
    if are_ratios and has_one_baseline:
        ratios = 2 ** samples["group"].map(changes.set_index("group")["estimate"]).fillna(0.0)
        levels = (ratios * mean / ratios.mean()).rename("Fitted")
    return levels.groupby(samples["group"], sort=False).mean()
