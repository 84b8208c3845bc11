"""Take the fingerprint of a study's data.

Each part is a sum over the cells that were tested, in which a cell counts under a key that comes from the labels of its
sample. So the order of the cells plays no part, while their samples do. Stored results hold these sums, so the
arithmetic must stay as it is.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._counts import Counts
from ..._design import as_labels
from ..._matrix import Block
from ..._store import Fingerprint
from ..._utils import scratch
from ..._utils.kernels import helper, kernel
from ..._utils.threads import Threads, ranges_of
from .._study import Study

_KEYED_CELL = np.dtype([("sample", "i4"), ("key", "u8")], align=True)
_EXACT_COUNTS = 2**17  # Larger counts can come back from a float32 logarithm one too high or too low.
_VALUES_PER_TASK = 2**22


def fingerprint_of(study: Study) -> Fingerprint:
    """Counts were summed by the first pass already. Other values take one pass of their own."""
    settings, design, counts = study.settings, study.design, study.values.counts
    sample_of = design.sample_of_cell()
    used = sample_of >= 0
    sample_keys = _keys(json.dumps(labels) for labels in design.samples.table().values.tolist())
    keys = sample_keys[sample_of[used]]
    digests = {"samples": keys.sum()}
    if settings.balance_by is not None:
        states = as_labels(study.inputs.obs[settings.balance_by])
        keys = _mixed(keys + _keys(states.categories)[states.codes[used]])
        digests["balance_by"] = keys.sum()
    if counts is None:
        cells = np.zeros(len(used), _KEYED_CELL)
        cells["sample"], cells["key"][used] = sample_of, keys
        sums = study.inputs.matrix.sum_rows(_ValueDigests(len(study.inputs.genes)), cells, study.threads, "Reading")
        genes = sums.view(np.int64), np.zeros(len(sums))
    else:
        sizes = study.inputs.sizes(settings.size_factor_key, used)
        if sizes is not None:
            keys = _mixed(keys + sizes[used].astype(np.float32).view(np.uint32))
            digests["size_factor_key"] = keys.sum()
        if not counts.cells["fractional"][used].any():
            totals = np.minimum(counts.cells["total"][used], _EXACT_COUNTS)
            digests["counts"] = _mixed(keys + totals.astype(np.uint64)).sum()
        in_use = np.bincount(sample_of[used], minlength=len(sample_keys)) > 0
        genes = _gene_sums(counts, (sample_keys >> np.uint64(44)).astype(np.int64) + 2**20, in_use)
    return Fingerprint({name: f"{digest:016x}" for name, digest in digests.items()}, *genes)


def _gene_sums(counts: Counts, factors: np.ndarray, in_use: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's cells and counts, summed over the samples with a factor for each. The factors are below 2**21."""
    detected, totals = np.zeros(len(counts.constant), np.int64), np.zeros(len(counts.constant))
    factors, first = factors * in_use, 0
    for rows in scratch.in_pieces(counts.tally):
        own = factors[first : first + len(rows)]
        detected += np.einsum("s,sg->g", own, rows["detected"])
        totals += np.einsum("s,sg->g", own / 2**21, rows["total"])
        first += len(rows)
    return np.select([counts.constant, counts.broken], [-1, -2], detected), totals


@dataclass(frozen=True)
class _ValueDigests:
    """A pass that sums a digest of each value into its gene. Sums of integers are the same in any order."""

    n_genes: int

    def start(self) -> np.ndarray:
        return np.zeros(self.n_genes, np.uint64)

    def add(self, sums: np.ndarray, rows: Block, cells: np.ndarray, threads: Threads) -> None:
        def digest(span: tuple[int, int]) -> np.ndarray:
            partial = self.start()
            _add_digests(*rows.window(*span).arrays, cells[slice(*span)], partial)
            return partial

        for partial in threads.map(digest, ranges_of(np.diff(rows.indptr), _VALUES_PER_TASK)):
            sums += partial

    def only_for(self, samples: np.ndarray) -> _ValueDigests:
        return self

    def absorb(self, sums: np.ndarray, samples: np.ndarray, partial: np.ndarray) -> None:
        sums += partial


def _keys(labels: Iterable[str]) -> np.ndarray:
    digests = (hashlib.blake2b(label.encode(errors="replace"), digest_size=8).digest() for label in labels)
    return np.frombuffer(b"".join(digests), "<u8")


def _mixed(words: Any) -> Any:
    """Spread every bit of some 64-bit words over all others, with the finaliser of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


_mixed_word = helper(_mixed)


@kernel
def _add_digests(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, cells: np.ndarray, sums: np.ndarray
) -> None:
    """Values count as float32 holds them, so that a change of dtype is no change."""
    for row in range(len(cells)):
        if cells[row].sample >= 0:
            key, values, genes = cells[row].key, data[indptr[row] : indptr[row + 1]], indices[indptr[row] :]
            for i in range(len(values)):
                if values[i] != 0:
                    sums[np.uint32(genes[i])] += _mixed_word(key + np.uint64(np.float32(values[i]).view(np.uint32)))
