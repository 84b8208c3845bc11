"""Kernels that compare every pair of samples.

Each gives a genes × rows × columns array. The rows are the first `n_rows` samples, and the columns are those
from `first_column` on: cases against controls, or all against all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.kernels import helper, kernel
from ._distributions import Entries
from ._sorted import SortedValues


class Summaries(NamedTuple):
    """Genes × samples moments."""

    mean: np.ndarray
    median: np.ndarray
    variance: np.ndarray


def probabilistic_index(values: SortedValues, n_rows: int, first_column: int) -> np.ndarray:
    """The share of pairs of cells in which the row's is higher. Ties count half."""
    wins = np.zeros((values.n_genes, n_rows, len(values.cells) - first_column))
    _count_wins(values.entries, first_column, wins)
    return wins / np.outer(values.cells[:n_rows], values.cells[first_column:])


def hodges_lehmann(values: SortedValues, n_rows: int, first_column: int) -> np.ndarray:
    """The median of the differences between all pairs of cells."""
    shifts = np.zeros((values.n_genes, n_rows, len(values.cells) - first_column))
    _median_shifts(values.entries, values.cells, first_column, shifts)
    return shifts


def summaries(values: SortedValues) -> Summaries:
    """Each sample's mean, median and variance."""
    found = Summaries(*np.zeros((3, values.n_genes, len(values.cells))))
    _summarise(values.entries, values.cells, found)
    return found


@kernel
def _count_wins(entries: Entries, first_column: int, wins: np.ndarray) -> None:
    """Sweep each gene upwards, and credit each row's mass with the mass of each column that lies below it."""
    indptr, values, origins, masses, sample_of = entries
    n_rows, n_columns = wins.shape[1:]
    below = np.empty(n_columns)
    for gene in range(len(indptr) - 1):
        below[:] = 0
        gene_wins, start = wins[gene], indptr[gene]
        while start < indptr[gene + 1]:
            # Half of a tie counts as below before the rows meet it, and the other half after.
            stop = start
            while stop < indptr[gene + 1] and values[stop] == values[start]:
                column = sample_of[origins[stop]] - first_column
                if column >= 0:
                    below[column] += masses[stop] / 2
                stop += 1
            for entry in range(start, stop):
                row, mass = sample_of[origins[entry]], masses[entry]
                if 0 <= row < n_rows:
                    for column in range(n_columns):
                        gene_wins[np.uint64(row), column] += mass * below[column]
            for entry in range(start, stop):
                column = sample_of[origins[entry]] - first_column
                if column >= 0:
                    below[column] += masses[entry] / 2
            start = stop


@helper
def by_sample(entries: Entries, gene: int, n_samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Split one gene's entries into each sample's distinct values and masses, with their starts and stops."""
    indptr, values, origins, masses, sample_of = entries
    first, end, starts = indptr[gene], indptr[gene + 1], np.zeros(n_samples + 1, np.int64)
    for origin in origins[first:end]:
        if sample_of[origin] >= 0:
            starts[sample_of[origin] + 1] += 1
    for sample in range(n_samples):
        starts[sample + 1] += starts[sample]
    stops, distinct, mass = starts.copy(), np.empty(end - first), np.zeros(end - first)
    for entry in range(np.uint64(first), np.uint64(end)):
        sample = sample_of[origins[entry]]
        if sample >= 0 and masses[entry] > 0:
            if stops[sample] == starts[sample] or distinct[stops[sample] - 1] != values[entry]:
                stops[sample] += 1
            distinct[stops[sample] - 1] = values[entry]
            mass[stops[sample] - 1] += masses[entry]
    return distinct, mass, starts, stops


@helper
def _median_difference(x: np.ndarray, x_mass: np.ndarray, y: np.ndarray, y_mass: np.ndarray, total: float) -> float:
    """Bisect for the two middle differences. Each step counts the pairs above a value in one sweep."""
    middle_sum = 0.0
    for rank in (total * (0.5 - 1e-13), total * (0.5 + 1e-13)):
        low, high = x[0] - y[-1], x[-1] - y[0]
        while low < high:
            cut = low / 2 + high / 2
            cut = cut if cut < high else low
            j, passed, above, next_down, next_up = 0, 0.0, 0.0, low, high
            for i in range(len(x)):
                while j < len(y) and x[i] - y[j] > cut:
                    passed += y_mass[j]
                    j += 1
                above += x_mass[i] * passed
                if j < len(y):
                    next_down = max(next_down, x[i] - y[j])
                if j:
                    next_up = min(next_up, x[i] - y[j - 1])
            low, high = (low, next_down) if total - above >= rank else (next_up, high)
        middle_sum += low
    return middle_sum / 2


@kernel
def _median_shifts(entries: Entries, cells: np.ndarray, first_column: int, shifts: np.ndarray) -> None:
    for gene in range(len(shifts)):
        distinct, mass, starts, stops = by_sample(entries, gene, len(cells))
        for i in range(shifts.shape[1]):
            for j in range(first_column, len(cells)):
                x, y = slice(starts[i], stops[i]), slice(starts[j], stops[j])
                shifts[gene, i, j - first_column] = _median_difference(
                    distinct[x], mass[x], distinct[y], mass[y], cells[i] * cells[j]
                )


@kernel
def _summarise(entries: Entries, cells: np.ndarray, found: Summaries) -> None:
    """The median is the mean of the values just below and just above half of the mass."""
    means, medians, variances = found
    for gene in range(len(means)):
        distinct, mass, starts, stops = by_sample(entries, gene, len(cells))
        for sample in range(len(cells)):
            total, median, variance, passed = 0.0, 0.0, 0.0, 0.0
            for k in range(starts[sample], stops[sample]):
                total += mass[k] * distinct[k]
                for rank in (cells[sample] * (0.5 - 1e-13), cells[sample] * (0.5 + 1e-13)):
                    median += distinct[k] / 2 * (passed < rank <= passed + mass[k])
                passed += mass[k]
            mean = total / cells[sample]
            for k in range(starts[sample], stops[sample]):
                variance += mass[k] * (distinct[k] - mean) ** 2 / cells[sample]
            means[gene, sample], medians[gene, sample], variances[gene, sample] = mean, median, variance
