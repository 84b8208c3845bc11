"""Two comparisons' genes in one table, and which of them each calls."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._pipeline import GeneNames
from .._utils.messages import listing, warn
from ._estimates import check_column, null_of, tested_column
from ._genes import GeneChoice, Rule, chosen_genes, cutoff_name
from ._overlap import BOTH, FIRST, NEITHER, SECOND
from ._pairing import Side

UNITS = {"logfoldchanges": "log₂ fold change", "pi": "PI", "scores": "Score"}
LARGEST_SCANPY_FOLD = 10  # scanpy gives about ±30 to a gene that one group lacks, which would hide all others.
_TOP_GENES = 100


def shared_column(pair: tuple[Side, Side], wanted: str | None) -> str:
    """The column that both sides are drawn by."""
    if wanted is None:
        tested = {"logfoldchanges" if side.result is None else tested_column(side.result) for side in pair}
        column = tested.pop()
        is_shared = not tested and column in UNITS and all(_has(side, column) for side in pair)
        return column if is_shared else "scores"
    if wanted not in UNITS:
        raise ValueError(f"x must be one of {listing(UNITS)}, not {wanted!r}.")
    for side in pair:
        if side.result is not None and wanted != "scores":
            check_column(side.result, wanted)
        elif not _has(side, wanted):
            raise ValueError(f"{side.key!r} has no values in {wanted!r}. Leave out x.")
    return wanted


def _has(side: Side, column: str) -> bool:
    return column in side.genes and (side.result is not None or side.genes[column].notna().any())


def side_by_side(pair: tuple[Side, Side], column: str) -> pd.DataFrame:
    """Each gene's estimates in `x` and `y`, with both sides' p-values and scores, and its names."""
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
        if side.result is None and column == "logfoldchanges":
            table[axis] = table[axis].clip(-LARGEST_SCANPY_FOLD, LARGEST_SCANPY_FOLD)
        for name in ("pvals", "pvals_adj"):
            table[f"{axis}_{name}"] = genes[name].to_numpy()
    ours, theirs = (second, first) if pair[0].result is None else (first, second)
    for name in ("shown", "current"):
        table[name] = np.where(ours[name].isna(), theirs[name], ours[name])
    return table


def classify(table: pd.DataFrame, pair: tuple[Side, Side], rule: Rule) -> str:
    """Add the columns `called_by`, `is_finding` and `direction`, and return the criterion in words."""
    results = [side.result for side in pair if side.result is not None]
    first, second = (rule.calls(table[axis].to_numpy(), table[f"{axis}_pvals_adj"].to_numpy()) for axis in "xy")
    table["is_finding"] = first | second
    criterion = " or ".join(dict.fromkeys(cutoff_name(result, rule.pval_cutoff) for result in results))
    if rule.min_effect:
        criterion += (
            f", |PI − 0.5| > {rule.min_effect:g}" if rule.column == "pi" else f", |log₂FC| > {rule.min_effect:g}"
        )
    if not table["is_finding"].any():
        n_top = int(np.clip(min(table["x_pvals"].count(), table["y_pvals"].count()) // 5, 3, _TOP_GENES))
        first, second = (table[f"{axis}_pvals"].rank(method="first").to_numpy() <= n_top for axis in "xy")
        criterion = f"The {n_top} smallest p-values of each, since\nno gene has {criterion}"
    table["called_by"] = np.select([first & second, first, second], [BOTH, FIRST, SECOND], NEITHER)

    x_is_higher, y_is_higher = (table[axis].to_numpy() > null_of(rule.column) for axis in "xy")
    table["direction"] = np.where(np.where(first, x_is_higher, y_is_higher), "Higher", "Lower")
    table.loc[first & second & (x_is_higher != y_is_higher), "direction"] = "Opposite ways"
    has_no_direction = (first & table["x"].isna()) | (second & table["y"].isna())
    if any((result.table.tests["df_num"] > 1).any() for result in results):
        has_no_direction[:] = True
    table.loc[has_no_direction.to_numpy(), "direction"] = "Differs"
    return criterion


def moved_most(table: pd.DataFrame, labels: GeneChoice) -> pd.DataFrame:
    """The rows of the genes to name."""
    gaps = (table["y"] - table["x"]).abs().to_numpy()
    candidates = np.flatnonzero((table["called_by"] != NEITHER).to_numpy() & ~np.isnan(gaps))
    names = GeneNames(pd.Index(table["shown"], object), table.index, pd.Index(table["current"], object), None)
    wanted = chosen_genes(labels, names, candidates[np.argsort(-gaps[candidates], kind="stable")])
    lost = wanted[np.isnan(gaps[wanted])]
    if len(lost):
        warn([f"Not among the points, since they were not tested in both results: {listing(names.shown[lost])}."])
    return table.iloc[wanted[~np.isnan(gaps[wanted])]]
