"""Plan a call: the comparisons of each split, and a record of all that is left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._utils.messages import counted, in_split, phrases
from ._comparison import Comparison, ComparisonSamples
from ._doubts import numbers_as_text
from ._labels import is_numeric
from ._model import DesignError
from ._samples import Samples

NO_JOINT_TEST = "There is no joint test"


@dataclass
class Omissions:
    """What planning leaves out, and what it has to say. A cause that recurs in many comparisons is said once."""

    reasons: np.ndarray  # why each sample is left out, or ""
    skipped: list[tuple[str, str, str]] = field(default_factory=list)  # the split, the group or "" for all, and why
    notes: list[str] = field(default_factory=list)
    _events: dict[tuple[str, str], dict[str, str]] = field(default_factory=dict)  # what and why → where → the details

    def record(self, what: str, where: str, why: DesignError) -> None:
        """Keep the parts of a sentence such as "Skipped 'B cells': …"."""
        self._events.setdefault((what, why.cause), {})[where.strip()] = str(why)

    def skip(self, split: str, group: str, why: DesignError) -> None:
        self.skipped.append((split, group, str(why)))
        where = f"{group!r}{in_split(split)}" if group else repr(split) if split else ""
        self.record("Skipped" if where else "", where, why)

    def sentences(self, only: str | None = None) -> list[str]:
        """One for each cause, of all events or of one kind. It names the subjects, unless they differ by place."""
        sentences = []
        for (what, cause), places in self._events.items():
            if only not in (None, what):
                continue
            detail, *others = set(places.values())
            opening = f"{what} {phrases(places)}".strip()
            sentences.append(f"{opening}: {cause if others else detail}.".removeprefix(": "))
        return sentences


@dataclass(frozen=True)
class Split:
    """The samples of one level of `split_by`, and their comparisons. They share a gene filter and a common depth."""

    name: str  # "" without split_by
    samples: np.ndarray  # positions among all samples of the call
    cells: np.ndarray  # the number in each sample
    small: np.ndarray  # samples under min_cells, which only count towards "rest"
    comparisons: list[Comparison] = field(default_factory=list)
    joint: Comparison | None = None  # of all groups at once, if there are over two

    def sample_of(self, comparison: Comparison) -> pd.Series:
        """For the call's samples that take part in a comparison: the row of its model that each goes into."""
        return pd.Series(comparison.sample_of, self.samples)[comparison.sample_of >= 0]


@dataclass(frozen=True)
class Design:
    """Everything that a call will compare."""

    samples: Samples
    variables: pd.DataFrame  # of each sample, as the model reads them
    splits: list[Split]
    omissions: Omissions

    def samples_of(self, split: Split, comparison: Comparison) -> ComparisonSamples:
        """The samples of a comparison's model."""
        sample_of = split.sample_of(comparison)
        samples = ComparisonSamples.of(self.samples.table(), self.variables, self.samples.defining, sample_of)
        if comparison is split.joint or comparison.n_cases is None:
            return samples
        return samples.with_sides(comparison.n_cases, comparison.hypothesis.versus_rest)

    def sample_of_cell(self) -> np.ndarray:
        """Each cell's sample, or -1 if it takes part in no comparison."""
        in_use = np.full(len(self.samples) + 1, -1, np.int32)
        for split in self.splits:
            in_use[split.samples] = split.samples
        return in_use[self.samples.of_cell]


# Returns a split with its comparisons and only the samples that they use, or raises DesignError.
Planner = Callable[[Samples, Split, Omissions], Split]


def plan(samples: Samples, variables: pd.DataFrame, planner: Planner, min_cells: int) -> Design:
    """Plan every split that can be analysed, and refuse the call if there is none."""
    cells = samples.n_cells()
    small = cells < max(min_cells, 1)
    too_few = f"fewer than {counted(max(min_cells, 1), 'cell')}"
    omissions = Omissions(np.where(small, too_few, "").astype(object))
    splits = []
    for code in np.unique(samples.split.codes):
        members = np.flatnonzero(samples.split.codes == code)
        split = Split(samples.split.categories[code], members, cells[members], small[members])
        try:
            splits.append(planner(samples, split, omissions))
        except DesignError as error:
            omissions.skip(split.name, "", error)
            omissions.reasons[members[~split.small]] = "its split was skipped"

    notes = [*samples.notes, *omissions.notes, *_notes_on_cells_and_variables(samples)]
    dropped = np.flatnonzero(omissions.reasons == too_few)
    if len(dropped):
        notes.append(
            f"Left out {counted(len(dropped), 'sample')} with {too_few}: {samples.summarise(dropped)}. "
            "Lower min_cells to keep them."
        )
    notes = list(dict.fromkeys(notes))
    if not splits:
        raise ValueError(" ".join(["Nothing can be compared:", *omissions.sentences()[:8], *notes]))
    omissions.notes = notes + omissions.sentences()
    return Design(samples, variables, splits, omissions)


def _notes_on_cells_and_variables(samples: Samples) -> list[str]:
    notes = []
    for name, values in samples.values.items():
        if not is_numeric(values) and samples.defining != [name]:
            notes += numbers_as_text(list(values.cat.categories), name)
    if samples.cells_left_out:
        counts = " and ".join(f"{counted(n, 'cell')} with {why}" for why, n in samples.cells_left_out.items())
        notes.append(f"Left out {counts}. Label or filter them first to silence this.")
    return notes
