"""Read one cell's counts back from its values.

A value is `unit * count`, or the log1p of that in some base. So a cell is described by its `unit` and by a
`rate`: the natural logarithm of the base, or 0 when no logarithm was taken.
"""

from __future__ import annotations

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .._kernels import helper, vector_helper

RATES = (0.0, 1.0, math.log(2), math.log(10))

_MOST_UNITS = 256  # The smallest value of a cell is looked for among this many multiples of its unit.
_ENOUGH_VALUES = 30  # So many counts never share a divisor by chance.
_LARGEST_LOG = 25.0
# float32 logarithms come back within about 2e-6 of the count's size.
_SLACK, _RELATIVE_SLACK = 1e-3, 1e-5


@vector_helper
def unlog(value: float, rate: float) -> float:
    """Compute expm1(value * rate) to 1e-9, by halving and doubling. Unlike libm's, it vectorises."""
    t = value * rate * (1 / 128)
    e = t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040)))))))
    for _ in range(7):
        e *= e + 2
    return e


@vector_helper
def to_counts(values: np.ndarray, rate: float, unit: float, counts: np.ndarray) -> bool:
    """Round values to counts, and tell whether they all were counts."""
    per_unit, misfits = 1 / unit, 0
    for i in range(len(values)):
        exact = (unlog(values[i], rate) if rate else values[i]) * per_unit
        counts[i] = np.floor(exact + 0.5)
        fits = abs(exact - counts[i]) <= _SLACK + _RELATIVE_SLACK * exact
        misfits += not (fits & (values[i] >= 0) & (values[i] * rate < _LARGEST_LOG))
    return misfits == 0


def short_mask(ignored: np.ndarray) -> np.ndarray:
    """Make the mask that `row_values` takes. It is empty when no gene is ignored."""
    return np.array(ignored if ignored.any() else [], bool)


@helper
def row_values(data: np.ndarray, genes: np.ndarray, ignored: np.ndarray) -> np.ndarray:
    """A row's values, with zeros for the ignored genes."""
    if not len(ignored):
        return data
    values = data.copy()
    for i in range(len(values)):
        if ignored[genes[i]]:
            values[i] = 0
    return values


@helper
def set_aside(row: np.ndarray, genes: np.ndarray, one: float, values: np.ndarray, places: np.ndarray) -> int:
    """List the values other than `one`, with their genes.

    Most counts are one. The passes add a one for every stored value, and decode and mend only the others. Finding
    those through a bit mask is three times as fast as testing each value in turn.
    """
    n = 0
    for start in range(0, len(row), 64):
        part, mask = row[start : start + 64], np.uint64(0)
        for i in range(len(part)):
            mask |= np.uint64(part[i] != one) << np.uint64(i)
        while mask:
            at = np.uint64(start) + trailing_zeros(mask)  # type: ignore[call-arg]
            values[np.uint64(n)], places[np.uint64(n)] = row[at], genes[at]
            n, mask = n + 1, mask & (mask - np.uint64(1))
    return n


@helper
def read_back(
    values: np.ndarray, stored: int, rates: np.ndarray, whole: bool, counts: np.ndarray
) -> tuple[float, float]:
    """Find the rate and the largest unit that make all values counts. The smallest positive value comes first.

    The unit is NaN if there is none. `whole` says that the matrix was not scaled, so that a few even counts among
    the `stored` ones are not taken for a unit of two.
    """
    smallest = values[0]
    plain = unlog(smallest, rates[0]) if rates[0] else smallest
    whole = whole and plain > 0.5
    if whole and (stored < _ENOUGH_VALUES or plain < 1.5) and to_counts(values, rates[0], 1.0, counts):
        return rates[0], 1.0
    for multiple in range(1, _MOST_UNITS + 1):
        for rate in rates:
            unit = (unlog(smallest, rate) if rate else smallest) / multiple
            # A wrong guess fails on the first few values, which is cheap to see.
            if to_counts(values[:8], rate, unit, counts) and to_counts(values, rate, unit, counts):
                return rate, unit
    return rates[0], 1.0 if whole and to_counts(values, rates[0], 1.0, counts) else np.nan
