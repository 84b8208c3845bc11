"""Compare each group directly with a reference, or with the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._utils import limits
from .._utils.messages import counted, in_split, inform, listing
from ._comparison import REST, Comparison, Hypothesis
from ._doubts import codes_as_numbers, control_is_not_reference
from ._labels import as_labels, find_level, find_levels, is_numeric
from ._model import Column, DesignError, build_model
from ._plan import NO_JOINT_TEST, Omissions, Split
from ._samples import Samples

_MOST_NUMERIC_LEVELS = 50


@dataclass(frozen=True)
class GroupPlanner:
    """The groups to test, with their levels checked. A `reference` of None is the rest."""

    groupby: str
    groups: list[str]
    reference: str | None
    min_cells: int
    hint: str  # what to try if a group has too few subjects
    notes: list[str]

    @classmethod
    def of(
        cls, column: pd.Series, groups: object, reference: object, versus_rest: bool | None, min_cells: int
    ) -> tuple[GroupPlanner, pd.Series]:
        """Check the arguments against the column, and return its labels too. A new call leaves `versus_rest` open."""
        groupby = str(column.name)
        hint = ""
        if is_numeric(column):
            hint = f". If {groupby!r} is a quantity, test it with ulvpy.tl.rank_genes_formula"
            if column.nunique() > _MOST_NUMERIC_LEVELS:
                raise ValueError(
                    f"{groupby!r} is continuous, with {column.nunique():,} values, not groups{hint}. "
                    "If its numbers are labels, convert it to a category."
                )
        labels = as_labels(column)
        levels = list(labels.categories)
        if len(levels) < 2:
            raise ValueError(f"{groupby!r} needs two groups or more, but has {listing(levels) or 'none'}.")
        hint_on_size = "Merge or subset them. If they are the subjects, groupby and sample_key may be swapped."
        limits.enforce(len(levels), limits.GROUPS, f"groups of {groupby!r}", hint_on_size)
        if versus_rest is None:
            versus_rest = isinstance(reference, str) and reference == REST and REST not in levels
        baseline, notes = (None, []) if versus_rest else _find_reference(reference, levels, groupby)
        is_all = isinstance(groups, str) and groups == "all"
        wanted = levels if is_all else find_levels(groups, levels, f"a level of {groupby!r}")
        chosen = [name for name in levels if name in wanted and name != baseline]
        if not chosen:
            raise ValueError(f"groups must name a level of {groupby!r} other than the reference, {baseline!r}.")
        return cls(groupby, chosen, baseline, min_cells, hint, notes), pd.Series(labels)

    def __call__(self, samples: Samples, split: Split, omissions: Omissions) -> Split:
        labels = samples.labels[split.samples]
        omissions.notes += self.notes
        builder = _ComparisonBuilder(self, samples, split, omissions)
        asked_for = self.groups if self.reference is None else [*self.groups, self.reference]
        sides = {name: np.flatnonzero((labels == name) & ~split.small) for name in asked_for}
        if self.reference is not None:
            omissions.reasons[split.samples[~np.isin(labels, asked_for)]] = "its group was not asked for"
            builder.require_two_subjects(self.reference, sides[self.reference])

        comparisons, failures = [], {}
        for group in self.groups:
            try:
                builder.require_two_subjects(group, sides[group])
                others = builder.rest(labels != group, group) if self.reference is None else sides[self.reference]
                comparisons.append(builder.comparison({group: sides[group], self.reference or REST: others}))
            except DesignError as error:
                failures[group] = error
                omissions.reasons[split.samples[sides[group]]] = "its group was skipped"
        if not comparisons:
            errors = list({error.cause: error for error in failures.values()}.values())[:4]
            raise DesignError("; ".join(map(str, errors)), "; ".join(error.cause for error in errors))
        for group, failure in failures.items():
            omissions.skip(split.name, group, failure)

        joint = None
        if len(comparisons) > 1:
            try:
                joint = builder.comparison({name: side for name, side in sides.items() if name not in failures})
            except DesignError as error:
                omissions.record(NO_JOINT_TEST, in_split(split.name), error)
        used = np.any([comparison.sample_of >= 0 for comparison in comparisons], axis=0)
        omissions.reasons[split.samples[used]] = ""
        comparisons = [replace(comparison, sample_of=comparison.sample_of[used]) for comparison in comparisons]
        if joint is not None:
            joint = replace(joint, sample_of=joint.sample_of[used])
        return Split(split.name, split.samples[used], split.cells[used], split.small[used], comparisons, joint)


def _find_reference(reference: object, levels: list[str], groupby: str) -> tuple[str, list[str]]:
    """The level to compare with, and any notes on that choice."""
    if reference is None:
        inform(f"The reference is {levels[0]!r}, the first level of {groupby!r}.")
        return levels[0], control_is_not_reference(levels, groupby, "reference={}")
    level = find_level(reference, levels, f"a level of {groupby!r}")
    if level == REST and len(levels) > 2:
        return level, [
            f"reference='rest' was taken as the level of that name in {groupby!r}. "
            "Rename the level to compare each group with all the others."
        ]
    return level, []


@dataclass(frozen=True)
class _ComparisonBuilder:
    """Draws comparisons from the samples of one split. A side is a list of positions among those samples."""

    planner: GroupPlanner
    samples: Samples
    split: Split
    omissions: Omissions

    def require_two_subjects(self, group: str, side: np.ndarray) -> None:
        subjects = self.samples.subject[self.split.samples[side]].unique()
        if len(subjects) < 2:
            found = f"only subject {subjects[0]!r} has" if len(subjects) else "no subject has"
            where = f"in the group {group!r} of the column {self.planner.groupby!r}"
            enough = f"{counted(self.planner.min_cells, 'cell')} or more"
            raise DesignError(
                f"{where}, {found} {enough}, and a group needs two subjects{self.planner.hint}",
                f"{where}, fewer than two subjects have {enough}{self.planner.hint}",
            )

    def rest(self, outside: np.ndarray, group: str) -> np.ndarray:
        """The samples that form each subject's rest. Together they must reach min_cells."""
        subject = self.samples.subject.codes[self.split.samples]
        enough = np.bincount(subject, self.split.cells * outside)[subject] >= self.planner.min_cells
        outside = outside & (self.split.cells > 0)
        if (outside & ~enough).any():
            who = self.samples.named(self.split.samples[outside & ~enough])
            cause = f"fewer than {self.planner.min_cells} cells there. Lower min_cells to keep them"
            why = DesignError(f"{who} had {cause}", f"some subjects had {cause}")
            self.omissions.record("Left out of the rest of", f"{group!r}{in_split(self.split.name)}", why)
        side = np.flatnonzero(outside & enough)
        self.require_two_subjects(REST, side)
        return side

    def comparison(self, sides: dict[str, np.ndarray]) -> Comparison:
        """Compare the last side with the others. Each side is pooled into one sample a subject."""
        sample_of = np.full(len(self.split.samples), -1)
        subjects: list[str] = []
        sizes = []
        for side in sides.values():
            codes, position = np.unique(self.samples.subject.codes[self.split.samples[side]], return_inverse=True)
            sample_of[side] = position + len(subjects)
            subjects += list(self.samples.subject.categories[codes])
            sizes.append(len(codes))
        names = list(sides)
        used = sample_of >= 0
        group = np.repeat(np.arange(len(sides)), sizes)
        tested = [Column(name, self.planner.groupby, group == k) for k, name in enumerate(names[:-1])]
        covariates = (self._encoded(name, self.split.samples[used], names) for name in self.samples.covariates)
        others = [one.pooled(sample_of[used], self.split.cells[used]) for columns in covariates for one in columns]
        cells = np.bincount(sample_of[used], self.split.cells[used])
        model = build_model(tested, others, np.array(subjects, object), group, cells)
        hypothesis = Hypothesis("rest" if self.planner.reference is None else "groups", (self.planner.groupby,))
        description = f"{names[0]} vs {names[-1]}"
        return Comparison(names[0], names[-1], description, sample_of, sum(sizes[:-1]), model, hypothesis)

    def _encoded(self, name: str, which: np.ndarray, groups: list[str]) -> list[Column]:
        """A covariate's columns: itself, or an indicator for each category but the first."""
        values = self.samples.checked(name, which)
        if values.nunique() == 1:
            if self.samples.values[name].nunique() == 1:
                raise ValueError(f"{name!r} is the same for all subjects ({self.samples.named(which)}). Leave it out.")
            why = DesignError(f"{name!r} is the same for all subjects of {listing(groups)}")
            self.omissions.record("No adjustment was needed", in_split(self.split.name), why)
            return []
        if is_numeric(values):
            self.omissions.notes.extend(codes_as_numbers(self.samples.values[name].to_numpy(), name))
            return [Column(name, name, values.to_numpy() - values.min())]
        baseline, *levels = values.cat.remove_unused_categories().cat.categories
        versus = "" if baseline == values.cat.categories[0] else f" vs {baseline}"
        return [Column(f"{name}[{level}{versus}]", name, (values == level).to_numpy()) for level in levels]
