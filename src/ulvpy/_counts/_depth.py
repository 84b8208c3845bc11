"""Choose a split's common depth, and how far each cell is thinned towards it (equations 1 and 2)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._design import Split
from .._utils.tuning import TUNING
from ._composition import composition_factors
from ._reading import Counts


class Balance(NamedTuple):
    """Each cell's state, and the weight that brings its sample to the common mix of states."""

    state: np.ndarray
    weight: np.ndarray


class DepthRules(NamedTuple):
    """How the common depth is chosen."""

    correct_composition: bool  # False for the user's own size factors
    skip_nearly_empty: bool
    weigh_by_molecules: bool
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
) -> tuple[SplitDepth, list[ThinnedCells]]:
    """Find the common depth of a split whose samples have these rows, and how each sample's cells get there."""
    cells, reliable = counts.cells, ~split.small
    first, last = split.samples[0], split.samples[-1] + 1
    tally = counts.tally[first:last] if last - first == len(rows) else counts.tally[split.samples]
    sizes = [cells["size"][sample_rows] for sample_rows in rows]
    composition = composition_factors(tally["total"], sizes, reliable, rules.weigh_by_molecules)
    factors, shortfall = composition if rules.correct_composition else (np.ones(len(rows)), np.zeros(len(rows)))
    floors = factors * [_floor_depth(sample_sizes, rules.skip_nearly_empty) for sample_sizes in sizes]
    common = floors[reliable].min() * rules.share

    balances = [balance and Balance(balance.state[own], balance.weight[own]) for own in rows]
    thinned = [thin_to(*sample) for sample in zip(common / factors, sizes, balances, strict=True)]
    peaks = np.zeros(tally.shape[1])
    for sums, sample in zip(tally, thinned, strict=True):
        np.maximum(peaks, sums["peak"] * sample.ceiling, out=peaks)

    profile = np.einsum("s,sg->g", reliable / (factors * split.cells), tally["total"]).clip(min=0)
    depth = SplitDepth(
        common=common,
        floors=floors,
        mean_sizes=factors * [sample_sizes.mean() for sample_sizes in sizes],
        composition=composition.factors,
        size_shortfall=shortfall,
        squared_weights=np.array([np.sum(sample.weight**2) for sample in thinned]),
        kept_weights=np.array([np.sum(sample.weight**2 * sample.keep) for sample in thinned]),
        peaks=peaks,
        detected_share=tally["detected"].sum(axis=0) / split.cells.sum(),
        mean_expression=1e4 * profile / profile.sum(),
    )
    return depth, thinned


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
    weight = np.minimum(sizes, TUNING.heaviest_cell * median)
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
    filled = ordered[ordered >= TUNING.nearly_empty_cell * ordered[len(ordered) // 2]]
    floor = ordered[int(TUNING.depth_quantile * len(ordered))]
    if skip_nearly_empty and floor < filled[0]:
        floor = filled[int(TUNING.depth_quantile * len(filled))]
    return float(floor)
