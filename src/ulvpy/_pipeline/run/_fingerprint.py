"""Take the fingerprint of a study's data.

Each part is a sum over the cells that were tested, in which a cell counts under a key that comes from the labels of its
sample. So the order of the cells plays no part, while their samples do. Stored results hold these sums, so the
arithmetic must stay as it is.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable

import numpy as np

from ..._counts import Counts
from ..._design import as_labels
from ..._matrix import mixed, value_digests
from ..._store import Fingerprint
from ..._utils import scratch
from .._study import Study

_EXACT_COUNTS = 2**17  # Larger counts can come back from a float32 logarithm one too high or too low.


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
        keys = mixed(keys + _keys(states.categories)[states.codes[used]])
        digests["balance_by"] = keys.sum()
    if counts is None:
        _, sums = value_digests(study.inputs.matrix, used, study.threads, keys)
        genes = sums.view(np.int64), np.zeros(len(sums))
    else:
        sizes = study.inputs.sizes(settings.size_factor_key, used)
        if sizes is not None:
            keys = mixed(keys + sizes[used].astype(np.float32).view(np.uint32))
            digests["size_factor_key"] = keys.sum()
        if not counts.cells["fractional"][used].any():
            totals = np.minimum(counts.cells["total"][used], _EXACT_COUNTS)
            digests["counts"] = mixed(keys + totals.astype(np.uint64)).sum()
        in_use = np.bincount(sample_of[used], minlength=len(sample_keys)) > 0
        genes = _gene_sums(counts, (sample_keys >> np.uint64(44)).astype(np.int64) + 2**20, in_use)
    return Fingerprint(genes[0], genes[1], **{name: f"{digest:016x}" for name, digest in digests.items()})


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


def _keys(labels: Iterable[str]) -> np.ndarray:
    digests = (hashlib.blake2b(label.encode(errors="replace"), digest_size=8).digest() for label in labels)
    return np.frombuffer(b"".join(digests), "<u8")
