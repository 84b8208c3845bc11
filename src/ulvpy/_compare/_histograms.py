"""Each sample's distribution of each gene at the common depth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._counts import EDGES
from .._design import sum_by
from ._caps import capped
from ._distributions import CellWeights, FoldLevels, Placements
from ._fold_levels import BIN_COUNTS, bias_of_few_cells, fold_levels
from ._sorted import SortedValues

_ROUNDING = 1e-11  # of a cell. Less than this is what adding and subtracting weights leaves behind.


@dataclass(frozen=True)
class SplitHistograms:
    """The weights of cells in bins, for the samples of a split. Gene g has the bins `bounds[g]` to `bounds[g + 1]`."""

    masses: np.ndarray  # samples × bins, from a count of one up
    bounds: np.ndarray
    weights: CellWeights
    size_shortfall: np.ndarray  # samples: the log of how far their sizes are too low
    subject: np.ndarray  # each sample's, numbered from 0

    @cached_property
    def _by_subject(self) -> np.ndarray:
        return sum_by(self.subject, self.masses)

    def genes(self, start: int, stop: int) -> SplitHistograms:
        bounds = self.bounds[start : stop + 1].astype(np.int64)
        masses = np.ascontiguousarray(self.masses[:, bounds[0] : bounds[-1]])
        return replace(self, masses=masses, bounds=bounds - bounds[0])

    def pooled(self, sample_of: np.ndarray) -> Histograms:
        """Pool the split's samples into those of a comparison."""
        weights = self.weights.pooled(sample_of)
        shares = np.ascontiguousarray(self._pooled_masses(sample_of, len(weights.cells)).T)
        shares *= shares >= _ROUNDING
        shares /= weights.cells
        shortfall = sum_by(sample_of, self.size_shortfall * self.weights.cells) / weights.cells
        return Histograms(shares, self.bounds, weights, shortfall)

    def _pooled_masses(self, sample_of: np.ndarray, n_pooled: int) -> np.ndarray:
        """A subject's rest is its total less a few samples. Summed that way, many groups cost no more each than few."""
        used = np.flatnonzero(sample_of >= 0)
        if len(used) <= 4 * n_pooled:
            return sum_by(sample_of, self.masses)
        subject = np.empty(n_pooled, np.int64)
        subject[sample_of[used]] = self.subject[used]
        members = sample_of == np.arange(n_pooled)[:, None]
        of_subject = self.subject == subject[:, None]
        from_total = 2 * members.sum(axis=1) > of_subject.sum(axis=1)
        signs = np.where(from_total[:, None], -1.0 * (of_subject & ~members), members)
        masses = sparse.csr_array(signs) @ self.masses
        masses[from_total] += self._by_subject[subject[from_total]]
        return masses


@dataclass(frozen=True)
class Histograms:
    """The share of each sample's cells in each bin, for the samples of a comparison. Zeros are implied."""

    shares: np.ndarray  # bins × samples
    bounds: np.ndarray
    weights: CellWeights
    size_shortfall: np.ndarray

    @property
    def n_genes(self) -> int:
        return len(self.bounds) - 1

    def genes(self, start: int, stop: int) -> Histograms:
        bounds = self.bounds[start : stop + 1]
        return replace(self, shares=self.shares[bounds[0] : bounds[-1]], bounds=bounds - bounds[0])

    def fold_levels(self) -> FoldLevels:
        """Levels whose mean does not depend on a sample's number of cells."""
        folds = fold_levels(capped(self.shares, self.bounds), self.bounds)
        bias = (1 + bias_of_few_cells(folds, self.weights)) * np.exp(self.size_shortfall)[:, None]
        return folds._replace(fold=folds.fold / bias)

    def sorted(self) -> SortedValues:
        """The same distributions, with an entry for each bin and sample."""
        cells, starts = self.weights.cells, self.bounds[:-1]
        zeros = (1 - np.add.reduceat(self.shares, starts)).clip(min=0)
        masses = np.insert(self.shares, starts, zeros, axis=0) * cells
        first = np.append(starts + np.arange(self.n_genes), len(masses))
        bins = np.arange(len(masses)) - np.repeat(first[:-1], np.diff(first))
        samples = np.tile(np.arange(len(cells), dtype=np.int32), len(masses))
        values = np.repeat(BIN_COUNTS[bins], len(cells))
        return SortedValues(first * len(cells), values, samples, masses.ravel(), np.arange(len(cells)), self.weights)

    def placements(self, n_cases: int) -> Placements:
        """Equation 5. A sample's PI is the placement of a zero, plus what each of its bins gains over a zero."""
        n_samples = self.shares.shape[1]
        is_case = np.arange(n_samples) < n_cases
        case_share = n_cases / n_samples
        cases, controls = (np.einsum("bs,s->b", self.shares, side / side.sum()) for side in (is_case, ~is_case))
        cases_zero, cases_gain = self._placements_in(cases)
        controls_zero, controls_gain = self._placements_in(controls)
        in_cases = cases_zero + self._weighted_sums(cases_gain)
        in_controls = controls_zero + self._weighted_sums(controls_gain)

        mixture = case_share * cases + (1 - case_share) * controls
        lowest = case_share * cases_zero + (1 - case_share) * controls_zero
        gain = case_share * cases_gain + (1 - case_share) * controls_gain
        total_variance = 2 * lowest * (lowest - 0.5) ** 2
        total_variance += self._by_gene(mixture * (self._by_bin(lowest) + gain - 0.5) ** 2)
        between_samples = np.mean((case_share * in_cases + (1 - case_share) * in_controls - 0.5) ** 2, axis=0)
        cell_variance = np.maximum(total_variance - between_samples, 0)

        bins = np.arange(len(mixture)) - self._by_bin(self.bounds[:-1]) + 1
        previous_gain = np.where(bins == 1, 0, np.roll(gain, 1))
        per_count = (gain - previous_gain) / (EDGES[bins] - EDGES[bins - 1])  # what losing one count costs
        counting_variance = np.minimum(self._by_gene(mixture * EDGES[bins] * per_count**2), cell_variance)
        slope = self._by_gene(mixture * EDGES[bins] * per_count)
        return Placements(in_cases, in_controls, cell_variance, counting_variance, slope, lowest)

    def _placements_in(self, mixture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each gene's placement of a zero in a mixture, and each bin's gain over it."""
        detected = self._by_gene(mixture)
        # Taking each gene's total off again keeps the running sum small, and so exact.
        steps = mixture.copy()
        steps[self.bounds[1:-1]] -= detected[:-1]
        zero = (1 - detected) / 2
        return zero, self._by_bin(zero) + np.cumsum(steps) - mixture / 2

    def _weighted_sums(self, per_bin: np.ndarray) -> np.ndarray:
        """Samples × genes sums of the shares times a number for each bin."""
        by_gene = sparse.csr_array((per_bin, np.arange(len(per_bin)), self.bounds), (self.n_genes, len(per_bin)))
        return np.ascontiguousarray((by_gene @ self.shares).T)

    def _by_gene(self, per_bin: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_bin, self.bounds[:-1])

    def _by_bin(self, per_gene: np.ndarray) -> np.ndarray:
        return np.repeat(per_gene, np.diff(self.bounds))
