"""The tables that later tools keep with a result: the tested gene sets, and the permutation check."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from ..._design import Labels, find_levels
from ..._store import DEFAULT_KEY, Result, read_result
from ..._utils.messages import listing, not_found, warn
from ._estimates import minus_log10
from ._selection import GeneChoice, Selection, number_or_names, within

_RATE_COLUMNS = ("group", "reference", "nominal", "observed", "se")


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


def chosen_sets(chosen: Selection, sets: GeneChoice, *, expects_all: bool) -> dict[int, pd.DataFrame]:
    """The sets that were named, or that many from the top, for each test that has any."""
    result, key = chosen.result, chosen.key
    if "rank_gene_sets" not in result.extras:
        raise ValueError(f"{key!r} has no gene sets. Run ulvpy.tl.rank_gene_sets(adata, net, key={key!r}) first.")
    tables = {int(at): table for at in chosen.positions if len(table := sets_of_test(result, at))}
    labels, missing_note = result.labels(), note_on_missing_sets(chosen)
    if not tables:
        raise ValueError(f"{missing_note} Run ulvpy.tl.rank_gene_sets for them.")
    notes = [missing_note] if missing_note and expects_all else []
    choice = number_or_names(sets, "sets", "set", fewest=1)
    if isinstance(choice, int):
        warn(notes)
        return {position: table.head(choice) for position, table in tables.items()}

    wanted, known = list(map(str, choice)), pd.concat(tables.values())["source"].unique()
    for name in wanted:
        if name not in known:
            raise KeyError(not_found(name, "a tested gene set", known))
    for position, table in tables.items():
        tables[position] = table[table["source"].isin(wanted)]
        if missing := [name for name in wanted if name not in set(table["source"])]:
            notes.append(f"Not tested in {labels[position]!r}: {listing(missing)}.")
    warn(notes)
    return {position: table for position, table in tables.items() if len(table)}


def false_positive_rates(data: AnnData | pd.DataFrame, key: str, group: Labels, split: Labels) -> pd.DataFrame:
    """A row for each nominal rate of the chosen comparisons, with their `split` and `title`."""
    if not isinstance(data, pd.DataFrame):
        result = read_result(data, key)
        rates = result.extras.get("permutation_check")
        if rates is None:
            raise ValueError(f"{key!r} has not been checked. Run ulvpy.tl.permutation_check(adata, key={key!r}) first.")
        rates = rates.merge(result.table.tests[[*result.label_columns(), "comparison"]], how="left")
    elif key != DEFAULT_KEY:
        raise ValueError(f"key={key!r} names a result in an AnnData, but a table was given.")
    elif missing := [name for name in _RATE_COLUMNS if name not in data]:
        raise ValueError(f"This is not a table from ulvpy.tl.permutation_check: it lacks {listing(missing)}.")
    else:
        groups, references = data["group"], data["reference"].fillna("")
        names = [f"{group} vs {other}" if other else group for group, other in zip(groups, references, strict=True)]
        rates = data.assign(comparison=names)
    if rates.empty:
        raise ValueError("The table of the permutation check has no rows.")
    if "split" not in rates:
        if split is not None:
            raise ValueError(f"split={split!r} was given, but this check was made without split_by.")
        rates = rates.assign(split="")
    for column, wanted in (("split", split), ("group", group)):
        if wanted is not None:
            rates = rates[rates[column].isin(find_levels(wanted, list(rates[column].unique()), f"a checked {column}"))]
    return rates.assign(title=list(map(within, rates["comparison"], rates["split"])))
