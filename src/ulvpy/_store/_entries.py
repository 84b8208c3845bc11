"""Whether all entries of a stored result are there, and belong together.

`anndata.concat` merges `uns` entry by entry, so it can keep a part of a result, or add the parts of another.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from .._utils.messages import listing
from ._settings import Settings

_TABLE = ("tests", "columns", "values", "status", "statuses")
_ALWAYS = ("ulvpy_format", "ulvpy_version", "genes", "notes", "samples", "skipped", "cells_left_out", "params", "table")
# What each group holds in every result that has the group.
_WITHIN = {
    "params": ("sample_key", "values", "depth_matched", "variables"),
    "table": _TABLE,
    "omnibus": _TABLE,
    "fingerprint": ("obs", "obs_columns", "cells", "gene_digests", "gene_totals"),
    "levels": (
        *("index", "samples", "variables", "x", "column_names", "column_scales", "genes", "weights", "metric", "fold"),
        *("mean_pi", "cell_variance", "counting_variance", "slope", "lowest", "count_size", "overdispersion"),
    ),
}
_DISPENSABLE = ("levels", "fingerprint")  # as wholes: levels are computed again, and the table can vouch for the data
# An option that has a default of its own takes it, as in a result that is older than the option.
_WITH_DEFAULTS = {f"params/{field.name}" for field in fields(Settings) if field.default not in (None, ())}


def is_result(value: object) -> bool:
    """Whether an entry of `uns` is a result, or what is left of one."""
    return isinstance(value, Mapping) and any(name in value for name in ("ulvpy_format", "ulvpy_version", "entries"))


def entries_of(stored: Mapping[str, Any]) -> list[str]:
    """The paths of the entries within the groups of a result."""
    return [f"{group}/{name}" for group in _WITHIN for name in stored.get(group, ())]


def own_entries(stored: Mapping[str, Any], listed: Iterable[str] | None, key: str) -> dict[str, Any]:
    """Refuse a part of a result, and leave out what a merge has added. Releases before 0.3.0 listed no entries."""
    own = dict(stored)
    expected = [*_ALWAYS]
    if listed is not None:
        paths = set(listed)
        for group in _WITHIN.keys() & own.keys():
            kept = {name: value for name, value in own.pop(group).items() if f"{group}/{name}" in paths}
            own |= {group: kept} if kept else {}
        dropped = tuple(f"{group}/" for group in _DISPENSABLE if group not in own)
        expected += sorted(path for path in paths - _WITH_DEFAULTS if not path.startswith(dropped))
    expected += [f"{group}/{name}" for group, names in _WITHIN.items() if group in own for name in names]
    present = {*own, *entries_of(own)}
    missing = [path for path in dict.fromkeys(expected) if path not in present]
    if missing:
        raise incomplete(key, f"it lacks {listing(missing, 4)}")
    return own


def incomplete(key: str, fault: str) -> ValueError:
    """The error for a part of a result."""
    return ValueError(
        f"The result in adata.uns[{key!r}] is incomplete: {fault}. Merging objects, as anndata.concat does, can keep "
        "only a part of it. Run the test again on this object."
    )
