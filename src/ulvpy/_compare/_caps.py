"""The cap on each sample's counts of each gene (equation 6 of docs/method.md).

Ranks alone do not bound a cell's pull: a large count outlasts thinning, and then weighs as much as many cells.
`shares` holds bins × samples histograms, in which a gene's row k is the count `BIN_COUNTS[k + 1]`.
"""

from __future__ import annotations

import numpy as np

from .._utils.kernels import vector_kernel
from .._utils.tuning import TUNING
from ._fold_levels import BIN_COUNTS


def caps_of(shares: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Genes × samples caps: a multiple of the typical count among the highest cells of a blend.

    The sample makes up `top_share` of its blend, and all samples the rest. So a lone cell cannot raise its own cap
    far, and yet a sample whose cells are all high keeps them.
    """
    means = np.zeros((len(bounds) - 1, shares.shape[1]))
    _top_means(shares, bounds, np.log1p(BIN_COUNTS), TUNING.top_share, means)
    return np.maximum(TUNING.cap_multiple * np.expm1(means), TUNING.lowest_cap)


def capped(shares: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Lower the counts above the cap to it."""
    lowered = shares.copy()
    _lower(lowered, bounds, caps_of(shares, bounds))
    return lowered


@vector_kernel
def _top_means(shares: np.ndarray, bounds: np.ndarray, logs: np.ndarray, top_share: float, means: np.ndarray) -> None:
    n_samples = shares.shape[1]
    for gene in range(len(bounds) - 1):
        histograms, unfilled = shares[bounds[gene] : bounds[gene + 1]], np.full(n_samples, top_share)
        for k in range(len(histograms) - 1, -1, -1):
            of_all = (1 - top_share) * histograms[k].mean()
            for sample in range(n_samples):
                taken = min(top_share * histograms[k, sample] + of_all, unfilled[sample])
                unfilled[sample] -= taken
                means[gene, sample] += taken / top_share * logs[k + 1]


@vector_kernel
def _lower(shares: np.ndarray, bounds: np.ndarray, caps: np.ndarray) -> None:
    """Move mass down bin by bin, in place. It ends up shared between the two bins around the cap."""
    for gene in range(len(bounds) - 1):
        histograms = shares[bounds[gene] : bounds[gene + 1]]
        for k in range(len(histograms) - 1, 0, -1):
            count, width = BIN_COUNTS[k + 1], BIN_COUNTS[k + 1] - BIN_COUNTS[k]
            for sample in range(shares.shape[1]):
                moved = histograms[k, sample] * min(max((count - caps[gene, sample]) / width, 0.0), 1.0)
                histograms[k, sample] -= moved
                histograms[k - 1, sample] += moved
