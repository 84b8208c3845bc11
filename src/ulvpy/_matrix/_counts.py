"""Decide whether a matrix holds counts, and whether their row sums are a depth. Verify, never assume."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._threads import Threads
from ._base import Matrix
from ._blocks import Block
from ._decode import RATES
from ._tally import Tally, new_cells

_PROBE_CELLS = 256
_TELLING_VALUES = 5  # Fewer values in a cell can be multiples of one unit by chance.
_PANEL_FEATURES = 50
_SELECTION_FEATURES, _SELECTION_DETECTED = 300, 25


class NotCountsError(Exception):
    """The values cannot be compared at a common depth. `suspicious` says that the user should hear of it."""

    def __init__(self, reason: str, *, suspicious: bool = False) -> None:
        super().__init__(reason)
        self.suspicious = suspicious


@dataclass(frozen=True)
class Probe:
    """What a few cells show. It only orders the guesses: every cell is verified later."""

    rates: np.ndarray  # the most common first
    whole: bool  # no cell was scaled
    fitting: float  # the share of cells that read back as counts
    constant: np.ndarray  # genes with one non-zero value in every cell, which need not be a count
    rate: float | None  # the first of `rates`, if the cells leave no doubt of it


@dataclass(frozen=True)
class Counts:
    """A matrix that holds counts, with the results of the first pass."""

    cells: np.ndarray
    tally: np.ndarray
    constant: np.ndarray
    broken: np.ndarray  # genes with NaN or infinity
    scale: str


def probe(matrix: Matrix, used: np.ndarray, log_base: float | None) -> Probe:
    """Try to read back the first few cells that are in use."""
    start = int(np.argmax(used))
    stop = min(start + _PROBE_CELLS, len(used))
    rows = matrix.read(0, start, stop).to_sparse()[used[start:stop]]
    constant = _constant_genes(matrix, rows, used)
    block, samples = Block.of_sparse(rows), np.zeros(rows.shape[0], int)

    def attempt(rates: list[float], whole: bool) -> np.ndarray:
        job, cells = Tally((1, matrix.shape[1]), np.array(rates), whole, constant), new_cells(samples)
        job.add(job.start(), block, cells, Threads())
        return cells

    rates = list(dict.fromkeys([*RATES, *([np.log(log_base)] if log_base else [])]))
    for rate in rates:
        if _are_whole(rows.data[~constant[rows.indices]], rate):
            rates.sort(key=lambda other: other != rate)
            fitting = float(np.mean(attempt(rates, True)["unit"] > 0))
            return Probe(np.array(rates), True, fitting, constant, float(rate))
    cells = attempt(rates, False)
    fits = cells["unit"] > 0
    telling = fits & (cells["total"] > cells["detected"])
    rates.sort(key=lambda rate: -np.sum(cells["rate"][telling] == rate))
    # A cell of ones fits any rate, and values rounded to one step fit a rate of zero.
    is_sure = fits.all() and (cells["detected"][telling] >= _TELLING_VALUES).any() and not _share_a_unit(cells[telling])
    return Probe(np.array(rates), False, fits.mean(), constant, float(rates[0]) if is_sure else None)


def read_counts(
    matrix: Matrix, seen: Probe, samples: np.ndarray, sizes: np.ndarray | None, insist: bool, threads: Threads
) -> Counts:
    """Read back every cell, or raise NotCountsError."""
    if seen.fitting < 0.5:
        raise NotCountsError("the values are not counts, scaled counts or their log1p")
    broken = np.zeros(matrix.shape[1], bool)
    for _ in range(2):
        # A gene with NaN leaves every row sum, not just some. That takes a second pass.
        job = Tally((samples.max() + 1, matrix.shape[1]), seen.rates, seen.whole, seen.constant | broken)
        cells = new_cells(samples, sizes)
        tally = matrix.sum_rows(job, cells, threads, "Reading counts")
        found = np.isnan(tally["total"].sum(axis=0))
        broken |= found
        if not found.any():
            break
    used = cells[samples >= 0]
    _verify(used, matrix.shape[1], seen.whole, insist)
    scale = "counts" if seen.whole else "scaled counts"
    return Counts(cells, tally, seen.constant, broken, f"log1p of {scale}" if seen.rates[0] else scale)


def is_panel(n_features: int, cells: np.ndarray | None = None, full_depth: float | None = None) -> bool:
    """Tell whether there are too few features for their sum to measure a cell's depth."""
    if cells is None or not _PANEL_FEATURES <= n_features < _SELECTION_FEATURES:
        return n_features < _PANEL_FEATURES
    cells = cells[cells["sample"] >= 0]
    is_excerpt = full_depth is not None and full_depth > 2 * np.median(cells["total"])
    return bool(is_excerpt or np.median(cells["detected"]) < _SELECTION_DETECTED)


def _verify(cells: np.ndarray, n_genes: int, whole: bool, insist: bool) -> None:
    """Refuse values that only look like counts, such as rounded or binary ones."""
    failed = np.isnan(cells["unit"])
    if failed.any():
        raise NotCountsError(
            f"{failed.sum():,} of {len(cells):,} cells do not read back as counts, as if batches were treated apart",
            suspicious=np.sum(cells["detected"] >= _TELLING_VALUES) > 0.1 * np.sum(~failed),
        )
    cells = cells[cells["detected"] > 0]
    if not len(cells):
        raise NotCountsError("all values are zero")
    if whole and insist:
        return
    mean_count = cells["total"].sum() / cells["detected"].sum()
    detected, smallest = np.median(cells["detected"]), np.median(cells["smallest"])
    if mean_count == 1:
        raise NotCountsError("the values are binary")
    if smallest > (1 if detected < n_genes / 2 else 50):
        raise NotCountsError("most cells have no count of one, so the values look rounded")
    if whole:
        if _rounded_after_scaling(cells, n_genes):
            raise NotCountsError(
                "some cells have zeros but no ones, so the values look normalised and rounded", suspicious=True
            )
    elif detected < _TELLING_VALUES:
        raise NotCountsError(
            "most cells hold too few values to read their counts back", suspicious=detected < n_genes / 2
        )
    elif _share_a_unit(cells) and mean_count > 5:
        raise NotCountsError("all cells share one step between values, so they look rounded")


def _rounded_after_scaling(cells: np.ndarray, n_genes: int) -> bool:
    """Scaling a shallow cell up turns its ones into twos. True counts with many zeros always have ones."""
    low, high = np.quantile(cells["total"] * cells["unit"], [0.25, 0.75])
    if high < 1.15 * low:  # Sums this even were probably made so, and less evidence will do.
        lacking = (cells["smallest"] * cells["unit"] > 1.5) & (cells["detected"] < 0.9 * n_genes)
    else:
        lacking = (cells["smallest"] > 1) & (cells["detected"] >= 50) & (cells["detected"] < n_genes / 2)
    return bool(lacking.mean() > 0.02)


def _share_a_unit(cells: np.ndarray) -> bool:
    low, high = np.quantile(cells["unit"], [0.25, 0.75])
    return bool(high < low * 1.0001)


def _are_whole(values: np.ndarray, rate: float) -> bool:
    values = values[np.isfinite(values)].astype(float)
    if not rate:
        return bool(np.all(values == np.rint(values)))
    if np.max(values * rate, initial=0) > 25:
        return False
    plain = np.expm1(values * rate)
    return bool(np.allclose(plain, np.rint(plain), rtol=1e-5, atol=1e-5))


def _constant_genes(matrix: Matrix, rows: sparse.csr_matrix, used: np.ndarray) -> np.ndarray:
    full = np.flatnonzero(np.bincount(rows.indices, minlength=rows.shape[1]) == rows.shape[0])
    values = rows[:, full].toarray()
    constant = np.zeros(matrix.shape[1], bool)
    constant[full] = (values == values[0]).all(axis=0) & (values[0] != 0)
    candidates = constant.copy()

    def verify(columns: Block, first: int, _: Threads) -> list[int]:
        lines = columns.to_sparse()
        found = np.flatnonzero(candidates[first : first + len(columns)]).tolist()
        return [first + gene for gene in found if len(np.unique(lines[gene].toarray()[0, used])) > 1]

    if constant.any():
        for varying in matrix.map_genes(verify, candidates, Threads(), "Reading"):
            constant[varying] = False
    return constant
