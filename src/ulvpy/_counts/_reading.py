"""Read a matrix's counts back, as its encoding says. Every cell is verified, and none is assumed to fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._matrix import Block, Matrix
from .._utils import scratch
from .._utils.threads import Threads
from ._encoding import Encoding
from ._molecules import amplification, hold_reads
from ._records import new_cells
from ._tally import Tally

FEW_CELLS = 256  # are read at little cost, and show a share to within a few percent


@dataclass(frozen=True)
class Counts:
    """A matrix that holds counts, with the results of the first pass."""

    cells: np.ndarray  # a CELL record for each
    tally: np.ndarray  # samples × genes TALLY records
    constant: np.ndarray  # genes with one non-zero value in every cell, which need not be a count
    broken: np.ndarray  # genes with NaN or infinity
    with_reads: list[int] = field(default_factory=list)  # the samples in which some cell holds reads

    @property
    def strays(self) -> np.ndarray:
        """The cells that do not read back."""
        return (self.cells["sample"] >= 0) & np.isnan(self.cells["unit"])


@dataclass
class Reader:
    """A matrix, and what is known of its cells beforehand. Arrays have a number for each cell."""

    matrix: Matrix
    samples: np.ndarray  # -1 for a cell that is not in use
    threads: Threads
    sizes: np.ndarray | None = None  # the user's size factors
    weights: np.ndarray | None = None
    recorded_totals: np.ndarray | None = None  # from quality control
    _last_pass: dict[Encoding, Counts] = field(default_factory=dict, init=False)

    def read(self, encoding: Encoding) -> Counts:
        """The counts of every cell that has a sample, with any reads sized in molecules."""
        counts = self.first_pass(encoding)
        if encoding.reads == "none":
            return counts
        cells = counts.cells.copy()
        are_reads = cells["detected"] > 0 if encoding.reads == "all" else hold_reads(cells, self.matrix.shape[1])
        cells["amplification"][are_reads] = amplification(cells, are_reads, counts.tally)
        cells["size"][are_reads] /= cells["amplification"][are_reads]
        return replace(counts, cells=cells, with_reads=np.unique(self.samples[are_reads]).tolist())

    def first_pass(self, encoding: Encoding) -> Counts:
        """Read each cell, and sum each sample. The rules look at this pass too, so the last one is kept."""
        stored_as = Encoding(encoding.rate, encoding.scaled, encoding.fractional)
        if stored_as not in self._last_pass:
            self._last_pass = {stored_as: self._tally(stored_as, np.zeros(self.matrix.shape[1], bool))}
        return self._last_pass[stored_as]

    def _tally(self, encoding: Encoding, broken: np.ndarray) -> Counts:
        cells = new_cells(self.samples, self.sizes, self.weights)
        if encoding.scaled == encoding.fractional == "all" and self.recorded_totals is not None:
            cells["total"] = self.recorded_totals
        job = Tally(np.arange(self.samples.max() + 1), encoding, self.constant | broken)
        tally = self.matrix.sum_rows(job, cells, self.threads, "Reading counts")
        found = np.isnan(sum(rows["total"].sum(axis=0) for rows in scratch.in_pieces(tally)))
        if (found & ~broken).any():  # A gene with NaN leaves every row sum, not just some. That takes a second pass.
            return self._tally(encoding, broken | found)
        return Counts(cells, tally, self.constant, broken)

    @cached_property
    def spread_rows(self) -> tuple[sparse.csr_matrix, np.ndarray]:
        """A few of the cells in use, in runs that are spread from the first to the last, and their positions."""
        positions = np.flatnonzero(self.samples >= 0)
        if len(positions) > FEW_CELLS:
            length = FEW_CELLS // self.matrix.cheap_reads
            starts = np.linspace(0, len(positions) - length, self.matrix.cheap_reads).astype(int)
            positions = positions[np.add.outer(starts, np.arange(length)).ravel()]
        return self.matrix.take(positions), positions

    @cached_property
    def constant(self) -> np.ndarray:
        """The constant genes. A few cells rule out nearly all, and the rest are checked on every cell."""
        rows, used = self.spread_rows[0], self.samples >= 0
        full = np.flatnonzero(np.bincount(rows.indices, minlength=rows.shape[1]) == rows.shape[0])
        values = rows[:, full].toarray()
        candidates = np.zeros(rows.shape[1], bool)
        candidates[full] = (values == values[0]).all(axis=0) & (values[0] != 0)

        def find_varying(columns: Block, first: int, _: Threads) -> list[int]:
            lines = columns.to_sparse()
            found = np.flatnonzero(candidates[first : first + len(columns)]).tolist()
            return [first + gene for gene in found if len(np.unique(lines[gene].toarray()[0, used])) > 1]

        constant = candidates.copy()
        if candidates.any():
            for varying in self.matrix.map_genes(find_varying, candidates, Threads(), "Reading"):
                constant[varying] = False
        return constant
