"""Tables in the form that every anndata writes and reads alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def storable(frame: pd.DataFrame) -> pd.DataFrame:
    """Hold text as plain objects, under an index of text."""
    return _with_plain_text(frame).set_axis(pd.Index(list(map(str, range(len(frame)))), object))


def restored(stored: pd.DataFrame) -> pd.DataFrame:
    """The table that was stored."""
    return _with_plain_text(stored).reset_index(drop=True)


def _with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf" and dtype != np.object_:
            frame.isetitem(position, frame.iloc[:, position].astype(object))
    return frame


def in_memory(stored: Any) -> Any:
    """Load what `read_lazy` left on disk."""
    if hasattr(stored, "to_memory"):
        return stored.to_memory()
    if isinstance(stored, Mapping):
        return {name: in_memory(value) for name, value in stored.items()}
    return stored.compute() if hasattr(stored, "compute") else stored
