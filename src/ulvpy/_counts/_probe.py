"""Look at a few cells to see what the values are. Whole counts are verified on every cell later.

The order of the rows must not decide. So cells that were chosen by their position count only if they are so much
alike that any others would show the same. Otherwise the cells are chosen by their values, which takes a pass.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._matrix import Block, Matrix
from .._utils.threads import Threads
from ._decode import LARGEST_LOG, RATES
from ._records import new_cells
from ._tally import Tally

TELLING_VALUES = 5  # Fewer values in a cell can be multiples of one unit by chance.
PANEL_FEATURES = 50  # With fewer, the matrix is a panel, and no transcriptome.
_PROBE_CELLS = 256
_NEARLY_ALL = 0.95
_LARGEST_PLAUSIBLE_LOG = 21  # log2 of two million


@dataclass(frozen=True)
class Probe:
    """What a few cells show."""

    rows: sparse.csr_matrix  # their values, without the genes that are constant
    positions: np.ndarray  # of those cells
    constant: np.ndarray  # genes with one non-zero value in every cell, which need not be a count
    rates: np.ndarray  # the logarithms to try, from the likeliest
    unscaled: bool  # most values are whole numbers, or the log1p of those
    fits: np.ndarray  # the cells that read back as counts
    rate: float | None  # the first of `rates`, if the cells leave no doubt of it
    are_alike: bool  # nearly all hold whole counts on one kind of scale, or nearly all have negative values

    @property
    def has_negative(self) -> bool:
        return bool(np.mean(self.rows.data < 0) > 0.001) if self.rows.nnz else False

    def is_normalised(self) -> bool:
        """Whether the cells add up to one total, perhaps before a logarithm."""
        return self.rows.nnz < 0.95 * np.prod(self.rows.shape) and self.has_even_sums()

    def has_even_sums(self) -> bool:
        """The same, even if the matrix is as dense as one of measurements."""
        return any(map(has_even_sums, linear_scales(self.rows, self.rates).values()))

    def logarithm(self, recorded_base: float | None) -> float | None:
        """The rate that takes values that are no counts back to a linear scale, or None if that cannot be told.

        scanpy's record of a logarithm may be about another matrix, so it only counts where the values agree with it.
        """
        if self.rate is not None:
            return self.rate
        values = self.rows.data[np.isfinite(self.rows.data)]
        if values.max(initial=0) > _LARGEST_PLAUSIBLE_LOG:
            return 0.0
        for rate in self.rates if self.rows.shape[1] > 1 else ():
            if has_even_sums(unlogged(self.rows, rate)):
                return float(rate)
        if recorded_base is not None:
            return float(np.log(recorded_base))
        is_dense_panel = self.rows.shape[1] < PANEL_FEATURES and len(values) > 0.9 * np.prod(self.rows.shape)
        return 0.0 if is_dense_panel else None


def probe(matrix: Matrix, used: np.ndarray, log_base: float | None) -> Probe:
    """Try to read back a few of the cells that are in use."""
    positions = _spread_runs(np.flatnonzero(used), matrix.cheap_reads)
    rows = matrix.take(positions)
    constant = _constant_genes(matrix, rows, used)
    seen = _read_back(rows, positions, constant, log_base)
    if seen.are_alike or len(positions) == used.sum():
        return seen
    return _read_back(*typical_rows(matrix, used), constant, log_base)


def typical_rows(matrix: Matrix, wanted: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
    """A few of the wanted cells, which are the same in any order of rows and genes, and their positions."""
    positions = np.flatnonzero(wanted)
    if len(positions) > _PROBE_CELLS:
        by_hash = positions[np.argsort(matrix.row_hashes[positions])]
        positions = np.sort(by_hash[np.arange(_PROBE_CELLS) * len(positions) // _PROBE_CELLS])
    return matrix.take(positions), positions


def _spread_runs(positions: np.ndarray, n_runs: int) -> np.ndarray:
    """A few of the positions, in runs that are spread from the first to the last."""
    if len(positions) <= _PROBE_CELLS:
        return positions
    length = _PROBE_CELLS // n_runs
    starts = np.linspace(0, len(positions) - length, n_runs).astype(int)
    return positions[np.add.outer(starts, np.arange(length)).ravel()]


def _read_back(rows: sparse.csr_matrix, positions: np.ndarray, constant: np.ndarray, log_base: float | None) -> Probe:
    rows.data[constant[rows.indices]] = 0
    rows.eliminate_zeros()
    rates = list(dict.fromkeys([*RATES, *([np.log(log_base)] if log_base else [])]))
    whole_rate = next((rate for rate in rates if _are_mostly_whole(rows, rate)), None)
    if whole_rate is not None:
        rates.sort(key=lambda rate: rate != whole_rate)

    cells = new_cells(np.zeros(rows.shape[0], int))
    job = Tally(np.zeros(1, int), rows.shape[1], np.array(rates), whole_rate is not None, constant)
    has_negative = np.diff((rows < 0).indptr) > 0
    cells["unit"] = np.nan
    if has_negative.mean() < 0.5:  # Otherwise they are measurements, and there is no need to compile the pass.
        job.add(job.start(), Block.of_sparse(rows), cells, Threads())
    fits = cells["unit"] > 0
    if not _fractions_are_mostly_whole(rows, cells):
        fits &= ~cells["fractional"]
    unscaled = is_sure = whole_rate is not None
    if not unscaled:
        # A cell of ones fits any rate, and values rounded to one step fit a rate of zero.
        telling = cells[fits & (cells["total"] > cells["detected"])]
        rates.sort(key=lambda rate: -np.sum(telling["rate"] == rate))
        has_evidence = bool(fits.mean() > 0.9 and (telling["detected"] >= TELLING_VALUES).any())
        is_sure = has_evidence and not share_a_unit(telling)
    agree = fits & ~cells["fractional"] & (cells["rate"] == rates[0]) & ((cells["unit"] == 1) == unscaled)
    are_alike = np.mean(has_negative if has_negative.any() else agree & is_sure) > _NEARLY_ALL
    rate = float(rates[0]) if is_sure else None
    return Probe(rows, positions, constant, np.array(rates), unscaled, fits, rate, bool(are_alike))


def unlogged(rows: sparse.csr_matrix, rate: float) -> sparse.csr_matrix:
    """The positive, finite values of some cells on a linear scale."""
    values = np.nan_to_num(rows.data.astype(float), posinf=0).clip(min=0)
    if rate:
        values = np.expm1(np.minimum(values * rate, 2 * LARGEST_LOG))
    plain = sparse.csr_matrix((values, rows.indices, rows.indptr), rows.shape, copy=True)
    plain.eliminate_zeros()
    return plain


def linear_scales(rows: sparse.csr_matrix, rates: np.ndarray) -> dict[float, sparse.csr_matrix]:
    """The values under each rate that they could be logarithms of. Overflow would give all cells the same sum."""
    largest = rows.data[np.isfinite(rows.data)].max(initial=0)
    return {float(rate): unlogged(rows, rate) for rate in sorted(rates) if largest * rate < LARGEST_LOG}


def has_even_sums(rows: sparse.csr_matrix) -> bool:
    """Whether the cells were normalised to one total, or to one for each batch."""
    sums = np.sort(rows @ np.ones(rows.shape[1]))
    low, high = np.quantile(sums, [0.25, 0.75])
    repeated = np.sum(np.diff(sums) < 1e-5 * sums[1:]) > 0.8 * len(sums)
    # The sums of whole numbers repeat by chance.
    return bool(high < 1.01 * low or (repeated and np.mean(np.abs(rows.data - np.rint(rows.data)) > 1e-3) > 0.5))


def share_a_unit(cells: np.ndarray) -> bool:
    """Whether most cells read back with one and the same unit."""
    low, high = np.quantile(cells["unit"], [0.25, 0.75])
    return bool(high < low * 1.0001)


def _are_mostly_whole(rows: sparse.csr_matrix, rate: float) -> bool:
    values = rows.data[np.isfinite(rows.data)].astype(float)
    if not len(values):
        return True
    plain = np.expm1(np.minimum(values * rate, LARGEST_LOG)) if rate else values
    is_whole = np.abs(plain - np.rint(plain)) <= (1e-5 + 1e-5 * plain if rate else 0)
    if is_whole.all():
        return bool(np.max(values * rate) < LARGEST_LOG)
    # The square root of a one is whole too, and so is any large number within rounding.
    telling = (plain > 1.01) & (plain < 1000)
    if rate:  # So is a whole power of 2 or 10.
        telling &= values != np.rint(values)
    return bool(telling.any() and is_whole[telling].mean() > 0.6 and is_whole.mean() > 0.6)


def _fractions_are_mostly_whole(rows: sparse.csr_matrix, cells: np.ndarray) -> bool:
    """Check on all cells together what a sparse one cannot show: square roots, for one, leave only its ones whole."""
    rows, cells = rows[cells["fractional"]], cells[cells["fractional"]]
    rates, units = (np.repeat(cells[name], np.diff(rows.indptr)) for name in ("rate", "unit"))
    counts = np.where(rates > 0, np.expm1(np.minimum(rows.data * rates, LARGEST_LOG)), rows.data) / units
    small = counts[(counts > 1.05) & (counts < 6.5)]
    return len(small) < 20 or bool(np.mean(np.abs(small - np.rint(small)) < 0.04) > 0.5)


def _constant_genes(matrix: Matrix, rows: sparse.csr_matrix, used: np.ndarray) -> np.ndarray:
    full = np.flatnonzero(np.bincount(rows.indices, minlength=rows.shape[1]) == rows.shape[0])
    values = rows[:, full].toarray()
    constant = np.zeros(matrix.shape[1], bool)
    constant[full] = (values == values[0]).all(axis=0) & (values[0] != 0)
    candidates = constant.copy()

    def find_varying(columns: Block, first: int, _: Threads) -> list[int]:
        lines = columns.to_sparse()
        found = np.flatnonzero(candidates[first : first + len(columns)]).tolist()
        return [first + gene for gene in found if len(np.unique(lines[gene].toarray()[0, used])) > 1]

    if constant.any():
        for varying in matrix.map_genes(find_varying, candidates, Threads(), "Reading"):
            constant[varying] = False
    return constant
