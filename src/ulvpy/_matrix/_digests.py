"""Hash the values of a matrix. Sums of integers do not depend on the order of cells or genes, or on the storage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.kernels import helper, kernel
from .._utils.threads import Threads, ranges_of
from ._base import Matrix
from ._blocks import Arrays, Block

_CELL = np.dtype([("sample", "i4"), ("key", "u8"), ("digest", "u8")], align=True)
_VALUES_PER_TASK = 2**22


def value_digests(
    matrix: Matrix, wanted: np.ndarray, threads: Threads, keys: np.ndarray | int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Sum a hash of each value, under its cell's key, for each wanted cell and for each gene.

    Stored results hold these sums, so the arithmetic must stay as it is.
    """
    cells = np.zeros(len(wanted), _CELL)
    cells["sample"], cells["key"][wanted] = np.where(wanted, 0, -1), keys
    of_genes = matrix.sum_rows(_Digesting(matrix.shape[1]), cells, threads, "Reading")
    return cells["digest"][wanted], of_genes


def mixed(words: Any) -> Any:
    """Spread every bit of some 64-bit words over all others, with the finaliser of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


_mixed_word = helper(mixed)


@dataclass(frozen=True)
class _Digesting:
    n_genes: int

    def start(self) -> np.ndarray:
        return np.zeros(self.n_genes, np.uint64)

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        def digest(span: tuple[int, int]) -> np.ndarray:
            partial = self.start()
            _add_digests(rows.window(*span).arrays, cells[slice(*span)], partial)
            return partial

        for partial in threads.map(digest, ranges_of(np.diff(rows.indptr), _VALUES_PER_TASK)):
            sums += partial

    def only_for(self, samples: np.ndarray) -> _Digesting:
        return self

    def absorb(self, sums: np.ndarray, samples: np.ndarray, partial: np.ndarray) -> None:
        sums += partial


@kernel
def _add_digests(rows: Arrays, cells: np.ndarray, sums: np.ndarray) -> None:
    """Values count as float32 holds them, so that a change of dtype is no change."""
    data, indices, indptr = rows
    for row in range(len(cells)):
        if cells[row].sample >= 0:
            key, values, genes = cells[row].key, data[indptr[row] : indptr[row + 1]], indices[indptr[row] :]
            total = np.uint64(0)
            for i in range(len(values)):
                if values[i] != 0:
                    digest = _mixed_word(key + np.uint64(np.float32(values[i]).view(np.uint32)))
                    sums[np.uint32(genes[i])] += digest
                    total += digest
            cells[row].digest = total
