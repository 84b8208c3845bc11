"""Choose the common depth, and how far each cell is thinned towards it."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from .._threads import kernel

QUANTILE = float(os.environ.get("Q", 0.1))
POWER = float(os.environ.get("W", 1))
_REFERENCE_GENES = 1000
_SUBJECT_VARIANCE = 0.2**2  # A typical squared CV between subjects. It only weights genes.


@dataclass(frozen=True)
class SampleDepth:
    """How the cells of one sample are thinned and weighted."""

    keep: np.ndarray  # each cell's probability to keep a count
    weight: np.ndarray  # with a mean of one
    ceiling: float  # the size to which cells are thinned


def composition_factors(totals: np.ndarray, sizes: np.ndarray, reliable: np.ndarray) -> np.ndarray:
    """Correct each sample's row sums, so that a few abundant genes that change do not move all others."""
    profile = np.einsum("s,sg->g", reliable / sizes / reliable.sum(), totals)
    if len(profile) > _REFERENCE_GENES:
        # Ties all go in or out together, so the order of the genes cannot matter.
        genes = profile > np.partition(profile, -_REFERENCE_GENES)[-_REFERENCE_GENES] * (1 - 1e-9)
    else:
        genes = np.ones(len(profile), bool)
    genes &= profile > 0
    factors = np.ones(len(sizes))
    expected = np.outer(sizes, profile[genes])
    _typical_ratios(np.ascontiguousarray(totals[:, genes]), expected, factors)
    return factors / np.exp(np.log(factors[reliable]).mean())


def floor_depth(sizes: np.ndarray) -> float:
    """The depth that nearly all cells of a sample reach."""
    rank = int(QUANTILE * len(sizes))
    return float(np.partition(sizes, rank)[rank])


def thin_to(depth: float, sizes: np.ndarray) -> SampleDepth:
    """Thin a sample's cells so that their weighted mean size is exactly `depth`.

    Cells below that depth cannot be raised to it. Left alone, they would make the shallowest samples rank low
    on every gene. So the other cells stop a little above it.
    """
    weight = np.minimum(sizes, 3 * np.median(sizes)) ** POWER
    weight *= len(sizes) / weight.sum()
    order = np.argsort(sizes)
    ordered, shares = sizes[order], weight[order] / len(sizes)
    below = np.cumsum(ordered * shares) - ordered * shares
    ceiling = np.max((depth - below) / np.cumsum(shares[::-1])[::-1])
    ceiling = depth if ordered[0] >= depth else min(ceiling, ordered[-1])
    return SampleDepth(np.minimum(ceiling / sizes, 1.0), weight, ceiling)


@kernel
def _typical_ratios(observed: np.ndarray, expected: np.ndarray, factors: np.ndarray) -> None:
    """A biweight mean of each sample's ratios, from a start that half of the genes cannot move.

    A plain median of ratios is biased where counts are few, and so in the shallower samples.
    """
    for sample in range(len(factors)):
        ratios = observed[sample] / expected[sample]
        precision = 1 / (1 / expected[sample] + _SUBJECT_VARIANCE)
        factor = _weighted_median(ratios, precision)
        if factor <= 0:
            continue
        for _ in range(4):
            top, bottom = 0.0, 0.0
            for gene in range(len(ratios)):
                far = (ratios[gene] / factor - 1) ** 2 * precision[gene] / 5.0**2
                weight = precision[gene] * max(1 - far * far, 0.0)
                top += weight * ratios[gene]
                bottom += weight
            if top > 0:
                factor = top / bottom
        factors[sample] = factor


@kernel
def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    low, high, half = 1 / 64, 64.0, weights.sum() / 2
    for _ in range(10):
        middle, below = np.sqrt(low * high), 0.0
        for i in range(len(values)):
            below += weights[i] * (values[i] < middle)
        low, high = (middle, high) if below < half else (low, middle)
    return np.sqrt(low * high) if low > 1 / 64 else 0.0
