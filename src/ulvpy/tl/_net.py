"""Read the user's gene sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.messages import counted, inform, listing, not_found

_FEW_FOUND = 0.1  # of the sets' genes. Below this, the names are probably of another kind.


def read_net(net: object, genes: pd.Index) -> tuple[np.ndarray, sparse.csr_array, list[str]]:
    """The sets' names, their sets × genes weights, and any notes."""
    table = _as_table(net)
    set_codes, sources = pd.factorize(table["source"])
    target_codes, targets = pd.factorize(table["target"])
    if (set_codes < 0).any() or (target_codes < 0).any():
        raise ValueError("net has rows without a source or a target. Drop them first.")
    weights = _weights(table)
    pairs = set_codes.astype(np.int64) * len(targets) + target_codes
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    conflicts = np.flatnonzero(weights != weights[first][inverse])
    if len(conflicts):
        source, target = table[["source", "target"]].iloc[conflicts[0]]
        raise ValueError(f"net gives {target!r} several different weights in {source!r}. Keep one.")

    targets = pd.Index([str(target) for target in targets], object)
    distinct_targets = targets.unique()
    target_of_gene = distinct_targets.get_indexer(genes)
    found = np.flatnonzero(target_of_gene >= 0)
    hint = f"net has names such as {listing(targets[:3], 3)}, and the result {listing(genes[:3], 3)}."
    hint += " If a column of var has the former, pass it as gene_symbols."
    if not len(found):
        raise ValueError(f"No gene of net is in the result: {hint}")
    n_found = len(np.unique(target_of_gene[found]))
    inform(f"The result has {n_found:,} of the {counted(len(distinct_targets), 'gene')} in the sets.")
    notes = []
    if n_found < _FEW_FOUND * min(len(distinct_targets), len(genes)):
        notes.append(f"Only {n_found:,} of the {len(distinct_targets):,} genes of net are in the result: {hint}")

    columns = distinct_targets.get_indexer(targets)[target_codes[first]]
    by_target = sparse.csr_array((weights[first], (set_codes[first], columns)), (len(sources), len(distinct_targets)))
    to_genes = sparse.csr_array(
        (np.ones(len(found)), (target_of_gene[found], found)), (len(distinct_targets), len(genes))
    )
    members = sparse.csr_array(by_target @ to_genes)
    members.eliminate_zeros()
    return np.array([str(source) for source in sources], object), members, notes


def _as_table(net: object) -> pd.DataFrame:
    if isinstance(net, Mapping):
        sets = {}
        for source, targets in net.items():
            if isinstance(targets, str | Mapping) or not isinstance(targets, Iterable):
                raise TypeError(f"The set {source!r} must be a list of genes, not {type(targets).__name__}.")
            sets[source] = list(targets)
            if not sets[source]:
                raise ValueError(f"The set {source!r} has no genes.")
        sources = np.repeat(np.array([str(source) for source in sets], object), [len(genes) for genes in sets.values()])
        net = pd.DataFrame(
            {"source": sources, "target": [gene for genes in sets.values() for gene in genes]}, dtype=object
        )
    if not isinstance(net, pd.DataFrame):
        raise TypeError(
            f"net must be a dict of lists, or a table with `source` and `target`, not {type(net).__name__}."
        )
    for name in ("source", "target"):
        if name not in net:
            raise KeyError(not_found(name, "a column of net", net.columns))
    for name in net.columns:
        if name != "weight" and str(name).strip().casefold() in ("weight", "weights", "mor"):
            raise ValueError(f"net has a column {name!r}, which would be ignored. Rename it to 'weight', or drop it.")
    if net.empty:
        raise ValueError("net has no gene sets.")
    return net


def _weights(table: pd.DataFrame) -> np.ndarray:
    if "weight" not in table:
        return np.ones(len(table))
    weights = pd.to_numeric(table["weight"], errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(weights).all():
        raise ValueError(
            f"The weights of net must be finite numbers, not {listing(table['weight'][~np.isfinite(weights)], 3)}."
        )
    return weights
