"""Choose a split's common depth, and how far each cell is thinned towards it (equations 1 and 2)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._design import Split
from ._composition import composition_factors
from ._reading import Counts

_QUANTILE = 0.1
_HEAVIEST = 3  # No cell weighs more than this many median cells.
_NEARLY_EMPTY = 0.1  # of the median cell of its sample


class Balance(NamedTuple):
    """Each cell's state, and the weight that brings its sample to the common mix of states."""

    state: np.ndarray
    weight: np.ndarray


class DepthRules(NamedTuple):
    """How the common depth is chosen."""

    correct_composition: bool  # False for the user's own size factors
    skip_nearly_empty: bool = True
    weigh_by_molecules: bool = True
    share: float = 1.0  # of the highest depth that the samples allow


class ThinnedCells(NamedTuple):
    """How the cells of one sample are thinned and weighted."""

    keep: np.ndarray  # each cell's chance to keep a count
    weight: np.ndarray  # with a mean of one
    ceiling: float  # the size to which cells are thinned


@dataclass(frozen=True)
class SplitDepth:
    """One split at its common depth."""

    common: float
    floors: np.ndarray  # samples: the depth that nearly all its cells reach
    mean_sizes: np.ndarray  # samples
    composition: np.ndarray  # samples: their factors, even if the user's own sizes are used without them
    size_shortfall: np.ndarray  # samples: the log of how far noise lowers their composition factors
    squared_weights: np.ndarray  # samples: Σ weight²
    kept_weights: np.ndarray  # samples: Σ weight² · keep
    peaks: np.ndarray  # genes: the largest expected count after thinning
    detected_share: np.ndarray  # genes
    mean_expression: np.ndarray  # genes: counts per 10,000, with samples weighted equally


def match_depth(
    counts: Counts,
    split: Split,
    rows: list[np.ndarray],
    balance: Balance | None,
    rules: DepthRules,
) -> SplitDepth:
    """Find the common depth of a split whose samples have these rows, and write each cell's `keep` and `weight`."""
    cells, reliable = counts.cells, ~split.small
    first, last = split.samples[0], split.samples[-1] + 1
    tally = counts.tally[first:last] if last - first == len(rows) else counts.tally[split.samples]
    sizes = [cells["size"][sample_rows] for sample_rows in rows]
    composition = composition_factors(tally["total"], sizes, reliable, rules.weigh_by_molecules)
    factors, shortfall = composition if rules.correct_composition else (np.ones(len(rows)), np.zeros(len(rows)))
    floors = factors * [_floor_depth(sample_sizes, rules.skip_nearly_empty) for sample_sizes in sizes]
    common = floors[reliable].min() * rules.share

    squared_weights, kept_weights = np.empty((2, len(rows)))
    peaks = np.zeros(tally.shape[1])
    for i, sample_rows in enumerate(rows):
        sample_balance = balance and Balance(balance.state[sample_rows], balance.weight[sample_rows])
        thinned = thin_to(common / factors[i], sizes[i], sample_balance)
        cells["keep"][sample_rows], cells["weight"][sample_rows] = thinned.keep, thinned.weight
        squared_weights[i] = np.sum(thinned.weight**2)
        kept_weights[i] = np.sum(thinned.weight**2 * thinned.keep)
        np.maximum(peaks, tally["peak"][i] * thinned.ceiling, out=peaks)

    profile = np.einsum("s,sg->g", reliable / (factors * split.cells), tally["total"]).clip(min=0)
    return SplitDepth(
        common=common,
        floors=floors,
        mean_sizes=factors * [sample_sizes.mean() for sample_sizes in sizes],
        composition=composition.factors,
        size_shortfall=shortfall,
        squared_weights=squared_weights,
        kept_weights=kept_weights,
        peaks=peaks,
        detected_share=tally["detected"].sum(axis=0) / split.cells.sum(),
        mean_expression=1e4 * profile / profile.sum(),
    )


def thin_to(depth: float, sizes: np.ndarray, balance: Balance | None = None) -> ThinnedCells:
    """Thin a sample's cells so that their weighted mean size is exactly `depth`.

    Cells below that depth cannot be raised to it. Left alone, they would make the shallowest samples rank low
    on every gene. So the other cells stop a little above it.

    Cells are weighted by their size, since a deeper cell says more. Only relative sizes count, so sequencing
    a sample deeper leaves its weights as they were.
    """
    order = np.argsort(sizes)
    ordered = sizes[order]
    median = (ordered[(len(sizes) - 1) // 2] + ordered[len(sizes) // 2]) / 2
    weight = np.minimum(sizes, _HEAVIEST * median)
    if balance is not None:  # Sizes then shift weight only within a state.
        state_means = np.bincount(balance.state, weight)[balance.state] / np.bincount(balance.state)[balance.state]
        weight *= balance.weight / state_means
    weight *= len(sizes) / weight.sum()

    shares = weight[order] / len(sizes)
    depth_below = np.cumsum(ordered * shares) - ordered * shares
    share_above = np.cumsum(shares[::-1])[::-1]
    ceiling = depth if ordered[0] >= depth else min(np.max((depth - depth_below) / share_above), ordered[-1])
    return ThinnedCells(np.minimum(ceiling / sizes, 1.0), weight, ceiling)


def _floor_depth(sizes: np.ndarray, skip_nearly_empty: bool) -> float:
    """The depth that nearly all cells of a sample reach. Nearly empty cells weigh next to nothing, and set none."""
    ordered = np.sort(sizes)
    filled = ordered[ordered >= _NEARLY_EMPTY * ordered[len(ordered) // 2]]
    floor = ordered[int(_QUANTILE * len(ordered))]
    if skip_nearly_empty and floor < filled[0]:
        floor = filled[int(_QUANTILE * len(filled))]
    return float(floor)
