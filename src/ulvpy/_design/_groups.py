"""Compare each group directly with a reference, or with the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import _limits
from .._messages import listing, log
from ._labels import as_labels, find_level, find_levels, is_numeric
from ._model import Column, Comparison, DesignError, build_model
from ._plan import Account, Analysis
from ._samples import Samples

REST = "rest"
_MOST_NUMERIC_LEVELS = 50


@dataclass(frozen=True)
class GroupQuestion:
    """The groups to test, with their levels checked. A `reference` of None is the rest."""

    groupby: str
    groups: list[str]
    reference: str | None
    covariates: Sequence[str]
    min_cells: int
    hint: str = ""
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, column: pd.Series, groups: object, reference: object, covariates: Sequence[str], min_cells: int
    ) -> tuple[GroupQuestion, pd.Series]:
        """Check the arguments against the column, and return its labels too."""
        groupby, hint, notes = str(column.name), "", []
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
        _limits.enforce(len(levels), _limits.GROUPS, f"groups of {groupby!r}", "Merge or subset them.")
        if reference is None:
            level: str | None = levels[0]
            log.info("The reference is %r, the first category of %r.", level, groupby)
        elif isinstance(reference, str) and reference == REST and REST not in levels:
            level = None
        else:
            level = find_level(reference, levels, f"a level of {groupby!r}")
            if level == REST and len(levels) > 2:
                notes.append(
                    f"reference='rest' was taken as the level of that name in {groupby!r}. "
                    "Rename the level to compare each group with all the others."
                )
        if isinstance(groups, str) and groups == "all":
            chosen = levels
        else:
            wanted = find_levels(groups, levels, f"a level of {groupby!r}")
            chosen = [name for name in levels if name in wanted]
        chosen = [name for name in chosen if name != level]
        if not chosen:
            raise ValueError(f"groups must name a level of {groupby!r} other than the reference, {level!r}.")
        return cls(groupby, chosen, level, covariates, min_cells, hint, notes), pd.Series(labels)

    def labels(self, samples: Samples) -> np.ndarray:
        return samples.values[self.groupby].to_numpy(object)

    def analysis(
        self, samples: Samples, split: str, members: np.ndarray, cells: np.ndarray, small: np.ndarray, account: Account
    ) -> Analysis:
        labels = self.labels(samples)[members]
        account.notes += self.notes
        pool = _Pool(self, samples, members, cells, account.notes)
        sides = {name: np.flatnonzero((labels == name) & ~small) for name in (*self.groups, self.reference)}
        if self.reference is not None:
            account.reasons[members[~np.isin(labels, np.array(list(sides)))]] = "its group was not asked for"
            pool.require_two(self.reference, sides[self.reference])
        comparisons, failures = [], []
        for group in self.groups:
            try:
                pool.require_two(group, sides[group])
                others = pool.rest(labels != group, group) if self.reference is None else sides[self.reference]
                comparisons.append(pool.comparison({group: sides[group], self.reference or REST: others}))
            except DesignError as error:
                failures.append((split, group, str(error)))
                account.reasons[members[sides[group]]] = "its group was skipped"
        if not comparisons:
            raise DesignError("; ".join(dict.fromkeys(why for *_, why in failures[:4])))
        account.skipped += failures

        joint, tested = None, [c.group for c in comparisons] + ([self.reference] if self.reference else [])
        if len(comparisons) > 1:
            try:
                joint = pool.comparison({name: sides[name] for name in tested})
            except DesignError as error:
                account.notes.append(f"There is no joint test{f' in {split!r}' * bool(split)}: {error}.")
        used = np.any([c.sample_of >= 0 for c in comparisons], axis=0)
        account.reasons[members[used]] = ""
        comparisons = [replace(c, sample_of=c.sample_of[used]) for c in comparisons]
        joint = joint and replace(joint, sample_of=joint.sample_of[used])
        return Analysis(split, members[used], cells[used], small[used], comparisons, joint)


@dataclass(frozen=True)
class _Pool:
    """The samples of one split, from which comparisons are drawn."""

    question: GroupQuestion
    samples: Samples
    members: np.ndarray
    cells: np.ndarray
    notes: list[str]

    def require_two(self, group: str, side: np.ndarray) -> None:
        subjects = self.samples.subject[self.members[side]].unique()
        if len(subjects) < 2:
            found = f"only {subjects[0]!r}" if len(subjects) else "no subject"
            raise DesignError(
                f"{group!r} of {self.question.groupby!r} has {found} "
                f"with {self.question.min_cells} cells or more, and a group needs two subjects{self.question.hint}"
            )

    def rest(self, outside: np.ndarray, group: str) -> np.ndarray:
        """The samples that form each subject's rest. Together they must reach min_cells."""
        subject = self.samples.subject.codes[self.members]
        enough = np.bincount(subject, self.cells * outside)[subject] >= self.question.min_cells
        outside = outside & (self.cells > 0)
        if (outside & ~enough).any():
            self.notes.append(
                f"Left out of the rest of {group!r} for having fewer than {self.question.min_cells} cells there: "
                f"{self.samples.named(self.members[outside & ~enough])}. Lower min_cells to keep them."
            )
        side = np.flatnonzero(outside & enough)
        self.require_two(REST, side)
        return side

    def comparison(self, sides: dict[str, np.ndarray]) -> Comparison:
        """Compare the last side with the others. Each side has one sample a subject."""
        sample_of, subjects, sizes = np.full(len(self.members), -1), list[str](), []
        for side in sides.values():
            codes, inverse = np.unique(self.samples.subject.codes[self.members[side]], return_inverse=True)
            sample_of[side] = inverse + len(subjects)
            subjects += list(self.samples.subject.categories[codes])
            sizes.append(len(codes))
        used, group, names = sample_of >= 0, np.repeat(np.arange(len(sides)), sizes), list(sides)
        cells = np.bincount(sample_of[used], self.cells[used])
        tested = [Column(name, self.question.groupby, group == k) for k, name in enumerate(names[:-1])]
        others = [
            column.pooled(sample_of[used], self.cells[used])
            for name in self.question.covariates
            for column in self._encoded(name, self.members[used], names)
        ]
        model = build_model(tested, others, np.array(subjects, object), group, cells)
        return Comparison(names[0], names[-1], sample_of, sum(sizes[:-1]), model)

    def _encoded(self, name: str, which: np.ndarray, groups: list[str]) -> list[Column]:
        values = self.samples.checked(name, which)
        if values.nunique() == 1:
            if self.samples.values[name].nunique() == 1:
                raise ValueError(f"{name!r} is the same for all subjects ({self.samples.named(which)}). Leave it out.")
            split = self.samples.split[which[0]]
            self.notes.append(
                f"{name!r} is the same for all subjects of {listing(groups)}{f' in {split!r}' * bool(split)}, "
                "so that comparison needed no adjustment for it."
            )
            return []
        if is_numeric(values):
            return [Column(name, name, values.to_numpy() - values.min())]
        baseline, *levels = values.cat.remove_unused_categories().cat.categories
        versus = "" if baseline == values.cat.categories[0] else f" vs {baseline}"
        return [Column(f"{name}[{level}{versus}]", name, (values == level).to_numpy()) for level in levels]
