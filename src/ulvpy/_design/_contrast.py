"""Contrasts: weighted sums of conditions, and the column of the model that estimates one."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real

import numpy as np
import pandas as pd

from .._utils import limits
from .._utils.messages import listing
from ._coding import Evaluator
from ._labels import find_level, text
from ._model import Column, DesignError, unexplained, without_redundant
from ._terms import Term

Condition = tuple[tuple[str, str], ...]  # pairs of a variable and its level or value


@dataclass(frozen=True, repr=False)
class Contrast:
    """A sum of multiples of conditions. Add, subtract, multiply and divide these to make others."""

    parts: tuple[tuple[float, Condition], ...]  # each condition, after its weight

    @classmethod
    def of(cls, levels: Mapping[str, object]) -> Contrast:
        return cls(((1.0, tuple((name, text(level)) for name, level in levels.items())),))

    @classmethod
    def from_json(cls, stored: str) -> Contrast:
        return cls(tuple((weight, tuple(levels.items())) for weight, levels in json.loads(stored)))

    def to_json(self) -> str:
        return json.dumps([[weight, dict(condition)] for weight, condition in self.parts])

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for _, condition in self.parts for name, _ in condition))

    def without(self, name: str) -> Contrast:
        """The contrast with one variable taken out of every condition."""
        return _sum((weight, tuple(pair for pair in pairs if pair[0] != name)) for weight, pairs in self.parts)

    def __add__(self, other: object) -> Contrast:
        if isinstance(other, int) and other == 0:  # where the built-in sum starts
            return self
        return _sum(self.parts + other.parts) if isinstance(other, Contrast) else NotImplemented

    def __mul__(self, factor: object) -> Contrast:
        if not isinstance(factor, Real):
            return NotImplemented
        if not math.isfinite(factor):
            raise ValueError(f"A condition's weight must be a finite number, not {factor!r}.")
        return _sum((weight * float(factor), condition) for weight, condition in self.parts)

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


def _sum(parts: Iterable[tuple[float, Condition]]) -> Contrast:
    """Add up the weights of each condition, in whatever order it names its variables. Those that cancel go."""
    weights: dict[Condition, float] = defaultdict(float)
    first_spelling: dict[frozenset[tuple[str, str]], Condition] = {}
    for weight, condition in parts:
        weights[first_spelling.setdefault(frozenset(condition), condition)] += weight
    return Contrast(tuple((weight, condition) for condition, weight in weights.items() if abs(weight) > 1e-12))


def lacking_interactions(contrast: Contrast, terms: Sequence[Term], levels: Mapping[str, list[str]]) -> list[str]:
    """Name each variable that a contrast holds at some of its levels, although the formula makes that no difference."""
    differenced = {name for name in contrast.variables if not contrast.without(name).parts}
    held = []
    for name in contrast.variables:
        totals: dict[str | None, float] = defaultdict(float)
        for weight, condition in contrast.parts:
            totals[dict(condition).get(name)] += weight
        is_mean_of_all = len(totals) == len(levels.get(name, ()))
        if name not in differenced and np.allclose(list(totals.values()), 0) and not is_mean_of_all:
            held.append(name)
    compared = [name for name in contrast.variables if name not in held]
    notes = []
    for name in held:
        if not any({name, *differenced} <= set(one.variables) and set(compared) & set(one.variables) for one in terms):
            notes.append(
                f"The formula lacks the interaction of {listing(compared)} with {name!r}, so the contrast is the "
                f"same at every value of {name!r}, and was estimated from all of them. Join them with * in the "
                f"formula, or leave {name!r} out of cond()."
            )
    return notes


def contrast_columns(
    contrast: Contrast, evaluate: Evaluator, columns: list[Column], table: pd.DataFrame, averaged: Mapping[str, bool]
) -> tuple[Column, list[Column]]:
    """Recode a model so that one coefficient is the contrast. Returns that column, and the others.

    For the contrast cᵀβ and any j with c_j ≠ 0, Xβ = (X_j / c_j)·cᵀβ + Σ_{k≠j} (X_k - X_j·c_k / c_j)·β_k.
    `averaged` names the variables that interact with the contrast's own, and says which of them are categorical.
    """
    # The weights add up to zero, so the intercept cancels, and so does every term that reads none of the variables.
    terms = {term.name for term in evaluate.terms if set(term.variables) & set(contrast.variables)}
    moved = np.array([column.source in terms for column in columns])
    vector = np.zeros(len(columns))
    for weight, condition in contrast.parts:
        rows = _rows_at(_grid(table, condition, averaged), evaluate, columns, moved, table)
        vector[moved] += weight * rows.mean(axis=0)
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
    if not unexplained(tested, others).any():
        raise DesignError(
            f"the model cannot estimate the contrast {contrast!r}: a combination of levels that it needs has no "
            "sample, or it is confounded with another term"
        )
    return tested, others


def _rows_at(
    grid: pd.DataFrame, evaluate: Evaluator, columns: Sequence[Column], wanted: np.ndarray, table: pd.DataFrame
) -> np.ndarray:
    """Some columns of the design matrix at other values. The samples' own rows must not change when those are added."""
    rows = np.asarray(evaluate(pd.concat([table, grid], ignore_index=True)), float)[:, 1:]
    if rows.shape[1] != len(columns):
        raise DesignError("the contrast needs a level that no sample has")
    for column, again in zip(compress(columns, wanted), rows[: len(table), wanted].T, strict=True):
        if np.abs(again - column.values).max() > 1e-9 * np.abs(column.values).max():
            raise DesignError(
                f"{column.source!r} depends on all samples at once, so it has no value at a condition. "
                "Write center() or scale(), or put a number in place of the mean or median"
            )
    return rows[len(table) :, wanted]


def _grid(table: pd.DataFrame, condition: Condition, averaged: Mapping[str, bool]) -> pd.DataFrame:
    """The values of the variables that a condition is the mean of.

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
    return grid.astype(categories)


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
