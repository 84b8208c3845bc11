"""The rules that look at every cell once it is read back: values can be multiples of a unit, and yet no counts.

Each gets the reading that was `found`, and what the first pass found in the `cells` that have any count.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._decode import RELATIVE_SLACK, SLACK
from .._encoding import Encoding
from .._molecules import PANEL_FEATURES, amplification, hold_reads
from ._evidence import Columns, Evidence, are_a_batch
from ._few_cells import MOST, TELLING_VALUES, are_even

_SELECTION_FEATURES, _SELECTION_DETECTED = 300, 25  # Fewer genes may be a choice, if a cell has fewer of them too.
_MANY_STEPS = 5  # Counts of molecules are mostly ones and twos. Rounded values have more steps than this on average.
_MANY_GENES = 50  # Among so many counts of molecules, some are small.
_LARGEST_LEAST_COUNT = 50  # Even a deep cell without zeros has some gene with fewer molecules.
_ROUNDED_SUMS = 1.15  # Rounding leaves the quartiles of normalised sums closer than this.
_LEAST_AMPLIFICATION = 3  # Uneven cells make UMIs look amplified up to about twofold.


def mixed_batches(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """More cells than a few strays do not read back."""
    n_strays = seen.reader.first_pass(found).strays.sum()
    if not are_a_batch(n_strays, seen.n_cells):
        return None
    return seen.ranked_as_given(
        f"{n_strays:,} of {seen.n_cells:,} cells do not read back as counts, as if batches were treated apart",
        suspicious=np.sum(cells["detected"] >= TELLING_VALUES) > (1 - MOST) * (seen.n_cells - n_strays),
    )


def only_zeros(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """No cell has a count."""
    return None if len(cells["total"]) else seen.ranked_as_given("all values are zero")


def too_few_values(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """Most cells seem scaled, but hold so few values that these could share a unit by chance."""
    detected = np.median(cells["detected"])
    if found.scaled != "all" or detected >= TELLING_VALUES:
        return None
    why_not = "most cells hold too few values to read their counts back"
    return seen.ranked_as_given(why_not, suspicious=detected < seen.n_genes / 2)


def one_step(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """The cells seem scaled, but share one unit that their values hold many times, as after rounding to decimals."""
    if found.scaled != "all" or not are_even(cells["unit"], 1 + SLACK) or cells["fractional"].mean() >= 0.5:
        return None
    if cells["total"].sum() <= _MANY_STEPS * cells["detected"].sum(dtype=float):
        return None
    return seen.ranked_as_given("all cells share one step between values, so they look rounded")


def panel(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """The features are too few for their sum to be a depth, and the call does not ask for matching all the same."""
    if seen.match_depth or not is_panel(seen.n_genes, seen.reader.first_pass(found).cells, seen.reader.recorded_totals):
        return None
    kind = "scaled counts" if found.scaled == "all" else "counts"
    return seen.ranked_as_given(f"the row sums of {seen.n_genes} features are no depth", kind=kind)


def vouched_for(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """The call asks for matching of values that are not scaled, so they need not look like counts."""
    return (reads(seen, found, cells) or found) if seen.match_depth and found.scaled != "all" else None


def binary(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """No count exceeds one, as in binary values or shares."""
    do_exceed = cells["total"].sum() > (1 + RELATIVE_SLACK) * cells["detected"].sum(dtype=float)
    return None if do_exceed else seen.ranked_as_given("the values are binary, or shares of one")


def no_ones(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """Some cells have zeros but no ones, as when they were scaled up and rounded, or most have no small count."""
    molecules = ~cells["like_reads"] & ~cells["fractional"]
    if molecules.mean() <= 0.5:
        return None
    unit, total, detected, smallest = (cells[name][molecules] for name in ("unit", "total", "detected", "smallest"))
    if np.median(smallest) > (1 if np.median(detected) < seen.n_genes / 2 else _LARGEST_LEAST_COUNT):
        return seen.ranked_as_given("most cells have no count of one, so the values look rounded")
    if are_even(total * unit, _ROUNDED_SUMS):  # Sums this even were probably made so, and less evidence will do.
        lacking = (np.rint(smallest * unit) > 1) & (detected < MOST * seen.n_genes)
    else:
        lacking = (smallest > 1) & (detected >= _MANY_GENES) & (detected < seen.n_genes / 2)
    if found.scaled == "all" or not are_a_batch(lacking.sum(), len(lacking)):
        return None
    why_not = "some cells have zeros but no ones, so the values look normalised and rounded"
    return seen.ranked_as_given(why_not, suspicious=True)


def reads(seen: Evidence, found: Encoding, cells: Columns) -> Encoding | None:
    """Some cells have many zeros and few small counts, and several counts for each molecule that they captured."""
    if not cells["like_reads"].any():
        return None
    counts = seen.reader.first_pass(found)
    reads_per_molecule = amplification(counts.cells, hold_reads(counts.cells, seen.n_genes), counts.tally)
    return replace(found, reads="some") if np.median(reads_per_molecule) >= _LEAST_AMPLIFICATION else None


def is_panel(n_features: int, cells: np.ndarray | None = None, full_depths: np.ndarray | None = None) -> bool:
    """Tell whether there are too few features for their sum to measure a cell's depth."""
    if cells is None or not PANEL_FEATURES <= n_features < _SELECTION_FEATURES:
        return n_features < PANEL_FEATURES
    cells = cells[cells["sample"] >= 0]
    is_excerpt = full_depths is not None and np.nanmedian(full_depths) > 2 * np.median(cells["total"])
    return bool(is_excerpt or np.median(cells["detected"]) < _SELECTION_DETECTED)
