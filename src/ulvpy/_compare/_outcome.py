"""What stage 1 is asked, and what it hands back, whether or not depth is matched."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ._distributions import Distributions, pool

Task = Callable[[Distributions], Any]


class Status(IntEnum):
    """Whether a gene was tested, or why not."""

    tested = 0
    masked = 1
    not_finite = 2
    constant = 3
    rare = 4
    tied = 5


@dataclass(frozen=True)
class Part:
    """The samples of one analysis."""

    samples: np.ndarray
    cells: np.ndarray
    small: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """One analysis: each task's result over the tested genes, and samples × genes sums over all genes."""

    status: np.ndarray
    results: Sequence[Any]
    totals: np.ndarray  # on a linear scale
    detected: np.ndarray
    sizes: np.ndarray  # what turns a sample's totals into means
    quantum: np.ndarray  # each gene's smallest step, or NaN where a fold change has no meaning
    depths: np.ndarray  # each sample's mean size, or NaN
    squared_weights: np.ndarray  # summed over each sample's cells
    squared_weights_lost: np.ndarray  # the same, times the share of counts that thinning drops

    def noise_factors(self, sample_of: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What multiplies the cell variance and the thinning variance in each sample's level."""
        return pool(sample_of, self.squared_weights) / cells**2, pool(sample_of, self.squared_weights_lost) / cells**2


def filter_genes(
    wanted: np.ndarray, broken: np.ndarray, constant: np.ndarray, detected_share: np.ndarray, min_pct: float
) -> np.ndarray:
    """Give each gene its status. The labels play no part."""
    reasons = [~wanted, broken, constant | (detected_share == 0), detected_share < min_pct]
    return np.select(reasons, [Status.masked, Status.not_finite, Status.constant, Status.rare]).astype(np.int8)


def joined(pieces: Sequence[Sequence[Any]]) -> list[Any]:
    """Join the tasks' results for consecutive runs of genes."""
    return [type(results[0]).joined(list(results)) for results in zip(*pieces, strict=True)]
