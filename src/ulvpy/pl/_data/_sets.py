"""The gene sets that were tested in each comparison."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import pandas as pd

from ..._store import Result
from ..._utils.checks import check_whole
from ..._utils.messages import listing, not_found, warn
from ._estimates import minus_log10
from ._selection import Selection


def sets_of_test(result: Result, position: int) -> pd.DataFrame:
    """The tested sets of one comparison, from the smallest p-value up."""
    table, test = result.extras["rank_gene_sets"], result.table.tests.iloc[position]
    rows = (table["group"] == test["group"]) & table["pvals"].notna()
    if "split" in table:
        rows &= table["split"] == test["split"]
    table = table[rows].sort_values("pvals", kind="stable").astype({"source": str})
    return table.assign(log_p=minus_log10(table["pvals"]))


def note_on_missing_sets(chosen: Selection) -> str:
    """Name the comparisons that the kept table lacks, as after a call on some groups or splits."""
    labels = chosen.result.labels()
    untested = [labels[position] for position in chosen.positions if sets_of_test(chosen.result, position).empty]
    return f"No gene set was tested in {listing(untested)}." if untested else ""


def chosen_sets(chosen: Selection, sets: Any, *, expects_all: bool) -> dict[int, pd.DataFrame]:
    """The sets that were named, or that many from the top, for each test that has any."""
    result, key = chosen.result, chosen.key
    if "rank_gene_sets" not in result.extras:
        raise ValueError(f"{key!r} has no gene sets. Run ulvpy.tl.rank_gene_sets(adata, net, key={key!r}) first.")
    tables = {int(at): table for at in chosen.positions if len(table := sets_of_test(result, at))}
    labels, missing_note = result.labels(), note_on_missing_sets(chosen)
    if not tables:
        raise ValueError(f"{missing_note} Run ulvpy.tl.rank_gene_sets for them.")
    notes = [missing_note] if missing_note and expects_all else []
    if isinstance(sets, Integral | float):
        check_whole("sets", sets, 1)
        warn(notes)
        return {position: table.head(int(sets)) for position, table in tables.items()}

    wanted = [str(name) for name in (sets if pd.api.types.is_list_like(sets) else [sets])]
    if not wanted:
        raise ValueError("Name at least one set.")
    known = pd.concat(tables.values())["source"].unique()
    for name in wanted:
        if name not in known:
            raise KeyError(not_found(name, "a tested gene set", known))
    for position, table in tables.items():
        tables[position] = table[table["source"].isin(wanted)]
        missing = [name for name in wanted if name not in set(table["source"])]
        if missing:
            notes.append(f"Not tested in {labels[position]!r}: {listing(missing)}.")
    warn(notes)
    return {position: table for position, table in tables.items() if len(table)}
