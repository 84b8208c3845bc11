"""Whether all entries of a stored result are there, and belong together.

`anndata.concat` merges `uns` entry by entry, so it can keep a part of a result, or add the parts of another.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from .._utils.messages import listing
from ._frames import in_memory
from ._settings import Settings

_ALWAYS = ("ulvpy_format", "ulvpy_version", "genes", "notes", "samples", "skipped", "cells_left_out", "params", "table")
_GROUPS = ("params", "design", "table", "omnibus", "fingerprint", "levels")
_DISPENSABLE = ("levels", "fingerprint")  # as wholes: levels are computed again, and the table can vouch for the data
# An option that has a default of its own takes it, as in a result that is older than the option.
_WITH_DEFAULTS = {f"params/{field.name}" for field in fields(Settings) if field.default not in (None, ())}


def is_result(value: object) -> bool:
    """Whether an entry of `uns` is a result, or what is left of one."""
    return isinstance(value, Mapping) and any(name in value for name in ("ulvpy_format", "ulvpy_version", "entries"))


def entries_of(stored: Mapping[str, Any]) -> list[str]:
    """The paths of the entries within the groups of a result."""
    return [f"{group}/{name}" for group in _GROUPS for name in stored.get(group, ())]


def own_entries(stored: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Refuse a part of a result, and leave out what a merge has added to the entries that it lists."""
    require_entries(stored, ["entries"], key)
    own, paths = dict(stored), set(in_memory(stored["entries"]))
    for group in own.keys() & set(_GROUPS):
        kept = {name: value for name, value in own.pop(group).items() if f"{group}/{name}" in paths}
        own |= {group: kept} if kept else {}
    dropped = tuple(f"{group}/" for group in _DISPENSABLE if group not in own)
    require_entries(own, sorted(path for path in paths - _WITH_DEFAULTS if not path.startswith(dropped)), key)
    return own


def require_entries(stored: Mapping[str, Any], paths: Iterable[str], key: str) -> None:
    """Refuse a result that lacks one of these entries, or of those that every format has."""
    present = {*stored, *entries_of(stored)}
    missing = [path for path in (*_ALWAYS, *paths) if path not in present]
    if missing:
        raise incomplete(key, f"it lacks {listing(missing, 4)}")


def incomplete(key: str, fault: str) -> ValueError:
    """The error for a part of a result."""
    return ValueError(
        f"The result in adata.uns[{key!r}] is incomplete: {fault}. Merging objects, as anndata.concat does, can keep "
        "only a part of it. Run the test again on this object."
    )
