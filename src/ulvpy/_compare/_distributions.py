"""What stage 1 compares: each sample's distribution of each gene, as sorted values or as a histogram."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._kernels import kernel
from ._thinning import EDGES


@dataclass(frozen=True)
class Placements:
    """Each sample's PI against the mixture of the cases and against that of the controls.

    The other fields describe a cell's placement in the mixture of all samples, with one number a gene.
    """

    in_cases: np.ndarray
    in_controls: np.ndarray
    cell_variance: np.ndarray  # within a sample
    thinning_variance: np.ndarray  # the part of it that averaging over all thinnings removes, as they keep less
    slope: np.ndarray  # how far PI moves with the log of a sample's expression
    abundance: np.ndarray  # on a log scale
    lowest: np.ndarray  # the placement of the lowest value, usually zero


@dataclass(frozen=True)
class SortedValues:
    """For each gene, entries (value, source, mass) in the order of their values. A source's zeros are one entry.

    `sample_of` says which sample a source belongs to, or -1, and `cells` is each sample's total mass.
    """

    indptr: np.ndarray
    values: np.ndarray
    sources: np.ndarray
    masses: np.ndarray
    sample_of: np.ndarray
    cells: np.ndarray

    @property
    def n_genes(self) -> int:
        return len(self.indptr) - 1

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.indptr, self.values, self.sources, self.masses, self.sample_of, self.cells

    def genes(self, start: int, stop: int) -> SortedValues:
        return replace(self, indptr=self.indptr[start : stop + 1])

    def pooled(self, sample_of: np.ndarray) -> SortedValues:
        """Pool the sources into the samples of a comparison."""
        return replace(self, sample_of=sample_of, cells=pool(sample_of, self.cells))

    def sorted(self) -> SortedValues:
        return self

    def placements(self, n_cases: int) -> Placements:
        placed, moments = np.zeros((2, self.n_genes, len(self.cells))), np.zeros((3, self.n_genes))
        _place_values(*self.arrays, n_cases, placed, moments)
        # Without counts there is no slope to compute. For a rare gene it is twice the variance of the ranks.
        slope = 2 * moments[1]
        abundance = np.log(np.maximum(slope, 1e-300))
        return Placements(placed[0].T, placed[1].T, moments[0], np.zeros(self.n_genes), slope, abundance, moments[2])


@dataclass(frozen=True)
class Histograms:
    """A row for each source, in which gene g has the non-zero bins from `bounds[g]` to `bounds[g + 1]`."""

    masses: np.ndarray
    bounds: np.ndarray
    sample_of: np.ndarray
    cells: np.ndarray

    @property
    def n_genes(self) -> int:
        return len(self.bounds) - 1

    def genes(self, start: int, stop: int) -> Histograms:
        return replace(self, bounds=self.bounds[start : stop + 1])

    def pooled(self, sample_of: np.ndarray) -> Histograms:
        """Pool the sources into the samples of a comparison."""
        return replace(self, sample_of=sample_of, cells=pool(sample_of, self.cells))

    def sorted(self) -> SortedValues:
        n_samples, starts = len(self.cells), self.bounds[:-1] - self.bounds[0]
        masses = pool(self.sample_of, self.masses[:, self.bounds[0] : self.bounds[-1]]).T.clip(min=0)
        zeros = (self.cells - np.add.reduceat(masses, starts)).clip(min=0)
        masses = np.insert(masses, starts, zeros, axis=0)
        first = np.append(starts + np.arange(self.n_genes), len(masses))
        bins = np.arange(len(masses)) - np.repeat(first[:-1], np.diff(first))
        values = (EDGES[bins] + EDGES[bins + 1] - 1) / 2
        sources = np.tile(np.arange(n_samples, dtype=np.int32), len(masses))
        return SortedValues(
            first * n_samples, np.repeat(values, n_samples), sources, masses.ravel(), np.arange(n_samples), self.cells
        )

    def placements(self, n_cases: int) -> Placements:
        placed, moments = np.zeros((2, len(self.cells), self.n_genes)), np.zeros((5, self.n_genes))
        _place_bins(self.masses, self.bounds, self.sample_of, self.cells, n_cases, placed, moments)
        variance, thinning, slope, mean, lowest = moments
        return Placements(placed[0], placed[1], variance, thinning, slope, np.log(np.maximum(mean, 1e-300)), lowest)


Distributions = SortedValues | Histograms


def pool(sample_of: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Add up the rows of the sources of each sample."""
    sources = np.flatnonzero(sample_of >= 0)
    sources = sources[np.argsort(sample_of[sources], kind="stable")]
    starts = np.flatnonzero(np.diff(sample_of[sources], prepend=-1))
    return rows[sources] if len(starts) == len(sources) else np.add.reduceat(rows[sources], starts)


@kernel
def _place_values(
    indptr: np.ndarray,
    values: np.ndarray,
    sources: np.ndarray,
    masses: np.ndarray,
    sample_of: np.ndarray,
    cells: np.ndarray,
    n_cases: int,
    placed: np.ndarray,
    moments: np.ndarray,
) -> None:
    n_samples = len(cells)
    case_share = n_cases / n_samples
    # What a unit of each sample's mass adds to the two mixtures.
    to_cases, to_controls = np.zeros(n_samples), np.zeros(n_samples)
    for sample in range(n_samples):
        if sample < n_cases:
            to_cases[sample] = 1 / (cells[sample] * n_cases)
        else:
            to_controls[sample] = 1 / (cells[sample] * (n_samples - n_cases))
    for gene in range(len(indptr) - 1):
        in_cases, in_controls = placed[0, gene], placed[1, gene]
        cases_below, controls_below, total_variance = 0.0, 0.0, 0.0
        start = indptr[gene]
        while start < indptr[gene + 1]:
            stop, cases_tied, controls_tied = start, 0.0, 0.0
            while stop < indptr[gene + 1] and values[stop] == values[start]:
                sample = sample_of[sources[stop]]
                if sample >= 0:
                    cases_tied += masses[stop] * to_cases[sample]
                    controls_tied += masses[stop] * to_controls[sample]
                stop += 1
            among_cases, among_controls = cases_below + cases_tied / 2, controls_below + controls_tied / 2
            for entry in range(start, stop):
                sample = sample_of[sources[entry]]
                if sample >= 0:
                    in_cases[sample] += masses[entry] * among_cases
                    in_controls[sample] += masses[entry] * among_controls
            among_all = case_share * among_cases + (1 - case_share) * among_controls
            if moments[2, gene] == 0:
                moments[2, gene] = among_all
            total_variance += (case_share * cases_tied + (1 - case_share) * controls_tied) * (among_all - 0.5) ** 2
            cases_below, controls_below, start = (cases_below + cases_tied, controls_below + controls_tied, stop)
        between = 0.0
        for sample in range(n_samples):
            in_cases[sample] /= cells[sample]
            in_controls[sample] /= cells[sample]
            between += (case_share * in_cases[sample] + (1 - case_share) * in_controls[sample] - 0.5) ** 2
        moments[0, gene], moments[1, gene] = max(total_variance - between / n_samples, 0.0), total_variance


@kernel
def _place_bins(
    masses: np.ndarray,
    bounds: np.ndarray,
    sample_of: np.ndarray,
    cells: np.ndarray,
    n_cases: int,
    placed: np.ndarray,
    moments: np.ndarray,
) -> None:
    n_samples, n_genes, first, last = len(cells), len(bounds) - 1, bounds[0], bounds[-1]
    case_share = n_cases / n_samples
    mixtures = np.zeros((2, last - first))
    for source in range(len(sample_of)):
        sample = sample_of[source]
        if sample >= 0:
            row, mixture = masses[source, first:last], mixtures[int(sample >= n_cases)]
            share = 1 / (cells[sample] * (n_cases if sample < n_cases else n_samples - n_cases))
            for k in range(len(row)):
                mixture[k] += row[k] * share

    # Each bin's placement above that of a zero, in the two mixtures.
    gains, at_zero = np.zeros((2, last - first)), np.zeros((2, n_genes))
    for gene in range(n_genes):
        start, stop = bounds[gene] - first, bounds[gene + 1] - first
        for side in range(2):
            below = 1.0
            for k in range(start, stop):
                below -= mixtures[side, k]
            at_zero[side, gene] = below / 2
            for k in range(start, stop):
                gains[side, k] = below + mixtures[side, k] / 2 - at_zero[side, gene]
                below += mixtures[side, k]
        lowest = case_share * at_zero[0, gene] + (1 - case_share) * at_zero[1, gene]
        variance, thinning, slope, mean, previous = 2 * lowest * (lowest - 0.5) ** 2, 0.0, 0.0, 0.0, 0.0
        for k in range(start, stop):
            mass = case_share * mixtures[0, k] + (1 - case_share) * mixtures[1, k]
            gain = case_share * gains[0, k] + (1 - case_share) * gains[1, k]
            count = EDGES[k - start + 1]
            step = (gain - previous) / (count - EDGES[k - start])  # what losing one count costs
            variance += mass * (lowest + gain - 0.5) ** 2
            thinning += mass * count * step**2
            slope += mass * count * step
            mean += mass * count
            previous = gain
        moments[0, gene], moments[1, gene], moments[2, gene], moments[3, gene] = (variance, thinning, slope, mean)
        moments[4, gene] = lowest

    for source in range(len(sample_of)):
        sample = sample_of[source]
        if sample >= 0:
            row, per_cell = masses[source, first:last], 1 / cells[sample]
            for gene in range(n_genes):
                among_cases, among_controls = 0.0, 0.0
                for k in range(np.uint64(bounds[gene] - first), np.uint64(bounds[gene + 1] - first)):
                    among_cases += row[k] * gains[0, k]
                    among_controls += row[k] * gains[1, k]
                placed[0, sample, gene] += among_cases * per_cell
                placed[1, sample, gene] += among_controls * per_cell
    for sample in range(n_samples):
        for gene in range(n_genes):
            placed[0, sample, gene] += at_zero[0, gene]
            placed[1, sample, gene] += at_zero[1, gene]
            among_all = case_share * placed[0, sample, gene] + (1 - case_share) * placed[1, sample, gene]
            moments[0, gene] -= (among_all - 0.5) ** 2 / n_samples
    for gene in range(n_genes):
        moments[0, gene] = max(moments[0, gene], 0.0)
        moments[1, gene] = min(moments[1, gene], moments[0, gene])
