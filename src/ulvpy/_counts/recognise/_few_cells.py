"""What a few cells show: whether their values are whole, whether their sums are even, and how they read back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._matrix import Block
from ..._utils.threads import Threads
from .._decode import LARGEST_LOG, RATES, RELATIVE_SLACK, SLACK
from .._encoding import Encoding
from .._fractions import CORRECTED, ENOUGH_NEAR, SMALL_COUNTS
from .._records import new_cells
from .._tally import Tally

TELLING_VALUES = 5  # Fewer values in a cell can be multiples of one unit by chance.
ENOUGH_VALUES = 20  # for a share of them to mean anything
MOST, NEARLY_ALL = 0.9, 0.95
_LARGEST_TELLING = 1000  # Any larger number is soon whole within rounding.
EVEN = 1.01  # Normalised sums differ by less than this, even after rounding.
_REPEATED_SUMS = 0.8  # of the cells share their sum with another, if each batch was normalised to its own.
# Offsets from a whole number. A count that was lowered a little lies between the first two, and none between the last.
EDGE = np.array([-0.15, 0.03, 0.21])
_CLEARER_EDGES = 0.05


@dataclass(frozen=True)
class FewCells:
    """Some rows of a matrix, without constant genes, NaN and infinity."""

    rows: sparse.csr_matrix
    positions: np.ndarray
    recorded_rate: float | None

    @property
    def largest(self) -> float:
        return float(self.rows.data.max(initial=0))

    @property
    def density(self) -> float:
        return float(self.rows.nnz / np.prod(self.rows.shape))

    @property
    def is_dense(self) -> bool:
        return self.density >= NEARLY_ALL

    @cached_property
    def share_negative(self) -> float:
        """The share of the cells that hold a negative value."""
        return float(np.mean(np.diff((self.rows < 0).indptr) > 0))

    @property
    def has_negative(self) -> bool:
        return self.share_negative >= 0.5

    @property
    def rates(self) -> list[float]:
        """The logarithms to try, from the likeliest. The first is 0, for none."""
        return list(dict.fromkeys([*RATES, self.recorded_rate or 0.0]))

    def linear(self, rate: float) -> sparse.csr_matrix:
        """The positive values, with a logarithm undone."""
        plain = self.rows.astype(float).maximum(0)
        return (plain * rate).expm1() if rate else plain

    @cached_property
    def even_rate(self) -> float | None:
        """The logarithm under which the cells add up to one total, if they were normalised."""
        return next((rate for rate in self._possible_rates if _have_even_sums(self.linear(rate))), None)

    @property
    def _possible_rates(self) -> list[float]:
        return [rate for rate in self.rates if self.largest * rate < LARGEST_LOG]

    @cached_property
    def rates_of_counts(self) -> list[float]:
        """The logarithms under which these could be fractional counts that were never normalised.

        Logged counts can pass for corrected ones with ones at 0.69. Only the true scale has edges at whole numbers.
        """
        if self.even_rate is not None or np.sum(self.rows.data > 0) < TELLING_VALUES * ENOUGH_VALUES:
            return []
        edges = {rate: _excess_below_whole(self.linear(rate).data) for rate in self._possible_rates}
        return [rate for rate, edge in edges.items() if edge > max(edges.values()) - _CLEARER_EDGES]

    @cached_property
    def whole_rate(self) -> float | None:
        """The logarithm under which most values are whole numbers, if there is one."""
        return next((rate for rate in self.rates if _are_mostly_whole(self.rows.data.astype(float), rate)), None)

    @cached_property
    def _trial(self) -> np.ndarray:
        """The first pass over just these cells."""
        cells = new_cells(np.zeros(len(self.positions), int))
        cells["unit"] = np.nan
        if not self.has_negative:  # Those are measurements, and there is no need to compile the pass.
            guess = Encoding(self.recorded_rate, "all") if self.whole_rate is None else Encoding(self.whole_rate)
            job = Tally(np.zeros(1, int), guess, np.zeros(self.rows.shape[1], bool))
            job.add(job.start(), Block.of_sparse(self.rows), cells, Threads())
        return cells

    @cached_property
    def fits(self) -> np.ndarray:
        """The cells that read back. One sparse cell says little of its fractions, so all are checked together.

        Square roots, for one, leave only its ones whole.
        """
        fits, fractional = self._trial["unit"] > 0, self._trial["fractional"]
        rows, cells = self.rows[fractional], self._trial[fractional]
        rates, units = (np.repeat(cells[name], np.diff(rows.indptr)) for name in ("rate", "unit"))
        counts = np.where(rates > 0, np.expm1(np.minimum(rows.data * rates, LARGEST_LOG)), rows.data) / units
        small = counts[(counts > 1 + CORRECTED) & (counts < SMALL_COUNTS)]
        are_refuted = len(small) >= ENOUGH_VALUES and np.mean(np.abs(small - np.rint(small)) < CORRECTED) <= 0.5
        return fits & ~(fractional & are_refuted)

    @property
    def mostly_fit(self) -> bool:
        return bool(self.fits.mean() >= 0.5)

    @property
    def _telling(self) -> np.ndarray:
        """The cells that show their logarithm. One that holds only ones fits any."""
        return self._trial[self.fits & (self._trial["total"] > self._trial["detected"])]

    @property
    def encoding(self) -> Encoding:
        """How most of the cells that read back are stored."""
        if self.whole_rate is not None:
            return Encoding(self.whole_rate)
        return Encoding(max(self.rates, key=lambda rate: np.sum(self._telling["rate"] == rate)), scaled="all")

    @property
    def is_sure(self) -> bool:
        """Whether that leaves no doubt of the logarithm. Values that were rounded to one step seem to have none."""
        if self.whole_rate is not None:
            return True
        cells = self._telling
        has_evidence = self.fits.mean() > MOST and (cells["detected"] >= TELLING_VALUES).any()
        return bool(has_evidence and not are_even(cells["unit"], 1 + SLACK))

    @property
    def are_alike(self) -> bool:
        """Whether nearly all hold whole counts that are stored in one way, or nearly all have negative values."""
        cells, found = self._trial, self.encoding
        agree = ~cells["fractional"] & (cells["rate"] == found.rate) & ((cells["unit"] == 1) != (found.scaled == "all"))
        return self.share_negative > NEARLY_ALL or bool(self.is_sure and np.mean(self.fits & agree) > NEARLY_ALL)


def are_even(numbers: np.ndarray, ratio: float) -> bool:
    """Whether the quartiles differ by less than a ratio."""
    low, high = np.quantile(numbers, [0.25, 0.75])
    return bool(high < ratio * low)


def are_whole(values: np.ndarray, slack: float = SLACK) -> np.ndarray:
    """Which values are whole numbers other than zero, but for rounding."""
    return (np.abs(values - np.rint(values)) <= slack + RELATIVE_SLACK * values) & (np.rint(values) != 0)


def are_telling(values: np.ndarray) -> np.ndarray:
    """Which values would not be whole by chance. A one stays whole under a square root, or under log2."""
    return (values > 1 + CORRECTED) & (values < _LARGEST_TELLING)


def _are_mostly_whole(values: np.ndarray, rate: float) -> bool:
    plain = np.expm1(np.minimum(values * rate, LARGEST_LOG)) if rate else values
    whole = are_whole(plain, RELATIVE_SLACK) if rate else values == np.rint(values)
    if whole.all():
        return bool(not rate or (plain.min() < _LARGEST_TELLING and values.max() * rate < LARGEST_LOG))
    telling = are_telling(plain)
    if rate:  # A whole power of 2 or 10 is whole too.
        telling &= values != np.rint(values)
    return bool(telling.any() and min(whole[telling].mean(), whole.mean()) > ENOUGH_NEAR)


def _have_even_sums(rows: sparse.csr_matrix) -> bool:
    """Whether the cells were normalised to one total, or to one for each batch."""
    sums = np.sort(rows @ np.ones(rows.shape[1]))
    # The sums of whole numbers repeat by chance, and so do those of a single gene.
    n_repeats = np.sum(np.diff(sums) < RELATIVE_SLACK * sums[1:]) if 2 * are_whole(rows.data).sum() < rows.nnz else 0
    return rows.shape[1] > 1 and bool(are_even(sums, EVEN) or n_repeats > _REPEATED_SUMS * len(sums))


def _excess_below_whole(values: np.ndarray) -> float:
    """How many more values lie at or just below a small whole number than just above it.

    Ones stay ones under log2, so twos and threes count apart, as a share of the values above one.
    """
    counts = np.histogram(values, np.add.outer([1, 2, 3], EDGE).ravel())[0]
    ones, twos, threes = counts[0::3] - counts[1::3]
    return float(ones / (len(values) + 1) + (twos + threes) / (np.sum(values > 1 + EDGE[1]) + ENOUGH_VALUES))
