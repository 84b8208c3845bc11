"""What the rules look at. Each part is worked out when the first rule asks for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._matrix import value_digests
from .._encoding import Encoding
from .._molecules import PANEL_FEATURES, hold_reads
from .._reading import FEW_CELLS, Reader
from ._few_cells import MOST, FewCells

Columns = dict[str, np.ndarray]

STRAY_SHARE, _STRAY_CELLS = 0.02, 2  # So many odd cells are strays. More are a batch.
_LARGEST_PLAUSIBLE_LOG = 21  # log2 of two million


def are_a_batch(n_odd: int, n_cells: int) -> bool:
    """Whether there are too many odd cells to leave them out."""
    return bool(n_odd > max(STRAY_SHARE * n_cells, _STRAY_CELLS))


@dataclass
class Evidence:
    """A matrix, and what the call says of it."""

    reader: Reader
    match_depth: bool | None = None  # True also if size factors were given
    declared: str | None = None  # the argument `values`
    recorded_rate: float | None = None  # of a logarithm that scanpy recorded, perhaps for another matrix
    is_layer: bool = False

    @property
    def n_genes(self) -> int:
        return self.reader.matrix.shape[1]

    @property
    def n_cells(self) -> int:
        return int(np.count_nonzero(self.reader.samples >= 0))

    @cached_property
    def few(self) -> FewCells:
        """A few of the cells in use.

        The order of the rows must not decide. So cells that were chosen by their position count only if they are so
        much alike that any others would show the same. Otherwise they are chosen by their values, which takes a pass.
        """
        spread = self._few_cells(*self.reader.spread_rows)
        return spread if spread.are_alike else self._typical(self.reader.samples >= 0)

    @cached_property
    def misfits(self) -> FewCells | None:
        """A few of the cells that do not read back one by one, unless they are mere strays.

        They are judged alone, so that a batch of counts cannot vouch for another.
        """
        few = self.few
        if few.has_negative:
            return None
        if not few.mostly_fit:
            return self._few_cells(few.rows[~few.fits], few.positions[~few.fits])
        strays = self.reader.first_pass(few.encoding).strays
        return self._typical(strays) if are_a_batch(strays.sum(), self.n_cells) else None

    def filled_cells(self, encoding: Encoding) -> Columns:
        """What the first pass found in each cell that has any count."""
        cells = self.reader.first_pass(encoding).cells
        filled = cells["detected"] > 0
        columns = {name: cells[name][filled] for name in ("unit", "total", "detected", "smallest", "fractional")}
        return columns | {"like_reads": hold_reads(cells, self.n_genes)[filled]}

    def ranked_as_given(self, why_not: str, *, suspicious: bool = False, kind: str = "") -> Encoding:
        """The record for values that are not compared at a common depth."""
        return Encoding(self._logarithm(), kind=kind, why_not=why_not, suspicious=bool(suspicious))

    def _logarithm(self) -> float | None:
        """The rate that takes such values back to a linear scale, for their fold changes. None if it cannot be told."""
        few = self.few
        if self.declared:
            return 0.0
        if few.is_sure:
            return few.encoding.rate
        if few.largest > _LARGEST_PLAUSIBLE_LOG:
            return 0.0
        if few.even_rate is not None:
            return few.even_rate
        # scanpy does not record which matrix it logged. It is usually X, or what .raw then kept of it.
        if self.recorded_rate and not self.is_layer:
            return self.recorded_rate
        return 0.0 if self.n_genes < PANEL_FEATURES and few.density > MOST else None

    def _typical(self, wanted: np.ndarray) -> FewCells:
        """A few of the wanted cells, which are the same in any order of rows and genes."""
        matrix, positions = self.reader.matrix, np.flatnonzero(wanted)
        if len(positions) > FEW_CELLS:
            by_digest = positions[np.argsort(value_digests(matrix, wanted, self.reader.threads)[0])]
            positions = np.sort(by_digest[np.arange(FEW_CELLS) * len(positions) // FEW_CELLS])
        return self._few_cells(matrix.take(positions), positions)

    def _few_cells(self, rows: sparse.csr_matrix, positions: np.ndarray) -> FewCells:
        rows = rows.copy()
        rows.data[self.reader.constant[rows.indices] | ~np.isfinite(rows.data)] = 0
        rows.eliminate_zeros()
        return FewCells(rows, positions, self.recorded_rate)
