"""The arguments of a call, checked once, and kept with its result so that it can be run again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from . import _limits
from ._compare import METRICS
from ._corrections import CORRECTIONS
from ._messages import listing
from ._models import METHODS

DEFAULT_PERMUTATIONS = 10_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What decides a result, apart from the data. Either `groupby` is set, or `formula` and `term` are."""

    sample_key: str
    groupby: str | None = None
    covariates: tuple[str, ...] = ()
    groups: Any = "all"
    reference: Any = None
    formula: str | None = None
    term: str | None = None
    split_by: str | None = None
    method: str = "moderated"
    weighted: bool = False
    metric: str = "pi"
    match_depth: bool | None = None
    size_factor_key: str | None = None
    layer: str | None = None
    use_raw: bool = False
    min_cells: int = 10
    min_pct: float = 0.01
    corr_method: str = "benjamini-hochberg"
    n_permutations: int | None = None
    random_state: int | None = 0

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combinations()

    def _check_values(self) -> None:
        for name, choices in (("method", METHODS), ("metric", METRICS), ("corr_method", CORRECTIONS)):
            if getattr(self, name) not in list(choices):
                raise ValueError(f"{name}={getattr(self, name)!r} is unknown. Choose from {listing(choices)}.")
        for name in ("weighted", "use_raw", "match_depth"):
            value = getattr(self, name)
            if not isinstance(value, bool | np.bool_) and (value is not None or name != "match_depth"):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        check_whole("min_cells", self.min_cells, 0)
        if self.random_state is not None:
            check_whole("random_state", self.random_state, 0)
        if not isinstance(self.min_pct, Real) or not 0 <= self.min_pct <= 1:
            raise ValueError(f"min_pct is a share from 0 to 1, such as 0.1 for 10%, not {self.min_pct!r}.")
        if self.n_permutations is not None:
            check_whole("n_permutations", self.n_permutations, 1)
            _limits.enforce(self.n_permutations, _limits.PERMUTATIONS, "permutations", "Lower n_permutations.")

    def _check_combinations(self) -> None:
        for option, asked in (("weighted", self.weighted), ("covariates", bool(self.covariates))):
            if asked and not getattr(METHODS[self.method], option):
                raise ValueError(f"method={self.method!r} takes no `{option}`. These do: {methods_with(option)}.")
        if self.n_permutations is not None and self.method != "permutation":
            raise ValueError(f"n_permutations is for method='permutation', not for {self.method!r}.")
        if self.size_factor_key is not None and self.match_depth is not None and not self.match_depth:
            raise ValueError("size_factor_key is for matching depth. Drop it, or drop match_depth=False.")
        if self.layer is not None and self.use_raw:
            raise ValueError("Choose either layer or use_raw=True, not both.")
        roles = [name for name in (self.sample_key, self.groupby, self.split_by, *self.covariates) if name is not None]
        for name in roles:
            if not isinstance(name, str):
                raise TypeError(f"Columns of obs are given by name, not as {type(name).__name__}.")
            if roles.count(name) > 1:
                raise ValueError(
                    f"{name!r} is given twice among groupby, sample_key, split_by and covariates, so it would be "
                    "confounded with itself. Pairing needs no covariate: it follows from sample_key."
                )

    def stored(self) -> dict[str, Any]:
        """The form that h5ad and zarr can hold. None is left out."""
        return {
            name: np.array(value, object) if isinstance(value, tuple | list) else value
            for name, value in asdict(self).items()
            if value is not None and not (isinstance(value, tuple) and not value)
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Settings:
        # None is not stored. Any other option that is missing is newer than the result, and takes its default.
        values: dict[str, Any] = {"random_state": None}
        values |= {field.name: stored[field.name] for field in fields(cls) if field.name in stored}
        for name, value in values.items():
            if isinstance(value, np.ndarray | np.generic):
                values[name] = tuple(value.tolist()) if value.ndim else value.item()
        return cls(**values)


def methods_with(feature: str) -> str:
    """List the methods that can do something."""
    return listing(name for name, method in METHODS.items() if getattr(method, feature))


def check_whole(name: str, value: object, lowest: int) -> None:
    """Refuse anything but a whole number from `lowest` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise ValueError(f"{name} must be a whole number of {lowest} or more, not {value!r}.")
