"""What the two forms of a distribution share: histograms of thinned counts, and sorted values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

Entries = tuple[np.ndarray, ...]  # the indptr, values, origins, masses and sample_of of `SortedValues`


class CellWeights(NamedTuple):
    """Sums over the cells of each sample."""

    cells: np.ndarray  # their number, which is also the sum of their weights
    squared: np.ndarray  # Σ weight²
    kept: np.ndarray  # Σ weight² · keep

    def pooled(self, sample_of: np.ndarray) -> CellWeights:
        used = sample_of >= 0
        return CellWeights(*(np.bincount(sample_of[used], sums[used]) for sums in self))


class Placements(NamedTuple):
    """Where cells rank. A cell's placement is the share of a mixture below it, with ties counting half."""

    in_cases: np.ndarray  # samples × genes: the mean placement in the equal mixture of the cases, which is a PI
    in_controls: np.ndarray
    # Genes. These describe the placement in the mixture of all samples.
    cell_variance: np.ndarray  # within a sample
    counting_variance: np.ndarray  # the part of it that is counting noise
    slope: np.ndarray  # of its mean in log expression
    lowest: np.ndarray  # of the lowest value


class FoldLevels(NamedTuple):
    """Levels on which effects multiply. The fields are those of `SampleLevels`."""

    fold: np.ndarray
    count_size: np.ndarray
    overdispersion: np.ndarray
    shift: np.ndarray | None = None
    shift_variance: np.ndarray | None = None
