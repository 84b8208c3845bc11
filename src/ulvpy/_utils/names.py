"""Names that h5ad and zarr can hold. There a key or a column becomes a path, and in zarr a folder."""

from __future__ import annotations

from collections.abc import Callable, Iterable

_RESERVED = {".", "..", "_index", "zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata"}
_LONGEST = 255  # bytes, in the name of a folder
_KEPT_OF_EACH_END = 120


def savable(name: str) -> str:
    """The name itself if a column can have it, and else the nearest one that it can have."""
    name = name.replace("/", "_")
    if not name or _RESERVED.intersection(name.split("\\")):  # zarr reads a backslash as a "/".
        name = name.replace("\\", "_") + "_"
    encoded = name.encode()
    if len(encoded) <= _LONGEST:
        return name
    return (encoded[:_KEPT_OF_EACH_END] + b"..." + encoded[-_KEPT_OF_EACH_END:]).decode(errors="ignore")


def savable_names(names: Iterable[object], mend: Callable[[str], str] = savable) -> list[str]:
    """Mend the names that need it. The others stay, and a mended name that is taken gets a number."""
    given = list(map(str, names))
    taken, mended = set(given), []
    for name in given:
        new, number = mend(name), 1
        while new != name and new in taken:
            number += 1
            new = f"{mend(name)}#{number}"
        taken.add(new)
        mended.append(new)
    return mended
