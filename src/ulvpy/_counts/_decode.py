"""Read one cell's whole counts back from its values.

A value is `unit * count`, or the log1p of that in some base. So a cell is described by its `unit` and by a
`rate`: the natural logarithm of the base, or 0 when no logarithm was taken.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .._matrix import Arrays
from .._utils.kernels import helper, prefetch, vector_helper
from ._encoding import Encoding

RATES = (0.0, 1.0, math.log(2), math.log(10))
LARGEST_LOG = 25.0

_MOST_UNITS = 256  # The smallest value of a cell is looked for among this many multiples of its unit.
_ENOUGH_VALUES = 30  # So many counts never share a divisor by chance.
# float32 logarithms come back within about 2e-6 of the count's size.
SLACK, RELATIVE_SLACK = 1e-3, 1e-5


class Expected(NamedTuple):
    """An `Encoding`, in the form that kernels take."""

    rates: np.ndarray  # the logarithms to try, from the likeliest
    some_scaled: bool
    all_scaled: bool
    some_fractions: bool
    all_fractions: bool

    @classmethod
    def of(cls, encoding: Encoding) -> Expected:
        rates = np.array(list(dict.fromkeys([encoding.rate or 0.0, *RATES])))
        scaled, fractional = encoding.scaled, encoding.fractional
        return cls(rates, scaled != "none", scaled == "all", fractional != "none", fractional == "all")


@vector_helper
def unlog(value: float, rate: float) -> float:
    """Compute expm1(value * rate) to 1e-9, or return the value if the rate is 0. Unlike libm's, it vectorises.

    Taylor's series gives e = expm1(t) for a small t, and expm1(2t) = e·(e + 2) doubles t seven times.
    """
    if not rate:
        return value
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
        exact = unlog(values[i], rate) * per_unit
        counts[i] = np.floor(exact + 0.5)
        is_whole = abs(exact - counts[i]) <= SLACK + RELATIVE_SLACK * exact
        misfits += not (is_whole & (values[i] >= 0) & (values[i] * rate < LARGEST_LOG))
    return misfits == 0


def short_mask(ignored: np.ndarray) -> np.ndarray:
    """Make the mask that `read_row` takes. It is empty when no gene is ignored."""
    return np.array(ignored if ignored.any() else [], bool)


@helper
def prefetch_row(block: Arrays, at: int) -> None:
    """Ask for the start of the next row. A sample's rows lie far apart, so the processor cannot foresee it."""
    data, indices, indptr = block
    for entry in range(indptr[at], indptr[at] + 128, 16):
        prefetch(data, entry)
        prefetch(indices, entry)


@helper
def read_row(block: Arrays, at: int, ignored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row's values, with zeros for the ignored genes, and its genes."""
    data, indices, indptr = block
    stored, genes = data[indptr[at] : indptr[at + 1]], indices[indptr[at] : indptr[at + 1]]
    if not len(ignored):
        return stored, genes
    values = np.empty(len(stored), stored.dtype)
    for i in range(len(values)):
        values[i] = 0 if ignored[genes[i]] else stored[i]
    return values, genes


@helper
def set_aside(row: np.ndarray, genes: np.ndarray, one: float, values: np.ndarray, their_genes: np.ndarray) -> int:
    """List the values other than `one` with their genes, and return their number.

    Most counts are one. The passes add a one for every stored value, and decode and correct only the others. Finding
    those through a bit mask is three times as fast as testing each value in turn.
    """
    n = 0
    for start in range(0, len(row), 64):
        part, mask = row[start : start + 64], np.uint64(0)
        for i in range(len(part)):
            mask |= np.uint64(part[i] != one) << np.uint64(i)
        while mask:
            at = np.uint64(start) + trailing_zeros(mask)  # type: ignore[call-arg]
            values[np.uint64(n)], their_genes[np.uint64(n)] = row[at], genes[at]
            mask &= mask - np.uint64(1)
            n += 1
    return n


@helper
def read_back(values: np.ndarray, n_stored: int, expected: Expected, counts: np.ndarray) -> tuple[float, float]:
    """Find the rate and the largest unit that make all values counts. The smallest positive value comes first.

    The unit is NaN if there is none. Unless all cells are scaled, a few even counts are not taken for a unit of two.
    """
    smallest, rates = values[0], expected.rates
    plain = unlog(smallest, rates[0])
    unscaled = not expected.all_scaled and plain > 0.5
    if unscaled and (n_stored < _ENOUGH_VALUES or plain < 1.5) and to_counts(values, rates[0], 1.0, counts):
        return rates[0], 1.0
    for multiple in range(1, _MOST_UNITS + 1 if expected.some_scaled else 1):
        for rate in rates:
            unit = unlog(smallest, rate) / multiple
            # A wrong guess fails on the first few values, which is cheap to see.
            if to_counts(values[:8], rate, unit, counts) and to_counts(values, rate, unit, counts):
                return rate, unit
    return rates[0], 1.0 if unscaled and to_counts(values, rates[0], 1.0, counts) else np.nan
