"""The stored level of each sample and gene, gathered over the comparisons of a split."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._design import REST
from .._pipeline import levels_at
from .._store import ComparisonLevels, Result
from ._samples import arranged


@dataclass(frozen=True)
class SplitLevels:
    """The samples of some tests of one split."""

    split: str
    positions: np.ndarray  # of the tests
    samples: pd.DataFrame  # in drawing order, with the columns of `arranged`, `n_cells` and `stored_group`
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


def levels_by_split(adata: AnnData, result: Result, chosen: np.ndarray) -> list[SplitLevels]:
    """The levels of each split of the chosen tests."""
    splits = result.table.tests["split"].to_numpy()[chosen]
    found = list(each_levels(adata, result, [chosen[splits == name] for name in pd.unique(splits)]))
    if all(levels.samples.empty for levels in found):
        raise ValueError("No gene was tested. The `status` column of ulvpy.get.rank_genes_ulv_df says why.")
    return found


def each_levels(adata: AnnData, result: Result, sets: Sequence[np.ndarray]) -> Iterator[SplitLevels]:
    """The levels of several sets of tests. Stored ones are unpacked a set at a time, and others take one pass."""
    computed = {}
    if result.levels is None:
        everything = np.sort(np.concatenate(sets))
        computed = dict(zip(everything, levels_at(adata, result, everything), strict=True))
    for positions in sets:
        parts = [computed[position] for position in positions] if computed else levels_at(adata, result, positions)
        yield _gathered(adata, result, positions, [part for part in parts if part is not None])


def _gathered(adata: AnnData, result: Result, positions: np.ndarray, parts: list[ComparisonLevels]) -> SplitLevels:
    test, n_genes = result.table.tests.iloc[positions[0]], len(result.genes)
    factor, unit = _unit(result, test["common_depth"])
    precision = np.full(n_genes, np.nan)
    if not parts:
        nobody = pd.DataFrame(columns=["subject", "group", "colour", "n_cells"])
        return SplitLevels(test["split"], positions, nobody, np.empty((0, n_genes)), unit, None, precision)

    rows = pd.concat([part.samples.assign(n_cells=part.model.cells) for part in parts], ignore_index=True)
    # The reference is in every comparison, in one unit, and is drawn once. Each group has a rest of its own.
    is_drawn = np.ones(len(rows), bool)
    if len(parts) > 1 and test["reference"] == REST:
        is_drawn = np.concatenate([part.samples["group"] == part.samples["group"].iloc[0] for part in parts])
    sample_of = np.full(len(rows), -1)
    if len(parts) == 1:
        sample_of[:] = np.arange(len(rows))
    else:
        sample_of[is_drawn] = pd.MultiIndex.from_frame(rows.loc[is_drawn, ["subject", "group"]]).factorize()[0]
    values = np.full((sample_of.max() + 1, n_genes), np.nan)
    starts = np.cumsum([len(part.samples) for part in parts])[:-1]
    for part, targets in zip(parts, np.split(sample_of, starts), strict=True):
        levels = part.levels.fold * factor if result.depth_matched else part.levels.shift
        assert levels is not None
        values[np.ix_(targets[targets >= 0], part.genes)] = levels[targets >= 0]
        precision[part.genes] = _precision(part, result.depth_matched)

    first = np.flatnonzero(is_drawn)[np.unique(sample_of[is_drawn], return_index=True)[1]]
    samples = rows.iloc[first].reset_index(drop=True)
    variables = np.concatenate([part.variables for part in parts])[first]
    samples = arranged(adata, result, samples.assign(stored_group=samples["group"]), variables)
    half_count = None
    if result.depth_matched:
        half_count = factor * float(np.median(np.concatenate([part.levels.per_count for part in parts]))) / 2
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
