"""Two comparisons' genes in one table, and which of them each calls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._pipeline import GeneNames
from ..._utils.messages import listing, warn
from ._columns import Rule, check_column, tested_column
from ._pairing import Side
from ._selection import GeneChoice, chosen_genes, number_or_names, within

_UNITS = {"logfoldchanges": "log₂ fold change", "pi": "PI", "scores": "Score"}
_LARGEST_SCANPY_FOLD = 10  # scanpy gives about ±30 to a gene that one group lacks, which would hide all others.
_TOP_GENES = 100


@dataclass(frozen=True)
class Agreement:
    """Two comparisons side by side."""

    title: str  # what the sides share
    sides: tuple[str, str]
    axis_names: list[str]
    criterion: str  # by which genes are called, in words
    is_on_one_scale: bool
    genes: pd.DataFrame  # with `name`, the estimates `x` and `y`, `called_by`, `is_finding` and `direction`
    named: pd.DataFrame  # some rows of `genes`


def agreements(
    pairs: list[tuple[Side, Side]], x: str | None, pval_cutoff: float, min_effect: float | None, labels: GeneChoice
) -> tuple[Rule, list[Agreement]]:
    """The rule that calls genes on both sides, and each pair that has something to draw."""
    column = _shared_column(pairs[0], x)
    if column == "scores" and min_effect is not None:
        raise ValueError("min_effect is a distance in PI or in log2 fold change, and the axes hold scores. Pass x.")
    rule, choice, found, lost = Rule(column, pval_cutoff, min_effect), number_or_names(labels, "labels"), [], []
    for pair in pairs:
        table = _side_by_side(pair, column)
        shared = table[["x", "y"]].dropna()
        if shared.empty:
            lost.append(pair[0].split or pair[0].group)
            continue
        criterion, (title, sides) = _classify(table, pair, rule), _names(*pair)
        axes = [_axis_name(*side, column) for side in zip(pair, sides, (shared["x"], shared["y"]), strict=True)]
        # scanpy's scores count cells, and ours subjects.
        is_on_one_scale = column != "scores" or all(side.chosen is not None for side in pair)
        found.append(Agreement(title, sides, axes, criterion, is_on_one_scale, table, _moved_most(table, choice)))
    if not found:
        raise ValueError("No gene was tested in both results.")
    if lost:
        warn([f"Not drawn, since no gene was tested in both results: {listing(lost)}."])
    return rule, found


def _names(first: Side, second: Side) -> tuple[str, tuple[str, str]]:
    if first.key != second.key:
        titles = dict.fromkeys(within(side.comparison, side.split) for side in (first, second))
        return " and\n".join(titles), (first.key, second.key)
    if first.split != second.split:
        return first.comparison, (first.split, second.split)
    return first.split, (first.comparison, second.comparison)


def _axis_name(side: Side, name: str, values: pd.Series, column: str) -> str:
    is_cut = side.chosen is None and column == "logfoldchanges" and values.abs().max() >= _LARGEST_SCANPY_FOLD
    return f"{_UNITS[column]}, {name}" + (f"\n(cut at ±{_LARGEST_SCANPY_FOLD})" if is_cut else "")


def _shared_column(pair: tuple[Side, Side], wanted: str | None) -> str:
    """The column that both sides are drawn by."""
    if wanted is None:
        tested = {"logfoldchanges" if side.chosen is None else tested_column(side.chosen.result) for side in pair}
        column = tested.pop()
        is_shared = not tested and column in _UNITS and all(_has(side, column) for side in pair)
        return column if is_shared else "scores"
    if wanted not in _UNITS:
        raise ValueError(f"x must be one of {listing(_UNITS)}, not {wanted!r}.")
    for side in pair:
        if side.chosen is not None and wanted != "scores":
            check_column(side.chosen.result, wanted)
        elif not _has(side, wanted):
            raise ValueError(f"{side.key!r} has no values in {wanted!r}. Leave out x.")
    return wanted


def _has(side: Side, column: str) -> bool:
    return column in side.genes and (side.chosen is not None or side.genes[column].notna().any())


def _side_by_side(pair: tuple[Side, Side], column: str) -> pd.DataFrame:
    """Each gene's estimates in `x` and `y`, with both sides' p-values, and its names."""
    first, second = (side.genes for side in pair)
    if not first.index.equals(second.index):
        if not first.index.intersection(second.index).size:  # var_names were replaced between the two tests.
            first, second = first.set_index("current", drop=False), second.set_index("current", drop=False)
        if not (first.index.is_unique and second.index.is_unique):
            raise ValueError(
                "Genes are matched by name, and some share one. Call adata.var_names_make_unique(), and test again."
            )
        genes = first.index.union(second.index, sort=False)
        first, second = first.reindex(genes), second.reindex(genes)
    table = pd.DataFrame(index=first.index)
    for axis, side, genes in zip("xy", pair, (first, second), strict=True):
        table[axis] = genes[column].to_numpy()
        if side.chosen is None and column == "logfoldchanges":
            table[axis] = table[axis].clip(-_LARGEST_SCANPY_FOLD, _LARGEST_SCANPY_FOLD)
        for name in ("pvals", "pvals_adj"):
            table[f"{axis}_{name}"] = genes[name].to_numpy()
    ours, theirs = (second, first) if pair[0].chosen is None else (first, second)
    for name in ("name", "current"):
        table[name] = np.where(ours[name].isna(), theirs[name], ours[name])
    return table


def _classify(table: pd.DataFrame, pair: tuple[Side, Side], rule: Rule) -> str:
    """Add the columns `called_by`, `is_finding` and `direction`, and return the criterion in words."""
    first, second = (rule.calls(table[axis].to_numpy(), table[f"{axis}_pvals_adj"].to_numpy()) for axis in "xy")
    table["is_finding"] = first | second
    criterion = " or ".join(dict.fromkeys(side.chosen.cutoff_name for side in pair if side.chosen))
    if rule.min_effect:
        distance = "|PI − 0.5|" if rule.column == "pi" else "|log₂FC|"
        criterion += f", {distance} > {rule.min_effect:g}"
    if not table["is_finding"].any():
        n_top = int(np.clip(min(table["x_pvals"].count(), table["y_pvals"].count()) // 5, 3, _TOP_GENES))
        first, second = (table[f"{axis}_pvals"].rank(method="first").to_numpy() <= n_top for axis in "xy")
        criterion = f"The {n_top} smallest p-values of each, since\nno gene has {criterion}"
    table["called_by"] = np.select([first & second, first, second], ["both", "first", "second"], "neither")

    x_is_higher, y_is_higher = (table[axis].to_numpy() > rule.null for axis in "xy")
    table["direction"] = np.where(np.where(first, x_is_higher, y_is_higher), "Higher", "Lower")
    table.loc[first & second & (x_is_higher != y_is_higher), "direction"] = "Opposite ways"
    has_no_direction = (first & table["x"].isna()) | (second & table["y"].isna())
    if any(side.chosen and (side.chosen.result.table.tests["df_num"] > 1).any() for side in pair):
        has_no_direction[:] = True
    table.loc[has_no_direction.to_numpy(), "direction"] = "Differs"
    return criterion


def _moved_most(table: pd.DataFrame, labels: int | list[str]) -> pd.DataFrame:
    """The rows of the genes to name."""
    gaps = (table["y"] - table["x"]).abs().to_numpy()
    candidates = np.flatnonzero((table["called_by"] != "neither").to_numpy() & ~np.isnan(gaps))
    names = GeneNames(pd.Index(table["name"], object), table.index, pd.Index(table["current"], object), None)
    wanted = chosen_genes(labels, names, candidates[np.argsort(-gaps[candidates], kind="stable")])
    lost = wanted[np.isnan(gaps[wanted])]
    if len(lost):
        warn([f"Not among the points, since they were not tested in both results: {listing(names.shown[lost])}."])
    return table.iloc[wanted[~np.isnan(gaps[wanted])]]
