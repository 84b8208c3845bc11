"""Read a column of labels. Labels are compared as text, and never merged or retyped by guess."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from natsort import natsorted

from .._utils.messages import not_found

# How a user may name a level, and one level or several.
Label = str | int | float | bool | None
Labels = Label | Iterable[str | int | float | bool]


def text(label: object) -> str:
    """Write a label as it is stored: 1 and 1.0 are both "1"."""
    if isinstance(label, float | np.floating) and label.is_integer():
        return str(int(label))
    return str(label)


def is_numeric(column: pd.Series) -> bool:
    """Tell numbers from labels. Booleans and categories are labels."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float")
    return column.dtype.kind in "iuf"


def as_labels(column: pd.Series) -> pd.Categorical:
    """Turn a column into text categories, in its own order or else the natural one. A blank is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), _items(column.cat.categories)
        ordered = values
    else:
        codes, uniques = pd.factorize(column)
        values = _items(uniques)
        ordered = sorted(values) if is_numeric(column) else natsorted(values, key=text)
    present = np.bincount(codes + 1, minlength=len(values) + 1)[1:] > 0
    seen = {text(value) for value, used in zip(values, present, strict=True) if used}
    names = pd.Index([name for name in dict.fromkeys(map(text, ordered)) if name in seen and name.strip()], object)
    recoded = np.append(names.get_indexer(pd.Index([text(value) for value in values], object)), -1)
    return pd.Categorical.from_codes(recoded[codes], names)


def with_first(labels: pd.Categorical, level: str | None) -> pd.Categorical:
    """Make a level the first category, if it is one."""
    return labels.reorder_categories(labels.categories[np.argsort(labels.categories != level, kind="stable")])


def joined_labels(variables: pd.DataFrame) -> np.ndarray:
    """Each row's values as one label. They are quoted if commas would make two combinations look alike."""
    rows = [tuple(map(text, row)) for row in variables.itertuples(index=False)]
    labels = [", ".join(row) for row in rows]
    if len(set(labels)) < len(set(rows)):
        labels = [", ".join(map(repr, row)) for row in rows]
    return np.array(labels, object)


def find_level(wanted: object, levels: Sequence[str], what: str) -> str:
    """Find the level that a user means. 0, "0" and False all name the same one."""
    if text(wanted) in levels:
        return text(wanted)
    same = [level for level in levels if _as_number(level) == _as_number(text(wanted))]
    if len(same) == 1:
        return same[0]
    raise ValueError(not_found(wanted, what, levels))


def find_levels(wanted: Any, levels: Sequence[str], what: str) -> list[str]:
    """Find one level or several."""
    return [find_level(name, levels, what) for name in (wanted if pd.api.types.is_list_like(wanted) else [wanted])]


def _items(labels: pd.Index) -> list[Any]:
    # Iterating over an Index widens float32, which would write 0.1 as 0.10000000149.
    return list(labels.to_numpy() if labels.dtype.kind == "f" else labels)


def _as_number(label: str) -> float:
    try:
        return float({"True": "1", "False": "0"}.get(label, label))
    except ValueError:
        return np.nan
