"""The arguments of a call, which are kept with its result so that it can be run again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._design import Contrast


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What decides a result, apart from the data. Either `groupby` is set, or `formula` with a term or contrast."""

    sample_key: str
    groupby: str | None = None
    covariates: tuple[str, ...] = ()
    groups: Any = "all"
    reference: Any = None
    formula: str | None = None
    term: str | None = None
    contrast: Contrast | None = None
    reference_levels: Mapping[str, Any] | None = None  # of a formula's variables
    split_by: str | None = None
    balance_by: str | None = None
    method: str = "moderated"
    weighted: bool = False
    metric: str = "pi"
    match_depth: bool | None = None
    size_factor_key: str | None = None
    layer: str | None = None
    use_raw: bool = False
    min_cells: int = 10
    min_pct: float = 0.01
    lfc_threshold: float = 0.0
    corr_method: str = "benjamini-hochberg"
    n_permutations: int | None = None
    random_state: int | None = 0
    # 1 is release 0.1.0, which read only whole counts and let empty cells set the depth. 2 is 0.2.0, which gave all
    # samples an equal say in the composition factors, and judged the rarity of a gene by all cells together.
    reading_rules: int = 3

    def stored(self) -> dict[str, Any]:
        """The form that h5ad and zarr can hold. What is None or empty is left out."""
        stored: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, tuple | list):
                value = np.array(value, object) if value else None
            elif isinstance(value, Mapping):
                value = json.dumps(dict(value)) if value else None
            elif isinstance(value, Contrast):
                value = value.to_json()
            elif isinstance(value, int) and value >= 2**63:
                value = str(value)
            if value is not None:
                stored[field.name] = value
        return stored

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Settings:
        # None is not stored. Any other option that is missing is newer than the result, and takes its default.
        values: dict[str, Any] = {"random_state": None}
        values |= {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        for name, value in values.items():
            if isinstance(value, np.ndarray | np.generic):
                values[name] = tuple(value.tolist()) if value.ndim else value.item()
        for name, parse in (("contrast", Contrast.from_json), ("reference_levels", json.loads), ("random_state", int)):
            if values.get(name) is not None:
                values[name] = parse(values[name])
        if "formula" in values:  # These two are stored only for scanpy's sake.
            del values["groupby"], values["reference"]
        return cls(**values)
