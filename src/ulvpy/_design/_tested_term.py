"""Find what can be estimated of a term, and put into words what its test compares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ._coding import Coding
from ._model import Column, DesignError, unexplained, without_redundant
from ._terms import Term


def term_columns(
    term: Term, terms: Sequence[Term], columns: Sequence[Column], structure: Any, table: pd.DataFrame
) -> tuple[list[Column], list[Column], str]:
    """The tested columns, the others, and what the test compares. `structure` is formulaic's coding of the term.

    A combination of levels without a sample makes some columns of an interaction, or of the terms within it, follow
    from the others. No formula can leave out just those, so they are left out here.
    """
    crossed = {one.name for one in terms if any(one.codes <= other.codes and other.factors[1:] for other in terms)}
    # A factor that never varies is a mistake, and stays for the model to refuse.
    constant = {one.source for one in columns if not np.ptp(one.values)}
    crossed -= constant & {one.name for one in terms if not one.factors[1:]}
    tested = [column for column in columns if column.source == term.name]
    related = [column for column in columns if column.source in crossed - {term.name}]
    candidates = [*related, *tested] if term.name in crossed else related
    why = "cannot be told from the other columns of its interaction, and gets no coefficient"
    kept = {one.name for one in without_redundant(candidates, [np.ptp(one.values) for one in candidates], why)}
    others = [one for one in columns if one.source != term.name and (one.source not in crossed or one.name in kept)]
    estimable = [one for one in tested if term.name not in crossed or one.name in kept]
    if not estimable:
        raise DesignError(
            f"{term.name!r} cannot be estimated: a combination of levels that it needs has no sample, or it is "
            "confounded with another term. Choose other baselines with reference=, or test a contrast"
        )

    codings = [Coding.of(factor, table) for factor in term.factors]
    if len(estimable) < len(tested):
        own = {one.name for one in terms if any(one.codes | term.codes <= other.codes for other in terms)}
        margins = [column for column in related if column.source in own]
        informative = np.any([unexplained(column, margins) for column in estimable], axis=0)
        codings = [coding.among(informative) for coding in codings]
    if len(structure.scoped_terms) == 1:
        # A category without its margin, as sex in `sex + sex:age`, is not compared: each level gets its own effect.
        whole = {one.factor.expr for one in structure.scoped_terms[0].factors if not one.reduced}
        nesting = [one for one in codings if one.labels is not None and one.factor.code in whole]
        compared = [one for one in codings if one.labels is None or one.factor.code not in whole]
        parts = [coding.describe() for coding in compared]
        words = [parts[0] if len(parts) == 1 else " × ".join(f"({part})" for part in parts)]
        words += [coding.within() for coding in nesting]
        is_single = all(one.columns.shape[1] == 1 for one in compared) and all(len(one.levels) == 1 for one in nesting)
    else:
        words, is_single = [f"any effect of {term.name}"], False
    partners = {one.code: one for other in terms if term.codes < other.codes for one in other.factors}
    words += [Coding.of(factor, table).baseline() for code, factor in partners.items() if code not in term.codes]
    if len(estimable) < len(tested):
        if is_single:  # The one coefficient must compare the way that the words say.
            factors = [one.columns[:, 0] for one in compared]
            factors += [np.asarray(one.labels == one.levels[0]) for one in nesting]
            estimable = [replace(estimable[0], values=np.prod(factors, axis=0))]
        else:
            words.append("as far as it can be estimated")
    return estimable, others, ", ".join(words)
