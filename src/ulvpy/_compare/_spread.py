"""How far the cells of each sample spread, once its level has been taken out (equations 25 and 26)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._utils.kernels import kernel, vector_helper, vector_kernel
from ._caps import caps_of
from ._distributions import Entries
from ._fold_levels import (
    BIN_COUNTS,
    STEP,
    aligned_reference,
    fold_levels,
    mean_scores,
    placement_scores,
    step_matrix,
    steps_down,
    thin_once,
    thin_scores_once,
)
from ._histograms import Histograms, SplitHistograms
from ._pairs import by_sample
from ._sample_levels import PER_SAMPLE, PerGene
from ._sorted import SortedValues

_FEWEST_COUNTS = 8  # in the poorest sample. The spread of counts shows only in cells that have two or more.
_LOWEST_CAP = 5.0  # A sparse gene's own cap would cut off those counts.
_LONGEST_DISTANCE = 3.0  # in the gene's typical standard deviations


@dataclass(frozen=True, kw_only=True)
class Spreads(PerGene):
    """Samples × genes spreads, with what stage 2 needs of them."""

    spread: np.ndarray  # for counts the variance of the cells' placements, else their mean distance from each other
    relative: np.ndarray | None = None  # that distance after dividing by the sample's level
    noise: np.ndarray | None = None  # the least variance of a spread of counts, which rests on pairs of counts
    unit: np.ndarray | None = None  # genes: how far a spread of counts moves with overdispersion
    abundance: np.ndarray  # genes
    is_usable: np.ndarray  # genes
    per_cell: np.ndarray = field(metadata=PER_SAMPLE)


def spreads(distributions: SplitHistograms | SortedValues, sample_of: np.ndarray) -> Spreads:
    """Measure the spread in each sample of a comparison."""
    samples = distributions.pooled(sample_of)
    return _of_counts(samples) if isinstance(samples, Histograms) else _of_values(samples)


def _of_counts(samples: Histograms) -> Spreads:
    cells, squared, kept = samples.weights
    per_cell, per_count = squared / cells**2, kept / cells**2
    shares = _without_extremes(samples.shares, samples.bounds)
    folds = fold_levels(shares, samples.bounds)
    lowest = folds.fold.min(axis=0)
    is_usable = np.min(folds.fold / per_count[:, None], axis=0) >= _FEWEST_COUNTS
    spread = np.zeros((samples.n_genes, len(cells)))
    curvature, score_variance = np.zeros((2, samples.n_genes))
    levels, step = np.ascontiguousarray(folds.fold.T), step_matrix(samples.bounds)
    _aligned_spreads(shares, samples.bounds, levels, lowest * is_usable, step, spread, curvature, score_variance)

    # Aligning a sample by its own estimated level takes that estimate's variance out of its overdispersion.
    levels = np.maximum(folds.fold, 1e-300)
    level_variance = np.minimum(per_count[:, None] / levels, 1) + np.outer(per_cell, folds.overdispersion)
    return Spreads(
        spread=spread.T + level_variance * curvature / 2,
        noise=(per_count[:, None] * lowest / levels) ** 2 / per_cell[:, None] * score_variance,
        unit=curvature / 2,
        abundance=np.log(np.maximum(lowest, 1e-300)),
        is_usable=is_usable & (curvature > 0) & (score_variance > 0),
        per_cell=per_cell,
    )


def _without_extremes(shares: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Fade cells out between the cap and twice the cap. Lowered to the cap, they would still look like spread."""
    gene = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    counts = BIN_COUNTS[np.arange(len(shares)) - bounds[gene] + 1, None]
    return shares * np.clip(2 - counts / np.maximum(caps_of(shares, bounds), _LOWEST_CAP)[gene], 0, 1)


@vector_kernel
def _aligned_spreads(
    shares: np.ndarray,  # bins × samples
    bounds: np.ndarray,
    levels: np.ndarray,  # genes × samples
    targets: np.ndarray,  # genes: the level to thin to, or 0 to pass the gene over
    step: np.ndarray,
    spread: np.ndarray,  # written: genes × samples
    curvature: np.ndarray,  # written: genes; the second derivative of the mean score in the level
    score_variance: np.ndarray,  # written: genes
) -> None:
    """Thin each sample to the target, and take the mean of a score that grows away from the middle of the ranks."""
    means = np.empty(shares.shape[1])
    for gene in range(len(targets)):
        if targets[gene] == 0:
            continue
        histograms = shares[bounds[gene] : bounds[gene + 1]]
        reference = aligned_reference(histograms, levels[gene], targets[gene], step)
        scores = np.empty(len(reference))
        curvature[gene], score_variance[gene] = _spread_scores(reference, step, scores)
        for n_steps in range(int(steps_down(levels[gene].max(), targets[gene])) + 2):
            mean_scores(histograms, scores, means)
            for sample in range(len(means)):
                steps = steps_down(levels[gene, sample], targets[gene])
                spread[gene, sample] += max(1 - abs(steps - n_steps), 0.0) * means[sample]
            thin_scores_once(scores, step)


@vector_helper
def _spread_scores(reference: np.ndarray, step: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    """Write (u - ½)² - c·(u - ½) for the placements u, with the c that makes its mean blind to a change of level."""
    placement_scores(reference, scores)
    thinned = reference.copy()
    squares, linear = np.zeros(3), np.zeros(3)  # means after none, one and two steps
    for n_steps in range(3):
        for k in range(len(scores)):
            squares[n_steps] += thinned[k] * (scores[k] - 0.5) ** 2
            linear[n_steps] += thinned[k] * (scores[k] - 0.5)
        thin_once(thinned, step)
    square_slope, square_curvature = _derivatives(squares)
    linear_slope, linear_curvature = _derivatives(linear)
    c = square_slope / linear_slope
    variance = 0.0
    for k in range(len(scores)):
        scores[k] = (scores[k] - 0.5) ** 2 - c * (scores[k] - 0.5)
        variance += reference[k] * (scores[k] - squares[0]) ** 2
    return square_curvature - c * linear_curvature, variance


@vector_helper
def _derivatives(values: np.ndarray) -> tuple[float, float]:
    """The slope and curvature at 1 of the parabola through values at 1, STEP and STEP²."""
    upper, lower = (values[0] - values[1]) / (1 - STEP), (values[1] - values[2]) / (STEP - STEP**2)
    half_curvature = (upper - lower) / (1 - STEP**2)
    return upper + half_curvature * (1 - STEP), 2 * half_curvature


def _of_values(samples: SortedValues) -> Spreads:
    cells, squared, _ = samples.weights
    folds = samples.fold_levels()
    assert folds.shift is not None
    assert folds.shift_variance is not None
    deviation, mean = np.sqrt(folds.shift_variance), folds.shift.mean(axis=0)
    # Only a level that is clearly positive in every sample can have been multiplied.
    has_level = (folds.shift.min(axis=0) > 0) & (mean > 0.2 * deviation)
    relative_levels = np.where(has_level, folds.shift / np.where(has_level, mean, 1), 1)

    def mean_distances(levels: np.ndarray) -> np.ndarray:
        sums = np.zeros((samples.n_genes, len(cells)))
        _sum_distances(samples.entries, np.ascontiguousarray((_LONGEST_DISTANCE * deviation * levels).T), sums)
        return sums.T / levels / np.maximum((cells**2 - squared) / 2, 1e-300)[:, None]

    spread = mean_distances(np.ones_like(relative_levels))
    detected = 1 - 2 * samples.placements(1).lowest
    return Spreads(
        spread=spread,
        relative=mean_distances(relative_levels),
        abundance=np.log(np.maximum(detected, 1e-12)),
        is_usable=(detected * cells.min() >= _FEWEST_COUNTS) & (spread.mean(axis=0) > 0),
        per_cell=squared / cells**2,
    )


@kernel
def _sum_distances(
    entries: Entries,
    caps: np.ndarray,  # genes × samples
    sums: np.ndarray,  # written: genes × samples
) -> None:
    """Sum min(|x - y|, cap) over all pairs of a sample's cells, with a window of the values within the cap."""
    for gene in range(len(sums)):
        distinct, mass, starts, stops = by_sample(entries, gene, sums.shape[1])
        for sample in range(sums.shape[1]):
            first, cap = starts[sample], caps[gene, sample]
            near_mass, near_total, far_mass = 0.0, 0.0, 0.0
            for k in range(starts[sample], stops[sample]):
                while distinct[k] - distinct[first] > cap:
                    near_mass -= mass[first]
                    near_total -= mass[first] * distinct[first]
                    far_mass += mass[first]
                    first += 1
                sums[gene, sample] += mass[k] * max(near_mass * distinct[k] - near_total + far_mass * cap, 0.0)
                near_mass += mass[k]
                near_total += mass[k] * distinct[k]
