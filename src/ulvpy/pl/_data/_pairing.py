"""Find the comparisons that belong side by side, in results of ulvpy or of scanpy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._design import Labels, find_levels
from ..._utils.messages import listing, warn
from ._selection import Selection


@dataclass(frozen=True)
class Side:
    """One comparison of one result."""

    key: str
    split: str
    group: str
    reference: str | None  # the group that a test of ulvpy has as its reference, if it is one group
    comparison: str
    genes: pd.DataFrame  # a row for each gene, with the result's columns and its shown `name` and `current` name
    chosen: Selection | None  # None for scanpy's

    @property
    def label(self) -> str:
        return f"{self.split}|{self.group}" if self.split else self.group


def paired_sides(
    adata: AnnData, key: str, other_key: str | None, group: Labels, split: Labels, symbols: str | None, cutoff: float
) -> list[tuple[Side, Side]]:
    """Pair the chosen comparisons of two results by name, or take two comparisons of one."""

    def sides_of(name: str) -> list[Side]:
        return _ulvpy_sides(Selection.of(adata, name, group, split, symbols, cutoff))

    if other_key is None or other_key == key:
        return _within_one(sides_of(key), key, split)
    if _is_scanpys(adata, key) and _is_scanpys(adata, other_key):
        raise ValueError(f"{key!r} and {other_key!r} are both results of scanpy. One of them must be ulvpy's.")
    if _is_scanpys(adata, other_key):
        return _with_scanpy(sides_of(key), adata.uns[other_key], other_key)
    if _is_scanpys(adata, key):
        return [pair[::-1] for pair in _with_scanpy(sides_of(other_key), adata.uns[key], key)]
    first, second = sides_of(key), sides_of(other_key)
    if len(first) == len(second) == 1:
        return [(first[0], second[0])]
    return _by_name({side.label: side for side in first}, {side.label: side for side in second})


def _is_scanpys(adata: AnnData, key: str) -> bool:
    stored = getattr(adata, "uns", {}).get(key)
    return isinstance(stored, Mapping) and "ulvpy_format" not in stored and {"names", "params"} <= set(stored)


def _ulvpy_sides(chosen: Selection) -> list[Side]:
    result, names, sides = chosen.result, chosen.names, []
    for test in chosen.tests.itertuples():
        genes = pd.DataFrame(result.table.values[test.Index].T, names.stored, result.table.columns)
        genes["name"], genes["current"] = names.shown, names.current
        reference = test.reference if test.has_sides and not test.versus_rest else None
        sides.append(Side(chosen.key, test.split, test.group, reference, test.comparison, genes, chosen))
    return sides


def _within_one(sides: list[Side], key: str, split: Labels) -> list[tuple[Side, Side]]:
    splits = list(dict.fromkeys(side.split for side in sides))
    if len(splits) == 2:
        first, second = splits if split is None else dict.fromkeys(find_levels(split, splits, "a split"))
        by_group = [{side.group: side for side in sides if side.split == name} for name in (first, second)]
        return _by_name(*by_group)
    if len(sides) == 2:
        return [(sides[0], sides[1])]
    raise ValueError(
        f"The two sides are both from {key!r}, so choose two of its splits or groups, as in split=[first, second], "
        f"out of {listing(side.label for side in sides)}. Or name a second result in other_key."
    )


def _by_name(first: dict[str, Side], second: dict[str, Side]) -> list[tuple[Side, Side]]:
    pairs = [(side, second[name]) for name, side in first.items() if name in second]
    if not pairs:
        raise ValueError(f"The results share no comparison: one has {listing(first)}, and the other {listing(second)}.")
    if alone := sorted(first.keys() ^ second.keys()):
        warn([f"Not drawn, since only one result has them: {listing(alone)}."])
    return pairs


def _with_scanpy(ours: list[Side], stored: Mapping[str, Any], key: str) -> list[tuple[Side, Side]]:
    splits = list(dict.fromkeys(side.split for side in ours))
    if len(splits) > 1:
        raise ValueError(f"A result of scanpy has no splits. Choose the one that it is of, from {listing(splits, 20)}.")
    if "pvals_adj" not in stored:
        raise ValueError(f"{key!r} has no p-values. Run scanpy's test with method='wilcoxon' or 't-test'.")
    groups = stored["names"].dtype.names
    if len(ours) == len(groups) == 1 and ours[0].reference != groups[0]:
        return [(ours[0], _scanpy_side(stored, key, groups[0]))]
    # By default scanpy tests the reference too, which has no partner and is not missed.
    references = {side.reference for side in ours} - {side.group for side in ours}
    theirs = {name: _scanpy_side(stored, key, name) for name in groups if len(groups) == 1 or name not in references}
    return _by_name({side.group: side for side in ours}, theirs)


def _scanpy_side(stored: Mapping[str, Any], key: str, group: str) -> Side:
    columns = [name for name in ("scores", "logfoldchanges", "pvals", "pvals_adj") if name in stored]
    names = pd.Index(np.asarray(stored["names"][group], object), object)
    genes = pd.DataFrame({name: np.asarray(stored[name][group], float) for name in columns}, names)
    genes = genes[names.notna()]  # filter_rank_genes_groups blanks the names that it removes.
    comparison = f"{group} vs {stored['params'].get('reference', 'rest')}"
    genes = genes.assign(name=genes.index, current=genes.index)
    return Side(key, "", group, None, comparison, genes, None)
