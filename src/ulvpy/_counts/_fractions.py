"""The first pass over cells whose counts are not all whole: corrected, estimated, or with a stray value."""

from __future__ import annotations

import numpy as np

from .._matrix import Arrays
from .._utils.kernels import helper, kernel
from ._decode import LARGEST_LOG, RELATIVE_SLACK, SLACK, Expected, read_back, read_row, unlog

_STRAY_SHARE = 0.01  # of a cell's values may be negative. With more, it holds no counts.
SMALL_COUNTS, ENOUGH_NEAR = 6.5, 0.6  # Evidence of a unit: most small multiples of it lie near whole numbers.
CORRECTED = 0.04  # CEL-Seq's correction for collisions of UMIs moves small counts by less than this.
_FEWEST_ONES, _ONE_IN = 3, 20  # A cell has so many counts of one, and one in so many of its counts is.
_MOST_STEPS = 1024  # A unit that rounding has cut into steps has no more than this.


@helper
def fractional_count(value: float, rate: float, unit: float) -> float:
    """A value as a count. One that is whole but for rounding comes back whole, and a stray one as zero."""
    if not 0 < value < np.inf:
        return 0.0
    exact = unlog(value, rate) / unit
    whole = np.floor(exact + 0.5)
    return whole if whole and abs(exact - whole) <= SLACK + RELATIVE_SLACK * exact else exact


@kernel
def tally_fractions(
    block: Arrays,
    rows: np.ndarray,
    expected: Expected,
    ignored: np.ndarray,
    cells: np.ndarray,
    row_of_sample: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Do what `_tally_whole` does, with its arguments, for the cells that it left undecided.

    Where all cells may hold fractions, they need show no unit. It is then one, or what makes them add up to a `total`
    that was filled in beforehand.
    """
    values, counts = np.empty(sums.shape[1] + 1), np.empty(sums.shape[1] + 1)
    for at in rows:
        cell, (row, genes) = cells[at], read_row(block, at, ignored)
        n, n_negative = 0, 0
        for value in row:
            n_negative += -np.inf < value < 0
            if 0 < value < np.inf:
                values[n] = value
                if value < values[0]:
                    values[0], values[n] = value, values[0]
                n += 1
        if n == 0 or n_negative > max(_STRAY_SHARE * n, 1):
            continue
        if expected.all_fractions:
            cell.rate, cell.unit = expected.rates[0], _unit_from_total(values[:n], expected.rates[0], cell.total)
        else:
            cell.rate, cell.unit = _find_unit(values[:n], expected, counts)
        if np.isnan(cell.unit):
            continue

        cell.negative, cell.one, cell.total, cell.smallest = n_negative, np.nan, 0.0, 2**30
        for i in range(len(row)):
            counts[i] = fractional_count(row[i], cell.rate, cell.unit)
            cell.total += counts[i]
            cell.detected += min(counts[i], 1.0)
            cell.fractional |= counts[i] != np.floor(counts[i])
            if counts[i] >= 0.5:
                cell.smallest = min(cell.smallest, counts[i] + 0.5)
                cell.ones += counts[i] < 1.5
                cell.few += counts[i] < 3.5
            if counts[i] == 1:
                cell.one = row[i]
        if np.isnan(cell.size):
            cell.size = cell.total
        for i in range(len(row) if cell.size else 0):
            entry = sums[row_of_sample[cell.sample], genes[i]]
            entry.total += counts[i] / cell.size * cell.weight
            entry.detected += counts[i] > 0
            if counts[i] > 1:
                entry.peak = max(entry.peak, counts[i] / cell.size)


@helper
def _unit_from_total(values: np.ndarray, rate: float, total: float) -> float:
    plain_total = 0.0
    for value in values:
        plain_total += unlog(value, rate) if value * rate < LARGEST_LOG else np.nan
    if np.isnan(plain_total):
        return np.nan
    return plain_total / total if total > 0 else 1.0


@helper
def _find_unit(values: np.ndarray, expected: Expected, counts: np.ndarray) -> tuple[float, float]:
    """Find the rate and the unit under which most of a cell's positive values are whole. The smallest comes first."""
    rates = expected.rates
    if not expected.all_scaled and _share_near_whole(values, rates[0], 1.0, CORRECTED) >= ENOUGH_NEAR:
        return rates[0], 1.0
    one = _lowest_common_value(values)
    for rate in rates:
        unit = unlog(one, rate)
        if _share_near_whole(values, rate, unit, CORRECTED if abs(unit - 1) < 0.01 else 2 * SLACK) >= ENOUGH_NEAR:
            return rate, unit
    rate, unit = read_back(values, len(values), expected, counts)
    if not np.isnan(unit) and not _are_steps_of_a_larger_unit(counts[: len(values)]):
        return rate, unit
    # Where many values were corrected, most of a cell's can be fractions by chance. Its ones still show the unit.
    return rates[0], 1.0 if abs(unlog(one, rates[0]) - 1) < SLACK else np.nan


@helper
def _are_steps_of_a_larger_unit(counts: np.ndarray) -> bool:
    """Whether far too many counts are multiples of the commonest, as when fractions were written to two decimals."""
    frequencies = np.zeros(_MOST_STEPS + 1)
    for count in counts:
        if count <= _MOST_STEPS:
            frequencies[int(count)] += 1
    step = 1
    for candidate in range(2, _MOST_STEPS + 1):  # The least wins a tie, in whichever order the genes come.
        step = candidate if frequencies[candidate] > frequencies[step] else step
    multiples, n_huge = 0, 0
    for count in counts:
        multiples += count % step == 0
        n_huge += count * RELATIVE_SLACK > 0.05
    if 2 * n_huge > len(counts):  # In a tiny unit, any value is whole within rounding.
        return True
    return frequencies[step] > 3 * frequencies[1] + 3 and multiples >= max(0.3, 1.6 / step) * len(counts)


@helper
def _lowest_common_value(values: np.ndarray) -> float:
    """The lowest value that is so common that it could be the count of one, or NaN."""
    ordered, times = np.sort(values), int(np.ceil(max(_FEWEST_ONES, len(values) / _ONE_IN)))
    for first in range(len(values) - times + 1):
        if ordered[first] == ordered[first + times - 1]:
            return ordered[first]
    return np.nan


@helper
def _share_near_whole(values: np.ndarray, rate: float, unit: float, tolerance: float) -> float:
    """The share of the small counts above one that lie near whole numbers.

    A cell that has hardly any but ones gives no evidence, and just passes.
    """
    n_small, n_near, n_ones = 0, 0, 0
    for value in values:
        if value * rate >= LARGEST_LOG:
            return 0.0
        count = unlog(value, rate) / unit
        n_ones += abs(count - 1) < tolerance
        if 1 + tolerance < count < SMALL_COUNTS:
            n_small += 1
            n_near += abs(count - np.floor(count + 0.5)) < tolerance
    if n_small >= 4:
        return n_near / n_small
    if 2 * n_ones < len(values):
        return 0.0
    return max(n_near / max(n_small, 1), ENOUGH_NEAR if n_ones >= 10 * n_small else 0.0)
