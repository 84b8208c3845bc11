"""Plan a call: one analysis for each split, and an account of all that is left out."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._messages import listing
from ._labels import is_numeric, numbers_as_text
from ._model import Comparison, DesignError
from ._samples import Samples


@dataclass(frozen=True)
class Analysis:
    """The comparisons of one split. They share a gene filter and a common depth."""

    split: str
    samples: np.ndarray
    cells: np.ndarray
    small: np.ndarray  # samples under min_cells, which only count towards "rest"
    comparisons: list[Comparison]
    joint: Comparison | None = None


@dataclass
class Account:
    """What planning has to report."""

    reasons: np.ndarray  # why each sample is left out, or ""
    skipped: list[tuple[str, str, str]] = field(default_factory=list)  # split, group, reason
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Design:
    """Everything that a call will compare."""

    samples: Samples
    labels: np.ndarray  # each sample's group
    analyses: list[Analysis]
    account: Account


class Question(Protocol):
    """What is asked of each split: a comparison of groups, or a term of a formula."""

    def labels(self, samples: Samples) -> np.ndarray:
        """Name each sample's group."""

    def analysis(
        self, samples: Samples, split: str, members: np.ndarray, cells: np.ndarray, small: np.ndarray, account: Account
    ) -> Analysis:
        """Plan one split, given its samples' cell numbers, or raise DesignError."""


def plan(samples: Samples, question: Question, min_cells: int) -> Design:
    """Plan every split that can be analysed, and refuse the call if there is none."""
    cells, labels = samples.n_cells(), question.labels(samples)
    small, too_few = cells < max(min_cells, 1), f"fewer than {max(min_cells, 1)} cells"
    account, analyses = Account(np.where(small, too_few, "").astype(object)), []
    for code in np.unique(samples.split.codes):
        split, members = samples.split.categories[code], np.flatnonzero(samples.split.codes == code)
        try:
            analyses.append(question.analysis(samples, split, members, cells[members], small[members], account))
        except DesignError as error:
            account.skipped.append((split, "", str(error)))
            account.reasons[members[~small[members]]] = "its split was skipped"

    notes = [*samples.notes, *account.notes]
    for name, values in samples.values.items():
        if not is_numeric(values) and not np.array_equal(values.astype(object), labels):
            notes += numbers_as_text(list(values.cat.categories), name)
    if samples.cells_left_out:
        counts = " and ".join(f"{n:,} cells with {why}" for why, n in samples.cells_left_out.items())
        notes.append(f"Left out {counts}. Label or filter them first to silence this.")
    if len(dropped := np.flatnonzero(account.reasons == too_few)):
        names = (" ".join(filter(None, (samples.subject[i], labels[i], samples.split[i]))) for i in dropped)
        notes.append(f"Left out for having {too_few}: {listing(names, 12)}. Lower min_cells to keep them.")
    whole_splits = {split for split, group, _ in account.skipped if not group}
    account.skipped = [(s, g, why) for s, g, why in account.skipped if not (g and s in whole_splits)]
    skips = [
        f"Skipped {' in '.join(repr(name) for name in (group, split) if name)}: {why}." if split or group else f"{why}."
        for split, group, why in account.skipped
    ]
    if not analyses:
        raise ValueError(" ".join(["Nothing can be compared:", *skips[:8], *notes]))
    account.notes = notes + skips
    return Design(samples, labels, analyses, account)
