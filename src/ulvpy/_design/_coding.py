"""Evaluate a formula on samples, as the columns of its design matrix."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._utils.messages import listing, phrases
from ._code import factor_values
from ._labels import find_level, is_numeric, text
from ._model import DesignError, check_width
from ._samples import Samples
from ._terms import Factor, Term


@dataclass(frozen=True)
class Evaluator:
    """Makes formulaic's model matrix. What scale() or ns() learns from the first table holds for later ones."""

    terms: Sequence[Term]
    has_intercept: bool = True
    states: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))

    def __call__(self, table: pd.DataFrame) -> Any:
        from formulaic import SimpleFormula
        from formulaic.parser import types

        factors = {factor.code: factor for term in self.terms for factor in term.factors}
        with np.errstate(all="ignore"):
            values = {code: factor_values(one, table, self.states[code]) for code, one in factors.items()}
        self._refuse_lone_conditions(values)
        terms = [types.Term([types.Factor("1", eval_method="literal")])] if self.has_intercept else []
        for term in self.terms:
            terms.append(types.Term(types.Factor(one.code, eval_method="lookup") for one in term.factors))
        try:
            # Missing values were refused before, so no row is dropped.
            return SimpleFormula(terms).get_model_matrix(table[[]], context=values, na_action="ignore")
        except Exception as error:  # The codings are the user's, and may raise anything.
            raise DesignError(f"{listing(factors)} cannot be coded: {str(error).rstrip('.')}") from error

    def _refuse_lone_conditions(self, values: Mapping[str, Any]) -> None:
        """True and False are one column here and two levels in R. That differs where no term holds the rest."""
        for position, term in enumerate(self.terms):
            for code in term.codes:
                rest = term.codes - {code}
                is_condition = getattr(values[code], "dtype", None) == np.dtype(bool)
                if is_condition and rest and not any(rest <= other.codes for other in self.terms[:position]):
                    raise ValueError(
                        f"In {term.name!r}, write factor({code}) for an effect both where it holds and where it "
                        f"does not, as in R. Write I(1 * {code}) for an effect only where it holds."
                    )


@dataclass(frozen=True)
class Coding:
    """One factor, evaluated on samples."""

    factor: Factor
    columns: np.ndarray  # samples × the columns that it gets beside an intercept
    labels: np.ndarray | None  # each sample's level, if the factor is categorical
    levels: Sequence[str] = ()

    @classmethod
    def of(cls, factor: Factor, table: pd.DataFrame) -> Coding:
        alone = [Term((factor,))]
        indicators = Evaluator(alone, has_intercept=False)(table)
        kind, state = indicators.model_spec.encoder_state[factor.code]
        if kind.value != "categorical":
            return cls(factor, np.asarray(indicators, float), None)
        levels = [text(level) for level in state["categories"]]
        labels = np.array(levels, object)[np.asarray(indicators, float).argmax(axis=1)]
        return cls(factor, np.asarray(Evaluator(alone)(table), float)[:, 1:], labels, levels)

    def among(self, chosen: np.ndarray) -> Coding:
        """The factor with only the levels of some samples, each compared with the first of those."""
        if self.labels is None:
            return self
        levels = [level for level in self.levels if level in self.labels[chosen]]
        return Coding(self.factor, 1.0 * (self.labels[:, None] == np.array(levels[1:], object)), self.labels, levels)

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
        compared = np.isin(self.labels, self.levels)
        labels = self.labels[compared]
        if self.columns.shape[1] != 1:
            return f"any difference among {phrases(dict.fromkeys(labels), 5)}"
        codes = self.columns[compared, 0]
        versus = f"{labels[codes.argmax()]} vs {labels[codes.argmin()]}"
        return versus if np.ptp(codes) == 1 else f"({versus}) / {np.ptp(codes):.3g}"

    def within(self) -> str:
        """Say that another factor has an effect of its own at each level of this one."""
        if len(self.levels) == 1:
            return f"at {self.factor.short_name} = {self.levels[0]}"
        return f"in {'either' if len(self.levels) == 2 else 'any'} {self.factor.short_name}"

    def baseline(self) -> str:
        """Say where the factor is held when another term interacts with it."""
        if self.labels is None:
            return f"at {self.factor.code} = 0"
        at_zero = self.labels[~self.columns.any(axis=1)]
        name = self.factor.short_name
        return f"at {name} = {at_zero[0]}" if len(at_zero) else f"averaged over {name}"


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
