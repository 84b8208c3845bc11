"""Tell fractional counts from measurements, where the values are not whole numbers in any unit.

Each rule names something that counts have, and that scaled, normalised, imputed or cytometry values lack.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ._probe import PANEL_FEATURES, has_even_sums, linear_scales

_READ_FEATURES = 200  # Imaging and cytometry panels have zeros and long tails too, but fewer features.
_CLEARER_EDGES = 0.05


def find_fractions(
    rows: sparse.csr_matrix, rates: np.ndarray, recorded_totals: np.ndarray | None
) -> tuple[float, bool] | None:
    """The rate under which some cells hold fractional counts, and whether they must be scaled back to their totals."""
    if np.mean(rows.data < 0) > 0.001:
        return None
    linear = linear_scales(rows, rates)
    for rate, plain in linear.items():
        if not has_even_sums(plain):
            continue
        if recorded_totals is None:
            return None
        sums = plain @ np.ones(plain.shape[1])
        restored = sparse.csr_matrix(sparse.diags(recorded_totals / np.where(sums > 0, sums, 1)) @ plain)
        return (rate, True) if _are_counts(restored, is_as_stored=False) else None
    # Logged counts can pass for corrected ones, whose ones lie at 0.69. Only the true scale has edges at whole numbers.
    edges = {rate: _excess_below_whole(plain.data) for rate, plain in linear.items()}
    for rate, plain in linear.items():
        if edges[rate] > max(edges.values()) - _CLEARER_EDGES and _are_counts(plain, is_as_stored=rate == 0):
            return rate, False
    return None


def _are_counts(rows: sparse.csr_matrix, is_as_stored: bool) -> bool:
    values = rows.data
    if len(values) < 100:
        return False
    telling = values[(values > 1.01) & (values < 1000)]
    if is_as_stored and len(telling) >= 20 and np.mean(np.abs(telling - np.rint(telling)) < 1e-3) > 0.3:
        return True  # Estimates of multimapping reads leave many counts whole.
    is_sparse = len(values) < 0.95 * np.prod(rows.shape)
    if rows.shape[1] < PANEL_FEATURES or not is_sparse:
        return False
    if is_as_stored and _are_reads(rows):
        return True
    fractions = values[np.abs(values - np.rint(values)) > 1e-3]
    if len(np.unique(fractions)) < 0.3 * len(fractions):
        return False  # A transformation of whole counts, by gene or by cell, repeats its values.
    has_untouched_ones = np.mean(np.abs(values - 1) < 1e-5) > 0.2 and len(telling) > 0.02 * len(values)
    return bool(has_untouched_ones or (_common_genes_are_higher(rows) and _are_corrected_molecules(rows)))


def _excess_below_whole(values: np.ndarray) -> float:
    """How many more values lie at or just below a small whole number than just above it.

    Ones stay ones under log2, so twos and threes count apart, as a share of the values above one.
    """
    counts = np.histogram(values, np.add.outer([1, 2, 3], [-0.15, 0.03, 0.21]).ravel())[0]
    ones, twos, threes = counts[0::3] - counts[1::3]
    return float(ones / (len(values) + 1) + (twos + threes) / (np.sum(values > 1.03) + 20))


def _are_corrected_molecules(rows: sparse.csr_matrix) -> bool:
    """Corrections only lower a count. So the many ones end sharply at one, however deep the cell is."""
    values = rows.data
    just_below, just_above = np.sum((values > 0.85) & (values <= 1.03)), np.sum((values > 1.03) & (values <= 1.21))
    detected = np.diff(rows.indptr)
    cells = np.flatnonzero(detected >= 10)
    if len(cells) < 5:
        return False
    low_values = np.array([np.quantile(rows[cell].data, 0.25) for cell in cells])
    # Normalising makes a one the smaller, the deeper its cell.
    slope = np.polyfit(np.log(detected[cells]) + np.arange(len(cells)) * 1e-9, np.log(low_values), 1)[0]
    rare = np.bincount(rows.indices, minlength=rows.shape[1])[rows.indices] <= 0.1 * rows.shape[0]
    rare_are_ones = rare.sum() >= 100 and np.mean(values[rare] <= 1.03) > 0.8 and np.median(values[rare]) > 0.55
    return bool(slope > -0.15 and (just_below > 3 * just_above + 0.02 * len(values) or rare_are_ones))


def _are_reads(rows: sparse.csr_matrix) -> bool:
    """Reads are large, and span orders of magnitude, and have far more zeros than ones."""
    median, top = np.quantile(rows.data, [0.5, 0.99])
    n_zeros, n_ones = np.prod(rows.shape) - rows.nnz, np.sum(np.abs(rows.data - 1) < 0.5)
    if rows.shape[1] < _READ_FEATURES or n_zeros < 3 * n_ones or median < 3 or top < max(30, 5 * median):
        return False
    # Rare genes that were scaled to unit variance are large too, but about the same in every cell that has them.
    logs, detected = np.log(rows.data), np.bincount(rows.indices)
    means = np.bincount(rows.indices, logs) / detected.clip(min=1)
    return bool(np.sum((logs - means[rows.indices]) ** 2) > 0.6**2 * np.sum((detected - 1).clip(min=0)))


def _common_genes_are_higher(rows: sparse.csr_matrix) -> bool:
    """In counts, a gene that more cells detect is also higher in those cells. Scaling by gene reverses that."""
    detected = np.bincount(rows.indices, minlength=rows.shape[1])
    seen = detected > 0
    means = np.bincount(rows.indices, rows.data, rows.shape[1])[seen] / detected[seen]
    common = detected[seen] >= np.quantile(detected[seen], 0.9)
    return bool(not common.all() and np.median(means[common]) > 1.05 * np.median(means[~common]))
