"""The rules that tell how the values are stored.

Whole counts show themselves cell by cell. The rules for fractional counts look at the cells that do not, and each
names something that counts have, and that scaled, normalised, imputed or cytometry values lack.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._encoding import AS_THEY_ARE, Encoding
from .._molecules import PANEL_FEATURES
from ._evidence import STRAY_SHARE, Evidence
from ._few_cells import EDGE, ENOUGH_VALUES, TELLING_VALUES, FewCells, are_telling, are_whole

_MANY = 0.3  # of the values. Chance makes only a few in a thousand whole, or equal to another.
_FAR_MORE = 3  # times
_READ_FEATURES = 200  # Imaging and cytometry panels have zeros and long tails too, but fewer features.
_LEAST_READS = (3, 30)  # The median and the top percent of reads reach these.
_READ_SPREAD = 0.6  # The log of a gene's reads varies more than this between the cells that have it.
_NORMALISED_SLOPE = -0.15  # Normalising lowers a cell's ones faster than this power of the genes that it detects.
_RARE, _RARE_ONES = 0.1, 0.8  # Of the counts of genes that so few cells have, this share are ones.
_LOWEST_ONE = 0.55  # A correction leaves more than this of the typical one. Imputation leaves less.


def not_wanted(seen: Evidence) -> Encoding | None:
    """The call has `match_depth=False`."""
    return seen.ranked_as_given("match_depth=False") if seen.match_depth is False else None


def declared(seen: Evidence) -> Encoding | None:
    """The call has `values=`, so the numbers are taken as they are."""
    return replace(AS_THEY_ARE, reads="all" if seen.declared == "reads" else "none") if seen.declared else None


def normalised_fractions(seen: Evidence) -> Encoding | None:
    """The cells add up to one total, and hold corrected counts once they are scaled back to their recorded totals."""
    cells, totals = seen.misfits, seen.reader.recorded_totals
    if cells is None or totals is None or cells.even_rate is None:
        return None
    plain = cells.linear(cells.even_rate)
    sums = plain @ np.ones(seen.n_genes)
    restored = sparse.csr_matrix(sparse.diags(totals[cells.positions] / np.where(sums > 0, sums, 1)) @ plain)
    return Encoding(cells.even_rate, scaled="all", fractional="all") if _are_corrected(cells, restored) else None


def partly_whole(seen: Evidence) -> Encoding | None:
    """Many of the values above one are whole, as estimates of reads that map to several genes leave them."""
    if seen.misfits is None or not seen.misfits.rates_of_counts:
        return None
    telling = seen.misfits.rows.data[are_telling(seen.misfits.rows.data)]
    return Encoding(fractional="all") if len(telling) >= ENOUGH_VALUES and are_whole(telling).mean() > _MANY else None


def estimated_reads(seen: Evidence) -> Encoding | None:
    """The values are large and vary widely within each gene, and there are far more zeros than ones."""
    cells = seen.misfits
    if cells is None or not cells.rates_of_counts or cells.is_dense or seen.n_genes < _READ_FEATURES:
        return None
    rows = cells.linear(0)
    n_zeros, n_ones = np.prod(rows.shape) - rows.nnz, np.sum(np.rint(rows.data) == 1)
    if n_zeros < _FAR_MORE * n_ones or np.any(np.quantile(rows.data, [0.5, 0.99]) < _LEAST_READS):
        return None
    # Rare genes that were scaled to unit variance are large too, but about the same in every cell that has them.
    logs, detected = np.log(rows.data), np.bincount(rows.indices)
    means = np.bincount(rows.indices, logs) / detected.clip(min=1)
    do_vary = np.sum((logs - means[rows.indices]) ** 2) > _READ_SPREAD**2 * np.sum((detected - 1).clip(min=0))
    return Encoding(fractional="all") if do_vary else None


def corrected_counts(seen: Evidence) -> Encoding | None:
    """The many small values end sharply at one however deep the cell is, as when ambient RNA was taken off counts."""
    cells = seen.misfits
    rates = [rate for rate in cells.rates_of_counts if _are_corrected(cells, cells.linear(rate))] if cells else []
    return Encoding(min(rates), fractional="all") if rates else None


def measurements(seen: Evidence) -> Encoding | None:
    """Most cells hold negative values, or values that are no multiples of any unit."""
    why_not = "the values are not counts, scaled counts or their log1p"
    return None if seen.few.mostly_fit else seen.ranked_as_given(why_not)


def whole_counts(seen: Evidence) -> Encoding:
    """Each cell's values are multiples of one, or of a unit of its own as after normalising, or the log1p of those."""
    return seen.few.encoding


def _are_corrected(cells: FewCells, rows: sparse.csr_matrix) -> bool:
    values = rows.data
    # Shares and scores from 0 to 1 end at one too, but counts go on.
    if rows.shape[1] < PANEL_FEATURES or cells.is_dense or are_telling(values).sum() <= STRAY_SHARE * len(values):
        return False
    fractions = values[~are_whole(values)]
    do_repeat = len(np.unique(fractions)) < _MANY * len(fractions)  # as after any transformation of whole counts
    return not do_repeat and _end_at_one(rows) and _ones_ignore_depth(rows)


def _end_at_one(rows: sparse.csr_matrix) -> bool:
    """Corrections only lower a count. So few values lie just above one, and a rare gene hardly ever exceeds it."""
    just_below, just_above = np.histogram(rows.data, 1 + EDGE)[0]
    rare = rows.data[np.bincount(rows.indices)[rows.indices] <= _RARE * rows.shape[0]]
    are_ones = (
        len(rare) >= ENOUGH_VALUES and np.mean(rare <= 1 + EDGE[1]) > _RARE_ONES and np.median(rare) > _LOWEST_ONE
    )
    return bool(just_below > _FAR_MORE * just_above + STRAY_SHARE * rows.nnz or are_ones)


def _ones_ignore_depth(rows: sparse.csr_matrix) -> bool:
    """Normalising makes a one the smaller, the deeper its cell. A correction does not."""
    cells = [values for values in np.split(rows.data, rows.indptr[1:-1]) if len(values) >= 2 * TELLING_VALUES]
    if len(cells) < TELLING_VALUES:
        return False
    (variance, covariance), _ = np.cov(np.log([(len(one), np.quantile(one, 0.25)) for one in cells]), rowvar=False)
    return bool(covariance >= _NORMALISED_SLOPE * variance)
