"""Read the user's gene sets, and find their genes in a result."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import sparse

from .._utils.messages import counted, inform, listing, not_found
from ._gmt import read_gmt

_FEW = 0.1  # of the sets' genes. If fewer are found, or more are narrowly missed, the names are of another kind.


class GeneSets(NamedTuple):
    """Sets of a result's genes."""

    sources: np.ndarray  # the sets' names
    members: sparse.csr_array  # sets × genes weights
    genes: pd.Index  # the result's, named as most of the sets' genes are
    notes: list[str]


def read_net(net: object, namings: Sequence[pd.Index], untraced: pd.Index) -> GeneSets:
    """Read sets in any of their forms. `GeneNames.for_matching` gives the other arguments."""
    notes: list[str] = []
    if isinstance(net, str | os.PathLike):
        net, notes = read_gmt(net, namings[0])
    table = _one_gene_a_row(_as_table(net))
    set_codes, sources = pd.factorize(table["source"])
    has_gene = table["target"].notna().to_numpy()
    # A set whose only target is missing is an empty one. Beside other targets, a missing one is a lost gene.
    if (set_codes < 0).any() or np.isin(set_codes[~has_gene], set_codes[has_gene]).any():
        raise ValueError("net has rows without a source or a target. Drop them first.")
    if not has_gene.any():
        raise ValueError("net has no set with genes.")
    table, set_codes = table[has_gene], set_codes[has_gene]
    target_codes, targets = pd.factorize(table["target"].astype(str))
    targets = pd.Index(targets, object)
    weights = _weights(table)
    pairs = set_codes.astype(np.int64) * len(targets) + target_codes
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    conflicts = np.flatnonzero(weights != weights[first][inverse])
    if len(conflicts):
        source, target = table[["source", "target"]].iloc[conflicts[0]]
        raise ValueError(f"net gives {target!r} several different weights in {source!r}. Keep one.")

    namings = sorted(namings, key=lambda genes: -targets.isin(genes).sum())
    to_genes = _genes_of_targets(targets, namings)
    is_found = np.diff(to_genes.indptr) > 0
    if len(missed := targets[~is_found & targets.isin(untraced)]):
        raise ValueError(
            f"net names {counted(len(missed), 'gene')} that var has and the result lacks: {listing(missed, 3)}. New "
            "var_names are only traced while var has the genes of the test in their order. Name the sets' genes as the "
            f"result does ({listing(namings[0][:3], 3)}), or run the test again on this object."
        )
    notes += _notes_on_matches(targets, is_found, namings)
    shape = len(sources), len(targets)
    members = sparse.csr_array((weights[first], (set_codes[first], target_codes[first])), shape) @ to_genes
    members.eliminate_zeros()
    return GeneSets(np.array([str(source) for source in sources], object), members, namings[0], notes)


def _genes_of_targets(targets: pd.Index, namings: Sequence[pd.Index]) -> sparse.csr_array:
    """Targets × genes indicators. Each target is looked up in the first naming that has it."""
    rows = np.array([targets.get_indexer(genes) for genes in namings])
    for index in range(1, len(rows)):
        rows[index, np.isin(rows[index], rows[:index])] = -1
    naming, gene = np.nonzero(rows >= 0)
    return sparse.csr_array((np.ones(len(gene)), (rows[naming, gene], gene)), (len(targets), rows.shape[1]))


def _notes_on_matches(targets: pd.Index, is_found: np.ndarray, namings: Sequence[pd.Index]) -> list[str]:
    """Say why genes were not found, if they are many. Names are never matched by guess."""
    genes, n_found = namings[0], int(is_found.sum())
    by_folded = {str(gene).strip().casefold(): gene for naming in namings for gene in naming}
    near = {name: by_folded[folded] for name in targets[~is_found] if (folded := name.strip().casefold()) in by_folded}
    if len(near) > _FEW * n_found:
        target, gene = next(iter(near.items()))
        hint = (
            f"the names of {len(near):,} differ from the result's only in letter case or spaces, as {target!r} does "
            f"from {gene!r}. Use sets for your species, or pass as gene_symbols a column of var with net's spelling."
        )
    elif n_found < _FEW * min(len(targets), len(genes)):
        hint = (
            f"net has names such as {listing(targets[:3], 3)}, and the result {listing(genes[:3], 3)}. "
            "If a column of var has the former, pass it as gene_symbols."
        )
    else:
        inform(
            f"The result has {n_found:,} of the {counted(len(targets), 'gene')} in the sets."
            + (f" It lacks {listing(near, 3)} only for their letter case or spaces." if near else "")
        )
        return []
    if not n_found:
        raise ValueError(f"No gene of net is in the result: {hint}")
    return [f"Only {n_found:,} of the {len(targets):,} genes of net are in the result: {hint}"]


def _as_table(net: object) -> pd.DataFrame:
    if isinstance(net, Mapping):
        for source, targets in net.items():
            if isinstance(targets, str | Mapping) or not isinstance(targets, Iterable):
                raise TypeError(f"The set {source!r} must be a list of genes, not {type(targets).__name__}.")
        rows = [(str(source), list(targets)) for source, targets in net.items()]
        net = pd.DataFrame(rows, columns=["source", "target"], dtype=object)
    if not isinstance(net, pd.DataFrame):
        raise TypeError(
            "net must be a dict of lists, a table with `source` and `target`, or the path of a GMT file, "
            f"not {type(net).__name__}."
        )
    for name in ("source", "target"):
        if name not in net:
            raise KeyError(not_found(name, "a column of net", net.columns))
    for name in net.columns:
        if name != "weight" and str(name).strip().casefold() in ("weight", "weights", "mor"):
            raise ValueError(f"net has a column {name!r}, which would be ignored. Rename it to 'weight', or drop it.")
    if net.empty:
        raise ValueError("net has no gene sets.")
    return net[[name for name in ("source", "target", "weight") if name in net]]


def _one_gene_a_row(table: pd.DataFrame) -> pd.DataFrame:
    """Unpack cells that hold lists. An empty one leaves a row without a target."""
    lists = [name for name in table if table[name].dtype.kind == "O" and any(map(is_list_like, table[name]))]
    if not lists:
        return table
    if "source" in lists:
        raise TypeError("Each source of net must be the name of one set, not a list.")
    if "weight" in lists and any(isinstance(cell, set | frozenset) for cell in table["target"]):
        raise TypeError("A Python set has no order in which to pair its genes with a list of weights. Use lists.")
    try:
        unpacked = table.explode(sorted({"target", *lists}), ignore_index=True)
    except ValueError:
        raise ValueError("Where net has lists of weights, each row must have as many weights as targets.") from None
    if any(map(is_list_like, unpacked["target"])) or any(isinstance(cell, Mapping) for cell in table["target"]):
        raise TypeError("Each target of net must be a gene or a flat list of genes. Weights go in a column `weight`.")
    return unpacked


def _weights(table: pd.DataFrame) -> np.ndarray:
    if "weight" not in table:
        return np.ones(len(table))
    weights = pd.to_numeric(table["weight"], errors="coerce").to_numpy(float, na_value=np.nan)
    faulty = table["weight"][~np.isfinite(weights)]
    if len(faulty):
        raise ValueError(f"The weights of net must be finite numbers, not {listing(faulty, 3)}.")
    return weights
