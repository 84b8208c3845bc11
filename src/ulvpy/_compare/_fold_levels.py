"""Fold levels: the factor by which a sample, or the reference, must be thinned for their PI to be 0.5.

These are equations 7 and 8 of docs/method.md. Thinning by many rates is one step of 2^(-1/4), repeated.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy import special

from .._counts import EDGES
from .._utils.kernels import vector_helper, vector_kernel
from .._utils.tuning import TUNING
from ._distributions import CellWeights, FoldLevels

BIN_COUNTS = (EDGES[:-1] + EDGES[1:] - 1) / 2  # the count that stands for each bin
STEP = 2**-0.25  # It moves a large count down by exactly eight bins, so repeating it adds no drift.
MOST_STEPS = 48  # Below 1/4,096 of the reference, PI is taken as linear in the rate.
_BAND = 64  # One step moves a count down by fewer bins than this.


def fold_levels(shares: np.ndarray, bounds: np.ndarray) -> FoldLevels:
    """Each sample's level in counts per cell at the common depth, from histograms that have been capped."""
    n_genes = len(bounds) - 1
    levels, overdispersion = np.zeros((n_genes, shares.shape[1])), np.zeros(n_genes)
    _fold_levels(shares, bounds, step_matrix(bounds), TUNING.mean_weight, levels, overdispersion)
    return FoldLevels(np.ascontiguousarray(levels.T), np.ones(n_genes), overdispersion)


def bias_of_few_cells(folds: FoldLevels, weights: CellWeights) -> np.ndarray:
    """The share by which each sample's level of each gene is too high on average, to first order in one over its cells.

    A level is a convex function of PI, so noise raises it. In an abundant gene its logarithm is unbiased, which leaves
    half the variance between cells. In a sparse one the bias is that of reading a mean from the share of zeros, in the
    half of the samples that lie below the reference. The gene's mean count sets the mix of the two.
    """
    sparse_limit = np.outer(weights.kept / weights.cells**2, (1 + folds.overdispersion) / 4)
    abundant_limit = np.outer(weights.squared / weights.cells**2, folds.overdispersion / 2)
    mean = folds.fold.mean(axis=0)
    return (sparse_limit + mean * abundant_limit) / (1 + mean)


def step_matrix(bounds: np.ndarray) -> np.ndarray:
    """Entry [b, d] is the chance that one step of thinning moves a count from bin b down by d bins."""
    return _step_matrix(min(1 << int(np.diff(bounds).max(initial=1)).bit_length(), len(BIN_COUNTS)))


@cache
def _step_matrix(n_bins: int) -> np.ndarray:
    counts = np.floor(BIN_COUNTS[:n_bins, None])
    edges = EDGES[(np.arange(n_bins)[:, None] - np.arange(_BAND)).clip(min=0)]
    at_least = np.where(edges > 0, special.betainc(edges.clip(min=1), counts - edges + 1, STEP), 1.0)
    at_least[:, -1] = 1
    return np.diff(at_least, axis=1, prepend=0)


@vector_kernel
def _fold_levels(
    shares: np.ndarray,  # bins × samples
    bounds: np.ndarray,  # genes + 1
    step: np.ndarray,
    mean_weight: float,
    levels: np.ndarray,  # written: genes × samples
    overdispersion: np.ndarray,  # written: genes
) -> None:
    means = np.empty(shares.shape[1])
    for gene in range(len(bounds) - 1):
        histograms = shares[bounds[gene] : bounds[gene + 1]]
        mean_scores(histograms, BIN_COUNTS, means)
        if means.sum() > 0:
            reference = aligned_reference(histograms, means, means.mean(), step)
            mean, overdispersion[gene] = _moments(reference)
            for sample in range(len(means)):
                means[sample] /= mean
            _find_ratios(histograms, means, mean_weight, step, reference, levels[gene])
            for sample in range(len(means)):
                levels[gene, sample] *= mean


@vector_helper
def aligned_reference(histograms: np.ndarray, means: np.ndarray, target: float, step: np.ndarray) -> np.ndarray:
    """The mixture of the samples, after those above the target have been thinned to it (equation 7).

    A plain mixture has two peaks where the groups differ, and levels against it are not additive. A sample below the
    target cannot be raised to it, so its weight fades with the distance.
    """
    n_bins, n_samples = histograms.shape
    # Samples are sorted by the steps that they need, and Horner's rule then takes each step once for all of them.
    by_steps = np.zeros((int(steps_down(means.max(), target)) + 2, n_bins + 1))
    reference, total_weight = np.zeros(n_bins + 1), 0.0
    for sample in range(n_samples):
        weight, steps = min(means[sample] / target, 1.0) ** 2, steps_down(means[sample], target)
        row = int(steps)
        for k in range(n_bins):
            by_steps[row, k + 1] += weight * (1 - steps + row) * histograms[k, sample]
            by_steps[row + 1, k + 1] += weight * (steps - row) * histograms[k, sample]
        total_weight += weight
    for row in range(len(by_steps) - 1, -1, -1):
        thin_once(reference, step)
        for k in range(1, n_bins + 1):
            reference[k] += by_steps[row, k] / total_weight
    reference[0] = 1 - reference[1:].sum()
    return reference


@vector_helper
def steps_down(level: float, target: float) -> float:
    """How many steps of thinning take a level down to the target."""
    return min(4 * math.log2(max(level / target, 1.0)), MOST_STEPS)


@vector_helper
def _moments(reference: np.ndarray) -> tuple[float, float]:
    """The mean and the overdispersion. Thinning leaves E[X(X - 1)] / mean² as it is."""
    mean, pairs = 0.0, 0.0
    for k in range(1, len(reference)):
        mean += reference[k] * BIN_COUNTS[k]
        pairs += reference[k] * BIN_COUNTS[k] * (BIN_COUNTS[k] - 1)
    return mean, max(pairs / mean**2 - 1, 0.0)


@vector_helper
def _find_ratios(
    histograms: np.ndarray,
    means: np.ndarray,  # over that of the reference
    mean_weight: float,
    step: np.ndarray,
    reference: np.ndarray,  # used up
    ratios: np.ndarray,  # written; zero beforehand
) -> None:
    """Thin the samples above the reference, and then the reference for those below it, until equation 8 holds.

    In a gene that is on or off, thinning hardly changes PI, and one cell could move its crossing of 0.5 by any amount.
    A sample's lead over the reference therefore includes a little of its mean, less the ratio that is being tried.
    """
    scores, pi, last_lead = np.empty(len(reference)), np.empty(len(ratios)), np.empty(len(ratios))
    for sign in (1.0, -1.0):
        placement_scores(reference, scores)
        mean_scores(histograms, scores, pi)
        n_waiting = 0
        for sample in range(len(ratios)):
            last_lead[sample] = pi[sample] - 0.5 + mean_weight * (means[sample] - 1)
            if means[sample] > 0 and ratios[sample] == 0 and (sign < 0 or last_lead[sample] >= 0):
                ratios[sample] = -1.0  # marks it as waiting
                n_waiting += 1
        rate, n_steps = 1.0, 0
        while n_waiting:
            n_steps += 1
            next_rate = rate * STEP if n_steps <= MOST_STEPS else 0.0
            if sign > 0:
                thin_scores_once(scores, step)
            else:
                thin_once(reference, step)
                for k in range(1, len(scores) if next_rate == 0 else 0):  # Thinned to nothing, every count is zero.
                    reference[0], reference[k] = 1.0, 0.0
                placement_scores(reference, scores)
            mean_scores(histograms, scores, pi)
            tried = 1 / max(next_rate, 1e-12) if sign > 0 else next_rate
            for sample in range(len(ratios)):
                lead = pi[sample] - 0.5 + mean_weight * (means[sample] - tried)
                if ratios[sample] < 0 and (sign * lead < 0 or next_rate == 0):
                    root = max(rate + (next_rate - rate) * last_lead[sample] / (last_lead[sample] - lead), 1e-12)
                    ratios[sample] = 1 / root if sign > 0 else root
                    n_waiting -= 1
                last_lead[sample] = lead
            rate = next_rate


@vector_helper
def placement_scores(reference: np.ndarray, scores: np.ndarray) -> None:
    """Write the share of the reference below each bin, with ties counting half."""
    below = 0.0
    for k in range(len(reference)):
        scores[k] = below + reference[k] / 2
        below += reference[k]


@vector_helper
def mean_scores(histograms: np.ndarray, scores: np.ndarray, out: np.ndarray) -> None:
    """Write each sample's mean score."""
    for sample in range(len(out)):
        out[sample] = scores[0]
    for k in range(len(histograms)):
        gain = scores[k + 1] - scores[0]
        for sample in range(len(out)):
            out[sample] += gain * histograms[k, sample]


@vector_helper
def thin_once(distribution: np.ndarray, step: np.ndarray) -> None:
    """Thin a distribution over bins by one step, in place."""
    for k in range(1, len(distribution)):
        mass, distribution[k] = distribution[k], 0.0
        for down in range(min(k + 1, _BAND)):
            distribution[np.uint64(k - down)] += mass * step[k, down]


@vector_helper
def thin_scores_once(scores: np.ndarray, step: np.ndarray) -> None:
    """Replace each bin's score by its expectation after one step of thinning."""
    for k in range(len(scores) - 1, 0, -1):
        expected = 0.0
        for down in range(min(k + 1, _BAND)):
            expected += step[k, down] * scores[np.uint64(k - down)]
        scores[k] = expected
