"""Evaluate a formula on samples, and put into words how its factors are coded."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import listing, phrases
from ._labels import find_level, is_numeric, text
from ._model import DesignError, check_width
from ._samples import Samples
from ._terms import Factor, Term


@dataclass(frozen=True)
class Coding:
    """One factor, evaluated on samples."""

    factor: Factor
    columns: np.ndarray  # samples × the columns that it gets beside an intercept
    labels: np.ndarray | None  # each sample's level, if the factor is categorical

    @classmethod
    def of(cls, factor: Factor, table: pd.DataFrame) -> Coding:
        from formulaic import SimpleFormula
        from formulaic.parser.types import Term as FormulaicTerm

        alone = SimpleFormula([FormulaicTerm([factor.parsed])])
        indicators = evaluate(alone, table)
        kind, state = indicators.model_spec.encoder_state[factor.code]
        if kind.value != "categorical":
            return cls(factor, np.asarray(indicators, float), None)
        levels = np.array([text(level) for level in state["categories"]], object)
        intercept = FormulaicTerm([type(factor.parsed)("1", eval_method="literal")])
        columns = np.asarray(evaluate(SimpleFormula([intercept, *alone]), table), float)[:, 1:]
        return cls(factor, columns, levels[np.asarray(indicators, float).argmax(axis=1)])

    def groups(self) -> np.ndarray | None:
        """Each sample's group, if the factor marks out groups: by labels, or by just two numbers such as 0 and 1."""
        if self.labels is not None:
            return self.labels
        if self.columns.shape[1] == 1 and len(np.unique(self.columns)) == 2:
            return np.array([text(value) for value in self.columns[:, 0]], object)
        return None

    def describe(self) -> str:
        """Say what a coefficient of the factor compares."""
        if self.labels is None:
            return f"per unit of {self.factor.code}" if self.columns.shape[1] == 1 else self.factor.code
        if self.columns.shape[1] != 1:
            return f"any difference among {phrases(dict.fromkeys(self.labels), 5)}"
        codes = self.columns[:, 0]
        versus = f"{self.labels[codes.argmax()]} vs {self.labels[codes.argmin()]}"
        return versus if np.ptp(codes) == 1 else f"({versus}) / {np.ptp(codes):.3g}"

    def baseline(self) -> str:
        """Say where the factor is held when another term interacts with it."""
        if self.labels is None:
            return f"at {self.factor.code} = 0"
        at_zero = self.labels[~self.columns.any(axis=1)]
        name = self.factor.variables[0] if self.factor.is_declared_category else self.factor.code
        return f"at {name} = {at_zero[0]}" if len(at_zero) else f"averaged over {name}"


def evaluate(formula: Any, table: pd.DataFrame) -> Any:
    """Make formulaic's model matrix. Missing values were refused before, so no row is dropped."""
    from formulaic.errors import FormulaicError

    options = {} if hasattr(formula, "encoder_state") else {"na_action": "ignore"}
    try:
        with np.errstate(all="ignore"):
            return formula.get_model_matrix(table, context={"np": np}, **options)
    except FormulaicError as error:
        raise DesignError(f"the formula cannot be evaluated: {error}") from error


def variable_table(
    samples: Samples, which: np.ndarray, terms: Sequence[Term], reference: Mapping[str, str]
) -> pd.DataFrame:
    """The variables of some samples, as the formula must see them, with each reference level first."""
    factors = [factor for term in terms for factor in term.factors]
    table = {}
    for name in samples.values:
        values = samples.checked(name, which)
        in_code = [factor for factor in factors if name in factor.variables and not factor.is_bare]
        given = samples.as_in_obs[name].iloc[which].reset_index(drop=True)
        is_text = pd.api.types.infer_dtype(given) == "string"
        # Code such as `dose == 10` must see the column's own type. Text keeps its natural order where it can.
        if in_code and not (is_text and all(factor.is_declared_category for factor in in_code)):
            values = given if isinstance(given.dtype, pd.CategoricalDtype) else pd.Series(given.tolist())
        is_compared = any(not factor.is_declared_category for factor in in_code)
        if isinstance(values.dtype, pd.CategoricalDtype) and not (is_compared and values.cat.ordered):
            values = values.cat.remove_unused_categories()
        table[name] = _with_first(values, reference[name], name) if name in reference else values
    frame = pd.DataFrame(table)
    check_width(sum(_width(term, frame) for term in terms), listing(term.name for term in terms))
    return frame


def describe_term(term: Term, terms: Sequence[Term], table: pd.DataFrame) -> str:
    """Say which way a term compares, and where it holds the factors that it interacts with."""
    parts = [Coding.of(factor, table).describe() for factor in term.factors]
    description = parts[0] if len(parts) == 1 else " × ".join(f"({part})" for part in parts)
    codes = {factor.code for factor in term.factors}
    partners: dict[str, Factor] = {}
    for other in terms:
        if codes < {factor.code for factor in other.factors}:
            partners |= {factor.code: factor for factor in other.factors if factor.code not in codes}
    return ", ".join([description, *(Coding.of(factor, table).baseline() for factor in partners.values())])


def _with_first(values: pd.Series, level: str, name: str) -> pd.Series:
    values = values.astype("category")
    categories = list(values.cat.categories)
    names = [text(category) for category in categories]
    try:
        first = categories.pop(names.index(find_level(level, names, name)))
    except ValueError:
        raise DesignError(f"no sample has the reference level {level!r} of {name!r}") from None
    return values.cat.reorder_categories([first, *categories])


def _width(term: Term, table: pd.DataFrame) -> int:
    """The fewest columns that a term can have, known before any is made."""
    widths = []
    for factor in term.factors:
        if factor.is_declared_category or (factor.is_bare and not is_numeric(table[factor.code])):
            widths.append(table[factor.variables[0]].nunique() - 1)
    return math.prod(widths)
