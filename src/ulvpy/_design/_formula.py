"""Test one term of a formula."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, log, not_found
from ._labels import is_numeric, text
from ._model import Column, Comparison, DesignError, build_model
from ._plan import Account, Analysis
from ._replicates import pooled_model
from ._samples import Samples

_MOST_VISITS = 20


@dataclass(frozen=True)
class FormulaQuestion:
    """A parsed formula. Its variables mark out the samples of each subject."""

    formula: Any
    term: str
    variables: list[str]
    term_variables: list[str]
    crossing: list[str]  # the variables of the term, and of every interaction that contains it

    @classmethod
    def of(cls, formula: str, term: str, columns: Sequence[str]) -> FormulaQuestion:
        """Parse a formula, and find the term in it."""
        import formulaic

        try:
            parsed: Any = formulaic.Formula(formula)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            mend = (
                "Write no random effect: sample_key is one already."
                if re.search(r"\([^()]*\|", formula)
                else "Put `backticks` around column names with spaces or symbols."
            )
            raise ValueError(f"The formula {formula!r} cannot be read: {str(error).splitlines()[0]} {mend}") from error
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ValueError(f"The formula {formula!r} must have a right-hand side only, such as '~ age + sex'.")
        reads = {str(part): [name for f in part.factors for name in _columns_in(f, columns)] for part in parsed}
        needed = {name for names in reads.values() for name in names}
        for name in sorted(needed - set(columns)):
            raise KeyError(not_found(name, "a column of obs", columns))
        terms = [str(candidate) for candidate in parsed]
        if "1" not in terms:
            raise ValueError(f"The formula {formula!r} needs its intercept, since latent levels are only relative.")
        terms.remove("1")
        found = [candidate for candidate in terms if _factors(candidate) == _factors(term)]
        if not found:
            raise ValueError(not_found(term, f"a term of {formula!r}", terms))
        variables, in_term = [name for name in columns if name in needed], reads[found[0]]
        crossing = {name for names in reads.values() if set(in_term) <= set(names) for name in names}
        return cls(parsed, found[0], variables, in_term, [name for name in variables if name in crossing])

    def labels(self, samples: Samples) -> np.ndarray:
        return samples.labelled_by(self.variables)

    def analysis(
        self, samples: Samples, split: str, members: np.ndarray, cells: np.ndarray, small: np.ndarray, account: Account
    ) -> Analysis:
        self._refuse_cell_variables(samples, members)
        which = members[~small]
        if len(samples.subject[which].unique()) < 2:
            raise DesignError(f"fewer than two of {samples.named(members)} have enough cells")
        which = self._without_lone_subjects(samples, which, account)
        kept = np.isin(members, which)
        columns = self._columns(samples, which)
        tested = [column for column in columns if column.source == self.term]
        if not tested:
            raise DesignError(f"{self.term!r} is the same for all of {samples.named(which)}")
        others = [column for column in columns if column.source != self.term]
        subjects = np.asarray(samples.subject[which], object)
        model = build_model(tested, others, subjects, self._cells_of_term(samples, which), cells[kept].astype(float))
        sample_of = self._replicates(samples, which, account)
        if sample_of.max() + 1 < len(which):
            names = listing(name for name in self.variables if name not in self.crossing)
            log.info("To test %r, a subject's samples that differ only in %s are pooled.", self.term, names)
            model = pooled_model(tested, others, subjects, model, sample_of)
        return Analysis(split, which, cells[kept], small[kept], [Comparison(self.term, "", sample_of, None, model)])

    def _replicates(self, samples: Samples, which: np.ndarray, account: Account) -> np.ndarray:
        """Give one number to the samples that must be pooled.

        Two lanes of one donor and day share that day's own deviation, which the subject's random effect does not
        cover. Counted apart, they would be false replicates for a term that varies within subjects.
        """

        def units(names: Sequence[str]) -> np.ndarray:
            keys = [samples.subject.codes, *(pd.factorize(samples.values[name])[0] for name in names)]
            return pd.MultiIndex.from_arrays([key[which] for key in keys]).factorize()[0]

        subjects, of_term, crossed = units([]), units(self.term_variables), units(self.crossing)
        if subjects.max() < of_term.max() < crossed.max():
            partners = listing(name for name in self.crossing if name not in self.term_variables)
            account.notes.append(
                f"{self.term!r} interacts with {partners}, and both vary within subjects, so its test can be liberal. "
                "Leave out the interaction, or use split_by."
            )
        return crossed if crossed.max() > subjects.max() else np.arange(len(which))

    def _columns(self, samples: Samples, which: np.ndarray) -> list[Column]:
        import formulaic

        table = pd.DataFrame({name: samples.checked(name, which) for name in self.variables})
        for name in table.select_dtypes("category"):
            table[name] = table[name].cat.remove_unused_categories()
        try:
            with np.errstate(all="ignore"):
                matrix = self.formula.get_model_matrix(table, context={"np": np}, na_action="ignore")
        except formulaic.errors.FormulaicError as error:
            raise DesignError(f"the formula cannot be evaluated: {error}") from error
        values, names = np.asarray(matrix, float), matrix.model_spec.column_names
        for index in np.flatnonzero(~np.isfinite(values).all(axis=0)):
            raise ValueError(
                f"{names[index]!r} is not finite for {samples.named(which[~np.isfinite(values[:, index])])}. "
                "Change the formula, or leave out those subjects."
            )
        return [
            Column(names[index], str(term), values[:, index])
            for term, indices in matrix.model_spec.term_indices.items()
            for index in indices
            if str(term) != "1"
        ]

    def _groupings(self, samples: Samples) -> list[str]:
        """The term's variables that mark out groups: labels, and numbers with just two values, such as 0 and 1."""
        variables = {name: samples.values[name] for name in sorted(_factors(self.term)) if name in self.variables}
        return [name for name, values in variables.items() if not is_numeric(values) or values.nunique() == 2]

    def _cells_of_term(self, samples: Samples, which: np.ndarray) -> np.ndarray:
        """The groups that the term compares, which may differ in variance. A quantity makes just one."""
        codes = np.zeros(len(which), np.int64)
        for name in self._groupings(samples):
            own = pd.factorize(samples.values[name], sort=True)[0][which]
            codes = np.unique(codes * len(samples) + own, return_inverse=True)[1]
        return codes

    def _without_lone_subjects(self, samples: Samples, which: np.ndarray, account: Account) -> np.ndarray:
        """Leave out each group that has one subject, since its effect would be that subject's."""
        for name in self._groupings(samples):
            values = samples.checked(name, which)
            subjects = pd.Series(samples.subject.codes[which]).groupby(values, observed=True)
            if not (alone := subjects.transform("nunique").to_numpy() < 2).any():
                continue
            why = (
                f"{listing(map(text, values[alone].unique()))} of {name!r} has only {samples.named(which[alone])} "
                "with enough cells, and a group needs two subjects"
            )
            if values[~alone].nunique() < 2:
                raise DesignError(why)
            split = samples.split[which[0]]
            account.notes.append(f"Left out a group{f' in {split!r}' * bool(split)}: {why}.")
            account.reasons[which[alone]] = "its group was skipped"
            which = which[~alone]
        return which

    def _refuse_cell_variables(self, samples: Samples, members: np.ndarray) -> None:
        subject = samples.subject.codes[members]
        cells = np.bincount(subject, samples.n_cells()[members])
        for name in self.variables:
            if not is_numeric(samples.values[name]):
                continue
            distinct = samples.values[name].iloc[members].groupby(subject).nunique()
            # A few values are visits. A subject that has one for every few cells was measured by the cell.
            by_cell = distinct > np.maximum(cells[distinct.index] / 5, 4)
            if by_cell.mean() > 0.5 or (distinct[by_cell] > _MOST_VISITS).any():
                raise ValueError(
                    f"{name!r} varies from cell to cell within "
                    f"{listing(samples.subject.categories[distinct.index[by_cell]])}. "
                    "A formula takes variables of the subject or its samples: average it first."
                )


def _columns_in(factor: Any, columns: Sequence[str]) -> list[str]:
    """The columns that a factor reads. formulaic's own list cuts names such as "percent.mt" at the dot."""
    if factor.eval_method.value != "python":
        return [factor.expr] * (factor.eval_method.value == "lookup")
    tokens = re.findall(r"""`([^`]+)`|\bQ\(['"](.+?)['"]\)|'[^']*'|"[^"]*"|(\w+)""", factor.expr)
    return [name for groups in tokens for name in groups if name in columns]


def _factors(term: str) -> set[str]:
    return {" ".join(factor.split()).strip("`") for factor in term.split(":")}
