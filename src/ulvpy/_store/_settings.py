"""The arguments of a call, which are kept with its result so that it can be run again."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .._counts import Encoding
from .._design import Contrast


class ReleaseRules(NamedTuple):
    """What differs between releases in the way from a matrix to its levels. A result reopens under those of its own."""

    reads_fractions: bool = True  # Counts may be fractional, and reads are turned into molecules.
    skip_nearly_empty: bool = True  # Nearly empty cells do not set the common depth.
    weigh_by_molecules: bool = True  # A sample of few molecules has less say in the composition factors.
    allow_for_small_groups: bool = True  # A small group lowers the share of cells that must have a gene.


_RULES_OF_RELEASES = {
    1: ReleaseRules(False, False, False, False),  # 0.1.0
    2: ReleaseRules(weigh_by_molecules=False, allow_for_small_groups=False),  # 0.2.0
    3: ReleaseRules(),
}
_NO_ARGUMENTS = ("versus_rest", "reading_rules", "encoding")
_STORED_AS = {"values": "declared_values"}  # In `params`, "values" is what they were found to be, in words.


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What decides a result, apart from the data. Either `groupby` is set, or `formula` with a term or contrast."""

    sample_key: str
    groupby: str | None = None
    covariates: tuple[str, ...] = ()
    groups: Any = "all"
    reference: Any = None
    versus_rest: bool | None = None  # whether the reference is all others. Planning decides: "rest" can be a level.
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
    values: str | None = None
    size_factor_key: str | None = None
    layer: str | None = None
    use_raw: bool = False
    min_cells: int = 10
    min_pct: float = 0.01
    lfc_threshold: float = 0.0
    corr_method: str = "benjamini-hochberg"
    n_permutations: int | None = None
    random_state: int | None = 0
    reading_rules: int = max(_RULES_OF_RELEASES)
    encoding: Encoding | None = None  # what the values were found to be. Results of 0.1.0 and 0.2.0 have none.

    @property
    def rules(self) -> ReleaseRules:
        return _RULES_OF_RELEASES[self.reading_rules]

    def scale(self, is_matched: bool, needs_additive_scale: bool = False) -> str:
        """The scale on which the default models levels."""
        if self.metric != "pi":
            return "metric"
        if is_matched:
            return "fold"
        return "shift" if needs_additive_scale else "rank"

    def arguments(self) -> dict[str, Any]:
        """What the caller set, in its stored form and without what the test decided."""
        return {name: value for name, value in self._storable().items() if name not in _NO_ARGUMENTS}

    def stored(self) -> dict[str, Any]:
        """The form that h5ad and zarr can hold. What is None or empty is left out."""
        return {_STORED_AS.get(name, name): value for name, value in self._storable().items()}

    def _storable(self) -> dict[str, Any]:
        stored: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, tuple | list):
                value = np.array(value, object) if value else None
            elif isinstance(value, Mapping):
                value = json.dumps(dict(value)) if value else None
            elif isinstance(value, Contrast):
                value = value.to_json()
            elif isinstance(value, Encoding):
                value = json.dumps(asdict(value))
            elif isinstance(value, int) and value >= 2**63:
                value = str(value)
            if value is not None:
                stored[field.name] = value
        return stored

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Settings:
        # None is not stored. Any other option that is missing is newer than the result, and takes its default.
        values: dict[str, Any] = {"random_state": None}
        keys = {field.name: _STORED_AS.get(field.name, field.name) for field in fields(cls)}
        values |= {name: stored[key] for name, key in keys.items() if key in stored}
        for name, value in values.items():
            if isinstance(value, np.ndarray | np.generic):
                values[name] = tuple(value.tolist()) if value.ndim else value.item()
        for name, parse in (("contrast", Contrast.from_json), ("reference_levels", json.loads), ("random_state", int)):
            if values.get(name) is not None:
                values[name] = parse(values[name])
        if "encoding" in values:
            values["encoding"] = Encoding(**json.loads(values["encoding"]))
        if "formula" in values:  # These two are stored only for scanpy's sake.
            del values["groupby"], values["reference"]
        return cls(**values)
