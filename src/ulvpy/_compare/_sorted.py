"""Each sample's distribution of each gene, as values in ascending order."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._utils.kernels import kernel
from ._distributions import CellWeights, Entries, FoldLevels, Placements
from ._winsorised import winsorised_levels


@dataclass(frozen=True)
class SortedValues:
    """Gene g has the entries `indptr[g]` to `indptr[g + 1]`, in the order of their values.

    An entry is a value, the sample of the split that it comes from, and its mass in cells. A sample's zeros are one
    entry. `sample_of` pools the split's samples into those of a comparison, or leaves them out with -1.
    """

    indptr: np.ndarray
    values: np.ndarray
    origins: np.ndarray
    masses: np.ndarray
    sample_of: np.ndarray
    weights: CellWeights
    rate: float | None = 0.0  # of the logarithm that fold changes must undo; None if that is unknown

    @property
    def n_genes(self) -> int:
        return len(self.indptr) - 1

    @property
    def cells(self) -> np.ndarray:
        return self.weights.cells

    @property
    def entries(self) -> Entries:
        """What every kernel on sorted values takes first."""
        return self.indptr, self.values, self.origins, self.masses, self.sample_of

    def genes(self, start: int, stop: int) -> SortedValues:
        return replace(self, indptr=self.indptr[start : stop + 1])

    def pooled(self, sample_of: np.ndarray) -> SortedValues:
        """Pool the split's samples into those of a comparison."""
        return replace(self, sample_of=sample_of, weights=self.weights.pooled(sample_of))

    def sorted(self) -> SortedValues:
        return self

    def fold_levels(self) -> FoldLevels:
        return winsorised_levels(self.entries, self.cells, self.rate)

    def placements(self, n_cases: int) -> Placements:
        """Equation 5, in one sweep over each gene."""
        in_cases, in_controls = np.zeros((2, self.n_genes, len(self.cells)))
        total_variance, lowest = np.zeros((2, self.n_genes))
        is_case = np.arange(len(self.cells)) < n_cases
        to_cases, to_controls = (side / (side.sum() * self.cells) for side in (is_case, ~is_case))
        case_share = n_cases / len(self.cells)
        _place(self.entries, to_cases, to_controls, case_share, in_cases, in_controls, total_variance, lowest)
        in_cases, in_controls = (np.ascontiguousarray((sums / self.cells).T) for sums in (in_cases, in_controls))
        between_samples = np.mean((case_share * in_cases + (1 - case_share) * in_controls - 0.5) ** 2, axis=0)
        # Without counts there is no slope to compute. For a rare gene it is twice the variance of the placements.
        cell_variance = np.maximum(total_variance - between_samples, 0)
        return Placements(in_cases, in_controls, cell_variance, np.zeros(self.n_genes), 2 * total_variance, lowest)


@kernel
def _place(
    entries: Entries,
    to_cases: np.ndarray,  # samples: what a unit of its mass adds to the mixture of the cases
    to_controls: np.ndarray,
    case_share: float,
    in_cases: np.ndarray,  # written: genes × samples sums of placements
    in_controls: np.ndarray,
    total_variance: np.ndarray,  # written: genes
    lowest: np.ndarray,
) -> None:
    """Give each run of tied values its placement: the mass below it, and half of its own."""
    indptr, values, origins, masses, sample_of = entries
    for gene in range(len(indptr) - 1):
        gene_in_cases, gene_in_controls = in_cases[gene], in_controls[gene]
        cases_below, controls_below, variance = 0.0, 0.0, 0.0
        start, end = np.uint64(indptr[gene]), np.uint64(indptr[gene + 1])
        while start < end:
            stop, cases_tied, controls_tied = start, 0.0, 0.0
            while stop < end and values[stop] == values[start]:
                sample = sample_of[np.uint32(origins[stop])]
                if sample >= 0:
                    cases_tied += masses[stop] * to_cases[sample]
                    controls_tied += masses[stop] * to_controls[sample]
                stop += np.uint64(1)
            among_cases, among_controls = cases_below + cases_tied / 2, controls_below + controls_tied / 2
            for entry in range(start, stop):
                sample = sample_of[np.uint32(origins[entry])]
                if sample >= 0:
                    gene_in_cases[sample] += masses[entry] * among_cases
                    gene_in_controls[sample] += masses[entry] * among_controls
            among_all = case_share * among_cases + (1 - case_share) * among_controls
            if lowest[gene] == 0:
                lowest[gene] = among_all
            variance += (case_share * cases_tied + (1 - case_share) * controls_tied) * (among_all - 0.5) ** 2
            cases_below += cases_tied
            controls_below += controls_tied
            start = stop
        total_variance[gene] = variance
