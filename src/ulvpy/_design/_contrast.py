"""Contrasts: weighted sums of conditions, and the column of the model that estimates one."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils import limits
from .._utils.messages import listing
from ._coding import evaluate
from ._labels import find_level, text
from ._model import Column, DesignError, without_redundant

Condition = tuple[tuple[str, str], ...]  # pairs of a variable and its level or value


class WeightedCondition(NamedTuple):
    """One summand of a contrast."""

    weight: float
    condition: Condition


@dataclass(frozen=True, repr=False)
class Contrast:
    """A sum of multiples of conditions. Add, subtract, multiply and divide these to make others."""

    parts: tuple[WeightedCondition, ...]

    @classmethod
    def of(cls, levels: Mapping[str, object]) -> Contrast:
        return cls((WeightedCondition(1.0, tuple((name, text(level)) for name, level in levels.items())),))

    @classmethod
    def from_json(cls, stored: str) -> Contrast:
        return cls(tuple(WeightedCondition(weight, tuple(levels.items())) for weight, levels in json.loads(stored)))

    def to_json(self) -> str:
        return json.dumps([[part.weight, dict(part.condition)] for part in self.parts])

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name, _ in part.condition))

    def __add__(self, other: object) -> Contrast:
        if isinstance(other, int) and other == 0:  # where the built-in sum starts
            return self
        if not isinstance(other, Contrast):
            return NotImplemented
        merged: dict[frozenset[tuple[str, str]], WeightedCondition] = {}
        for weight, condition in (*self.parts, *other.parts):
            earlier = merged.get(frozenset(condition), WeightedCondition(0.0, condition))
            merged[frozenset(condition)] = earlier._replace(weight=earlier.weight + weight)
        return Contrast(tuple(part for part in merged.values() if abs(part.weight) > 1e-12))

    def __mul__(self, factor: object) -> Contrast:
        if not isinstance(factor, Real):
            return NotImplemented
        if not math.isfinite(factor):
            raise ValueError(f"A condition's weight must be a finite number, not {factor!r}.")
        return Contrast(tuple(part._replace(weight=part.weight * float(factor)) for part in self.parts)) + Contrast(())

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Contrast:
        return self * -1

    def __sub__(self, other: object) -> Contrast:
        return self + -other if isinstance(other, Contrast) else NotImplemented

    def __truediv__(self, divisor: float) -> Contrast:
        return self * (1 / divisor)

    def __repr__(self) -> str:
        written = ""
        for weight, condition in self.parts:
            levels = ", ".join(f"{name}={level}" for name, level in condition)
            multiple = "" if abs(weight) == 1 else f"{abs(weight):.3g}*"
            written += f" {'+' if weight > 0 else '-'} {multiple}({levels})"
        return written.removeprefix(" +").strip() or "0"


def contrast_columns(
    contrast: Contrast, matrix: Any, columns: Sequence[Column], table: pd.DataFrame, averaged: Mapping[str, bool]
) -> tuple[Column, list[Column]]:
    """Recode a model so that one coefficient is the contrast. Returns that column, and the others.

    For the contrast cᵀβ and any j with c_j ≠ 0, Xβ = (X_j / c_j)·cᵀβ + Σ_{k≠j} (X_k - X_j·c_k / c_j)·β_k.
    `averaged` names the variables that interact with the contrast's own, and says which of them are categorical.
    """
    vector = np.sum([weight * _mean_row(matrix, table, levels, averaged) for weight, levels in contrast.parts], axis=0)
    vector = vector[1:]  # The weights add up to zero, so the intercept has none.
    ranges = np.array([np.ptp(column.values) or 1 for column in columns])
    vector[np.abs(vector / ranges) < 1e-10] = 0
    if not np.isfinite(vector).all():
        raise DesignError(f"the formula has no finite value at the conditions of {contrast!r}")
    if not vector.any():
        raise DesignError(
            f"the formula makes the contrast {contrast!r} zero for every gene. It may lack an interaction"
        )
    pivot = int(np.argmax(np.abs(vector / ranges)))
    tested = Column(repr(contrast), repr(contrast), columns[pivot].values / vector[pivot])
    others = [
        replace(column, values=column.values - tested.values * weight)
        for index, (column, weight) in enumerate(zip(columns, vector, strict=True))
        if index != pivot
    ]
    why = "follows from the model's other columns, and needs no coefficient"
    others = without_redundant(others, list(np.delete(ranges, pivot)), why)
    nuisance = np.column_stack([np.ones(len(table)), *(column.values - column.values.mean() for column in others)])
    unexplained = tested.values - nuisance @ np.linalg.lstsq(nuisance, tested.values)[0]
    if np.abs(unexplained).max() <= 1e-6 * np.abs(tested.values).max():
        raise DesignError(
            f"the model cannot estimate the contrast {contrast!r}: a combination of levels that it needs has no "
            "sample, or it is confounded with another term"
        )
    return tested, others


def _mean_row(matrix: Any, table: pd.DataFrame, condition: Condition, averaged: Mapping[str, bool]) -> np.ndarray:
    """The row of the design matrix at a condition.

    Categories that it does not name count equally, and quantities are at their mean. Variables that interact with
    none of the contrast's cancel, so any value will do for them.
    """
    named = dict(condition)
    choices = {}
    for name, values in table.items():
        is_categorical = averaged.get(str(name), False)
        if name in named:
            choices[name] = [_value_at(values, named[str(name)], is_categorical)]
        elif name in averaged:
            choices[name] = list(values.unique()) if is_categorical else [values.mean()]
        else:
            choices[name] = [values.iloc[0]]
    n_rows = math.prod(len(values) for values in choices.values())
    limits.enforce(n_rows, limits.CONTRAST_CELLS, "combinations of levels to average over", "Name more in cond().")
    grid = pd.MultiIndex.from_product(list(choices.values()), names=list(choices)).to_frame(index=False)
    categories = {name: values.dtype for name, values in table.items() if values.dtype == "category"}
    return np.asarray(evaluate(matrix.model_spec, grid.astype(categories)), float).mean(axis=0)


def _value_at(values: pd.Series, level: str, is_categorical: bool) -> object:
    if not is_categorical:
        return float(level)
    present = {text(value): value for value in values.unique()}
    try:
        return present[find_level(level, list(present), "")]
    except ValueError:
        raise DesignError(
            f"the contrast needs the level {level!r} of {values.name!r}, and only {listing(present)} "
            "can be compared here"
        ) from None
