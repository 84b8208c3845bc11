"""Plan a call: the comparisons of each split, and a record of all that is left out."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from .._utils.messages import counted
from ._comparison import Comparison
from ._comparison_samples import ComparisonSamples
from ._doubts import numbers_as_text
from ._labels import is_numeric
from ._model import DesignError
from ._omissions import Omissions
from ._samples import Samples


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
        n_cases = None if comparison is split.joint else comparison.n_cases
        table, defining = self.samples.table(), self.samples.defining
        return ComparisonSamples.of(
            table, self.variables, defining, sample_of, n_cases, comparison.hypothesis.versus_rest
        )

    def sample_of_cell(self) -> np.ndarray:
        """Each cell's sample, or -1 if it takes part in no comparison."""
        in_use = np.full(len(self.samples) + 1, -1, np.int32)
        for split in self.splits:
            in_use[split.samples] = split.samples
        return in_use[self.samples.of_cell]


class Planner(Protocol):
    """Turns the samples of a split into comparisons: of groups, or of a term or contrast of a formula."""

    def typed_variables(self, samples: Samples) -> pd.DataFrame:
        """Each sample's variables, as the model reads them."""

    def plan_split(self, samples: Samples, split: Split, omissions: Omissions) -> Split:
        """Return the split with its comparisons and only the samples that they use, or raise DesignError."""


def plan(samples: Samples, planner: Planner, min_cells: int) -> Design:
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
            splits.append(planner.plan_split(samples, split, omissions))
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
    return Design(samples, planner.typed_variables(samples), splits, omissions)


def _notes_on_cells_and_variables(samples: Samples) -> list[str]:
    notes = []
    for name, values in samples.values.items():
        if not is_numeric(values) and samples.defining != [name]:
            notes += numbers_as_text(list(values.cat.categories), name)
    if samples.cells_left_out:
        counts = " and ".join(f"{counted(n, 'cell')} with {why}" for why, n in samples.cells_left_out.items())
        notes.append(f"Left out {counts}. Label or filter them first to silence this.")
    return notes
