"""Read one cell's counts back from its values.

A value is `unit * count`, or the log1p of that in some base. So a cell is described by its `unit` and by a
`rate`: the natural logarithm of the base, or 0 when no logarithm was taken.
"""

from __future__ import annotations

import math

import numpy as np

from .._threads import kernel, vector_kernel

RATES = (0.0, 1.0, math.log(2), math.log(10))

_MOST_UNITS = 256  # The smallest value of a cell is looked for among this many multiples of its unit.
_ENOUGH_VALUES = 30  # So many counts never share a divisor by chance.
_LARGEST_LOG = 25.0
# float32 logarithms come back within about 2e-6 of the count's size.
_SLACK, _RELATIVE_SLACK = 1e-3, 1e-5


@vector_kernel
def unlog(value: float, rate: float) -> float:
    """Compute expm1(value * rate) to 1e-9, by halving and doubling. Unlike libm's, it vectorises."""
    t = value * rate * (1 / 128)
    e = t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040)))))))
    for _ in range(7):
        e *= e + 2
    return e


@vector_kernel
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
    """Make the mask that `load` takes."""
    return np.array(ignored if ignored.any() else [], bool)


@kernel
def load(data: np.ndarray, genes: np.ndarray, ignored: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Copy a row into a buffer, with zeros for the ignored genes. An empty mask ignores none."""
    for i in range(len(data)):
        values[i] = data[i]
    if len(ignored):
        for i in range(len(data)):
            if ignored[genes[i]]:
                values[i] = 0
    return values[: len(data)]


@kernel
def read_back(values: np.ndarray, rates: np.ndarray, whole: bool, counts: np.ndarray) -> tuple[float, float, int]:
    """Find the rate and the largest unit that make all values counts, and the smallest count.

    The unit is NaN if there is none. `whole` says that the matrix was not scaled, so that a few even counts
    are not taken for a unit of two.
    """
    smallest, stored = np.inf, 0
    for value in values:
        smallest = min(smallest, value if value > 0 else np.inf)
        stored += value != 0
    if smallest == np.inf:
        return rates[0], 1.0 if to_counts(values, rates[0], 1.0, counts) else np.nan, 0
    plain = unlog(smallest, rates[0]) if rates[0] else smallest
    whole = whole and plain > 0.5
    if whole and (stored < _ENOUGH_VALUES or plain < 1.5) and to_counts(values, rates[0], 1.0, counts):
        return rates[0], 1.0, int(plain + 0.5)
    for multiple in range(1, _MOST_UNITS + 1):
        for rate in rates:
            unit = (unlog(smallest, rate) if rate else smallest) / multiple
            # A wrong guess fails on the first few values, which is cheap to see.
            if to_counts(values[:8], rate, unit, counts) and to_counts(values, rate, unit, counts):
                return rate, unit, multiple
    return rates[0], 1.0 if whole and to_counts(values, rates[0], 1.0, counts) else np.nan, _MOST_UNITS
