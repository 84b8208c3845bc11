"""The table of a permutation check, as it was kept or as it was returned."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from ..._design import Labels, find_levels
from ..._store import DEFAULT_KEY, read_result
from ..._utils.messages import listing
from ._selection import within

_RATE_COLUMNS = ("group", "reference", "nominal", "observed", "se")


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
        pairs = zip(data["group"], data["reference"].fillna(""), strict=True)
        rates = data.assign(
            comparison=[f"{group} vs {reference}" if reference else group for group, reference in pairs]
        )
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
