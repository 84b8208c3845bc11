"""Tables in the form that every anndata writes and reads alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd


def storable(frame: pd.DataFrame) -> pd.DataFrame:
    """Hold text as plain objects, under an index of text."""
    text = {name: object for name in frame if frame[name].dtype.kind not in "biuf"}
    return frame.astype(text).set_axis(pd.RangeIndex(len(frame)).astype(str).astype(object))


def restored(stored: pd.DataFrame) -> pd.DataFrame:
    """The table that was stored."""
    text = {name: object for name in stored if stored[name].dtype.kind not in "biuf"}
    return stored.astype(text).reset_index(drop=True)


def in_memory(stored: Any) -> Any:
    """Load what `read_lazy` left on disk."""
    if hasattr(stored, "to_memory"):
        return stored.to_memory()
    if isinstance(stored, Mapping):
        return {name: in_memory(value) for name, value in stored.items()}
    return stored.compute() if hasattr(stored, "compute") else stored
