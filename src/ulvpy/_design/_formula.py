"""Test one term of a formula, or a contrast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.messages import in_split, inform, listing, not_found
from ._coding import Coding, Evaluator, variable_table
from ._comparison import Comparison, Hypothesis
from ._contrast import Contrast, contrast_columns, lacking_interactions
from ._doubts import codes_as_numbers, control_is_not_reference
from ._labels import as_labels, find_level, is_numeric
from ._model import Column, DesignError, build_model
from ._parsing import Formula, find_term, parse_formula
from ._plan import Omissions, Split
from ._replicates import pooled_model, refuse_cell_variables, replicates
from ._samples import Obs, Samples
from ._terms import Factor, Term
from ._tested_term import term_columns


@dataclass(frozen=True)
class FormulaPlanner:
    """A parsed formula, and what to test in it. Its variables mark out the samples of each subject."""

    formula: Formula
    tested: Term | Contrast
    reference: dict[str, str]
    variables: list[str]
    categorical: set[str]
    notes: list[str]

    @classmethod
    def of(
        cls, formula: str, tested: str | Contrast, reference: Mapping[str, object], obs: Obs, sample_key: str
    ) -> FormulaPlanner:
        """Parse a formula, and check the term or contrast and the reference levels against it."""
        parsed = parse_formula(formula, list(obs), sample_key)
        factors = parsed.factors
        variables = [name for name in obs if any(name in factor.variables for factor in factors)]
        categorical = {name for name in variables if not is_numeric(obs[name])}
        categorical |= {factor.variables[0] for factor in factors if factor.is_declared_category}
        levels = {name: list(as_labels(obs[name]).categories) for name in categorical}
        baselines = {name: _checked_reference(name, level, levels, factors) for name, level in reference.items()}
        if isinstance(tested, Contrast):
            _check_contrast(tested, variables, levels, formula)
            notes = lacking_interactions(tested, parsed.terms, levels)
            return cls(parsed, tested, baselines, variables, categorical, notes)
        term = find_term(tested, parsed, list(obs))
        if not term.variables:
            raise ValueError(f"The term {term.name!r} reads no column of obs. Check the names in it.")
        notes = []
        for factor in term.factors:
            name = factor.variables[0] if factor.variables else ""
            if factor.has_default_coding and name in categorical and name not in baselines:
                notes += control_is_not_reference(levels[name], name, f"reference={{{name!r}: {{}}}}")
        return cls(parsed, term, baselines, variables, categorical, notes)

    @property
    def name(self) -> str:
        """What the result calls the group."""
        return self.tested.name if isinstance(self.tested, Term) else repr(self.tested)

    @property
    def crossing(self) -> list[str]:
        """The tested variables, and those that interact with them."""
        tested = set(self.tested.variables)
        if isinstance(self.tested, Term):
            terms = [term for term in self.formula.terms if tested <= set(term.variables)]
        else:
            terms = [term for term in self.formula.terms if tested & set(term.variables)]
        return [name for name in self.variables if any(name in term.variables for term in terms)]

    def __call__(self, samples: Samples, split: Split, omissions: Omissions) -> Split:
        omissions.notes += self.notes + self._notes_on_covariates(samples)
        refuse_cell_variables(samples, split.samples)
        which = split.samples[~split.small]
        if len(samples.subject[which].unique()) < 2:
            who = samples.named(split.samples)
            raise DesignError(f"fewer than two of {who} have enough cells", "fewer than two subjects have enough cells")
        which, table, group = self._without_lone_subjects(samples, which, omissions)
        kept = np.isin(split.samples, which)
        tested, others, description = self._columns(samples, which, table)
        subjects = np.asarray(samples.subject[which], object)
        model = build_model(tested, others, subjects, group, split.cells[kept].astype(float))

        sample_of, notes = replicates(samples, which, self.name, self.tested.variables, self.crossing)
        omissions.notes += notes
        if sample_of.max() + 1 < len(which):
            pooled_over = listing(name for name in self.variables if name not in self.crossing)
            inform(f"To test {self.name!r}, a subject's samples that differ only in {pooled_over} are pooled.")
            model = pooled_model(tested, others, subjects, model, sample_of)
        is_compound = len(self.tested.factors) > 1 if isinstance(self.tested, Term) else len(self.tested.parts) > 2
        hypothesis = self._hypothesis(table, model.n_tested)
        comparison = Comparison(self.name, "", description, sample_of, None, model, hypothesis, is_compound)
        return Split(split.name, which, split.cells[kept], split.small[kept], [comparison])

    def _hypothesis(self, table: pd.DataFrame, n_columns: int) -> Hypothesis:
        tested = tuple(self.tested.variables)
        interacting = tuple(name for name in self.crossing if name not in tested)
        if isinstance(self.tested, Contrast):
            return Hypothesis("contrast", tested, interacting)
        factors = self.tested.factors
        is_slope = n_columns == 1 and any(Coding.of(factor, table).labels is None for factor in factors)
        is_bare = len(factors) == 1 and factors[0].is_bare
        is_alone = [term for term in self.formula.terms if tested[0] in term.variables] == [self.tested]
        return Hypothesis("term", tested, interacting, is_slope, is_slope and is_bare and is_alone)

    def _notes_on_covariates(self, samples: Samples) -> list[str]:
        bare = {factor.code for factor in self.formula.factors if factor.is_bare}
        slopes = sorted(bare - self.categorical - set(self.tested.variables))
        return [note for name in slopes for note in codes_as_numbers(samples.values[name].to_numpy(), name)]

    def _columns(
        self, samples: Samples, which: np.ndarray, table: pd.DataFrame
    ) -> tuple[list[Column], list[Column], str]:
        """The tested columns of the design matrix, the others apart from the intercept, and what the test compares."""
        self._require_a_constant(table)
        evaluate = Evaluator(self.formula.terms)
        matrix = evaluate(table)
        values, names = np.asarray(matrix, float), matrix.model_spec.column_names
        finite = np.isfinite(values)
        if not finite.all():
            index = int(np.argmin(finite.all(axis=0)))
            raise ValueError(
                f"{names[index]!r} is not finite for {samples.named(which[~finite[:, index]])}. "
                "Change the formula, or leave out those subjects."
            )
        structures = dict(zip(self.formula.terms, matrix.model_spec.structure[1:], strict=True))
        sources = [term.name for term, structure in structures.items() for _ in structure.columns]
        columns = [Column(*column) for column in zip(names[1:], sources, values.T[1:], strict=True)]
        if isinstance(self.tested, Contrast):
            averaged = {name: name in self.categorical for name in self.crossing}
            column, others = contrast_columns(self.tested, evaluate, columns, table, averaged)
            return [column], others, self.name
        if self.name not in sources:
            same = f"{self.name!r} is the same for all"
            raise DesignError(f"{same} of {samples.named(which)}", f"{same} subjects")
        return term_columns(self.tested, self.formula.terms, columns, structures[self.tested], table)

    def _require_a_constant(self, table: pd.DataFrame) -> None:
        """The model always has an intercept. `~ 0 + group` is the same model, since its columns add up to one."""
        if not self.formula.has_intercept and not any(
            all(Coding.of(factor, table).labels is not None for factor in term.factors) for term in self.formula.terms
        ):
            raise ValueError(
                f"The formula {self.formula.text!r} needs its intercept or a categorical term, since latent levels "
                "are only relative. Leave out the 0 or the - 1."
            )

    def _groupings(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each sample's group, for the tested factors that mark out groups. A quantity marks out none."""
        if isinstance(self.tested, Term):
            factors = set(self.tested.factors)
        else:
            named = set(self.tested.variables)
            factors = {factor for factor in self.formula.factors if named & set(factor.variables)}
        groups = {factor.code: Coding.of(factor, table).groups() for factor in factors}
        return {code: labels for code, labels in sorted(groups.items()) if labels is not None}

    def _without_lone_subjects(
        self, samples: Samples, which: np.ndarray, omissions: Omissions
    ) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
        """Leave out each group that has one subject, since its effect would be that subject's.

        Returns the samples that remain, their variables, and their groups, which may differ in variance.
        """
        table = variable_table(samples, which, self.formula.terms, self.reference)
        group = np.zeros(len(which), np.int64)
        for code, labels in self._groupings(table).items():
            n_subjects = pd.Series(samples.subject.codes[which]).groupby(labels).transform("nunique")
            alone = n_subjects.to_numpy() < 2
            if alone.any():
                where = f"in the group {listing(dict.fromkeys(labels[alone]))} of {code!r}"
                rule = "has enough cells, and a group needs two subjects"
                who = samples.named(which[alone])
                why = DesignError(f"{where}, only subject {who} {rule}", f"{where}, only one subject {rule}")
                if len(set(labels[~alone])) < 2:
                    raise why
                omissions.record("Left out a group", in_split(samples.split[which[0]]), why)
                omissions.reasons[which[alone]] = "its group was skipped"
                return self._without_lone_subjects(samples, which[~alone], omissions)
            group = pd.factorize(group * len(which) + pd.factorize(labels)[0])[0]
        return which, table, group


def _checked_reference(name: str, level: object, levels: Mapping[str, list[str]], factors: Sequence[Factor]) -> str:
    if name not in levels:
        raise ValueError(not_found(name, "a categorical variable of the formula", sorted(levels)))
    for factor in factors:
        if name in factor.variables and not factor.has_default_coding:
            raise ValueError(f"reference cannot set the baseline of {name!r}, since {factor.code!r} codes it already.")
    return find_level(level, levels[name], f"a level of {name!r}")


def _check_contrast(contrast: Contrast, variables: list[str], levels: Mapping[str, list[str]], formula: str) -> None:
    if not contrast.parts or abs(sum(weight for weight, _ in contrast.parts)) > 1e-9:
        raise ValueError(
            f"The contrast {contrast!r} must be a difference of conditions, whose weights add up to zero, since "
            "latent levels are only relative. An example is cond(day=7) - cond(day=0)."
        )
    for name, level in (pair for _, condition in contrast.parts for pair in condition):
        if name not in variables:
            raise ValueError(not_found(name, f"a variable of {formula!r}", variables))
        if name in levels:
            find_level(level, levels[name], f"a level of {name!r}")
        elif not np.isfinite(pd.to_numeric(level, errors="coerce")):
            raise ValueError(f"{name!r} is a quantity, so cond() needs a number for it, not {level!r}.")
