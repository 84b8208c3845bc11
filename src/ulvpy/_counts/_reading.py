"""Decide whether a matrix holds counts, and whether their row sums are a depth. Verify, never assume."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._matrix import Matrix
from .._utils import scratch
from .._utils.threads import Threads
from ._evidence import find_fractions
from ._molecules import convert_reads, hold_reads
from ._probe import PANEL_FEATURES, TELLING_VALUES, Probe, share_a_unit, typical_rows
from ._records import new_cells
from ._tally import Tally

_SELECTION_FEATURES, _SELECTION_DETECTED = 300, 25
_ENOUGH_CELLS = 200_000  # for the medians and shares that describe a matrix
_STRAY_SHARE, _STRAY_CELLS = 0.02, 2  # So many cells that do not read back are left out. More are a batch.


class NotCountsError(Exception):
    """The values cannot be compared at a common depth. `suspicious` says that the user should hear of it."""

    def __init__(self, reason: str, *, suspicious: bool = False) -> None:
        super().__init__(reason)
        self.suspicious = suspicious


@dataclass(frozen=True)
class ReadingOptions:
    """What is known of the cells beforehand. Arrays have a number for each cell."""

    sizes: np.ndarray | None = None  # the user's size factors
    weights: np.ndarray | None = None
    recorded_totals: np.ndarray | None = None  # from quality control
    insist: bool = False  # take whole numbers for counts, even if they look rounded
    whole_only: bool = False  # read no fractions and convert no reads, as release 0.1.0 did


@dataclass(frozen=True)
class Counts:
    """A matrix that holds counts, with the results of the first pass."""

    cells: np.ndarray  # a CELL record for each
    tally: np.ndarray  # samples × genes TALLY records
    constant: np.ndarray  # genes
    broken: np.ndarray  # genes with NaN or infinity
    with_reads: list[int]  # the samples in which some cell holds reads
    description: str


def read_counts(matrix: Matrix, seen: Probe, samples: np.ndarray, options: ReadingOptions, threads: Threads) -> Counts:
    """Read back every cell that has a sample, or raise NotCountsError. A few stray cells keep a unit of NaN."""
    used = samples >= 0
    job = Tally(np.arange(samples.max() + 1), matrix.shape[1], seen.rates, seen.unscaled, seen.constant)
    job = replace(job, whole_only=options.whole_only)
    totals = None
    if seen.fits.mean() < 0.5:  # Only the misfits are judged, so that a batch of counts cannot vouch for another.
        job, totals = _expecting_fractions(job, seen.rows[~seen.fits], seen.positions[~seen.fits], options)
        if np.isnan(job.fraction_rate):
            raise NotCountsError("the values are not counts, scaled counts or their log1p")
    cells, tally, broken = _first_pass(matrix, job, samples, totals, options, threads)
    failed = used & np.isnan(cells["unit"])
    if _too_many(failed, used) and np.isnan(job.fraction_rate):
        job, totals = _expecting_fractions(job, *typical_rows(matrix, failed), options)
        if not np.isnan(job.fraction_rate):
            cells, tally, broken = _first_pass(matrix, job, samples, totals, options, threads)
            failed = used & np.isnan(cells["unit"])
    if _too_many(failed, used):
        raise NotCountsError(
            f"{failed.sum():,} of {used.sum():,} cells do not read back as counts, as if batches were treated apart",
            suspicious=np.sum(cells["detected"] >= TELLING_VALUES) > 0.1 * np.sum(used & ~failed),
        )

    filled = used & (cells["detected"] > 0)
    if not filled.any():
        raise NotCountsError("all values are zero")
    unscaled = seen.unscaled or (totals is None and not np.isnan(job.fraction_rate))
    are_reads = hold_reads(cells, matrix.shape[1]) & (not options.whole_only)
    typical = np.flatnonzero(filled)
    if len(typical) > _ENOUGH_CELLS:  # A stride through the rows could follow a pattern in their order.
        typical = typical[np.argsort(cells["total"][typical])][:: len(typical) // _ENOUGH_CELLS + 1]
    _refuse_lookalikes(cells.take(typical), are_reads[typical], matrix.shape[1], unscaled, options.insist)
    if are_reads.any():
        convert_reads(cells, are_reads, tally)
    rate = job.rates[0] if np.isnan(job.fraction_rate) else job.fraction_rate
    with_reads = np.unique(samples[cells["amplification"] > 0]).tolist()
    return Counts(cells, tally, seen.constant, broken, with_reads, _describe(cells.take(typical), rate, unscaled))


def is_panel(n_features: int, cells: np.ndarray | None = None, full_depths: np.ndarray | None = None) -> bool:
    """Tell whether there are too few features for their sum to measure a cell's depth."""
    if cells is None or not PANEL_FEATURES <= n_features < _SELECTION_FEATURES:
        return n_features < PANEL_FEATURES
    cells = cells[cells["sample"] >= 0]
    is_excerpt = full_depths is not None and np.nanmedian(full_depths) > 2 * np.median(cells["total"])
    return bool(is_excerpt or np.median(cells["detected"]) < _SELECTION_DETECTED)


def _too_many(failed: np.ndarray, used: np.ndarray) -> bool:
    return bool(failed.sum() > max(_STRAY_SHARE * used.sum(), _STRAY_CELLS))


def _expecting_fractions(
    job: Tally, rows: np.ndarray, positions: np.ndarray, options: ReadingOptions
) -> tuple[Tally, np.ndarray | None]:
    """If these cells hold fractional counts, a pass that takes them as such, and any totals to scale them to."""
    totals = options.recorded_totals
    found = (
        None if options.whole_only else find_fractions(rows, job.rates, None if totals is None else totals[positions])
    )
    if found is None:
        return job, None
    rate, was_normalised = found
    return replace(job, fraction_rate=rate), totals if was_normalised else None


def _first_pass(
    matrix: Matrix,
    job: Tally,
    samples: np.ndarray,
    totals: np.ndarray | None,
    options: ReadingOptions,
    threads: Threads,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells' records, the tally, and the genes with NaN or infinity."""
    broken = np.zeros(matrix.shape[1], bool)
    while True:
        cells = new_cells(samples, options.sizes, options.weights)
        cells["total"] = 0 if totals is None else totals
        tally = matrix.sum_rows(replace(job, ignored=job.ignored | broken), cells, threads, "Reading counts")
        found = np.isnan(sum(rows["total"].sum(axis=0) for rows in scratch.in_pieces(tally)))
        if not (found & ~broken).any():
            return cells, tally, broken
        broken |= found  # A gene with NaN leaves every row sum, not just some. That takes a second pass.


def _refuse_lookalikes(cells: np.ndarray, are_reads: np.ndarray, n_genes: int, unscaled: bool, insist: bool) -> None:
    """Refuse values that only look like counts, such as rounded or binary ones."""
    if unscaled and insist:
        return
    mean_count = cells["total"].sum() / cells["detected"].sum(dtype=float)
    detected = np.median(cells["detected"])
    if mean_count == 1 and not cells["fractional"].any():
        raise NotCountsError("the values are binary")
    if not unscaled and detected < TELLING_VALUES:
        raise NotCountsError(
            "most cells hold too few values to read their counts back", suspicious=detected < n_genes / 2
        )
    if not unscaled and share_a_unit(cells) and mean_count > 5 and cells["fractional"].mean() < 0.5:
        raise NotCountsError("all cells share one step between values, so they look rounded")
    molecules = cells.compress(~are_reads & ~cells["fractional"])
    if 2 * len(molecules) <= len(cells):
        return
    if np.median(molecules["smallest"]) > (1 if detected < n_genes / 2 else 50):
        raise NotCountsError("most cells have no count of one, so the values look rounded")
    if unscaled and _rounded_after_scaling(molecules, n_genes):
        raise NotCountsError(
            "some cells have zeros but no ones, so the values look normalised and rounded", suspicious=True
        )


def _rounded_after_scaling(cells: np.ndarray, n_genes: int) -> bool:
    """Scaling a shallow cell up turns its ones into twos. True counts with many zeros always have ones."""
    low, high = np.quantile(cells["total"] * cells["unit"], [0.25, 0.75])
    if high < 1.15 * low:  # Sums this even were probably made so, and less evidence will do.
        lacking = (cells["smallest"] * cells["unit"] > 1.5) & (cells["detected"] < 0.9 * n_genes)
    else:
        lacking = (cells["smallest"] > 1) & (cells["detected"] >= 50) & (cells["detected"] < n_genes / 2)
    return bool(lacking.sum() > max(_STRAY_SHARE * len(cells), _STRAY_CELLS))


def _describe(cells: np.ndarray, rate: float, unscaled: bool) -> str:
    are_reads = cells["amplification"] > 0
    kinds = {
        "counts": ~are_reads & ~cells["fractional"],
        "fractional counts": ~are_reads & cells["fractional"],
        "reads": are_reads & ~cells["fractional"],
        "fractional reads": are_reads & cells["fractional"],
    }
    present = [kind for kind, members in kinds.items() if members.mean() > _STRAY_SHARE]
    description = " and ".join(kind for kind in present if f"fractional {kind}" not in present)
    if not unscaled and np.mean(np.abs(cells["unit"] - 1) < 0.01) < 0.9:
        description = f"scaled {description}"
    return f"log1p of {description}" if rate else description
