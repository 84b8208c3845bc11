"""What the three jobs share: a study, and one of its comparisons after each stage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._compare import AsGiven, GeneSummary, Matched, SampleLevels, Status
from .._design import Comparison, Design, Split
from .._models import ContrastTest, Fit, Outcome
from .._store import Settings
from .._utils.threads import Threads
from ._inputs import Inputs
from ._values import Values


@dataclass(frozen=True)
class Study:
    """A design with its data, ready for stage 1."""

    inputs: Inputs
    settings: Settings
    design: Design
    values: Values
    source: Matched | AsGiven
    notes: list[str]
    threads: Threads

    @property
    def is_matched(self) -> bool:
        return isinstance(self.source, Matched)

    def common_depth(self, split_index: int) -> float:
        """The depth at which a split compares, or NaN."""
        return self.source.depths[split_index].common if isinstance(self.source, Matched) else np.nan

    def scale(self, comparison: Comparison | None = None) -> str:
        """That of a comparison's levels, or of a plain one's."""
        return self.settings.scale(self.is_matched, comparison is not None and comparison.needs_additive_scale)


@dataclass(frozen=True)
class Compared:
    """One comparison after stage 1."""

    split_index: int
    split: Split
    comparison: Comparison
    genes: GeneSummary  # of its split
    status: np.ndarray
    levels: SampleLevels | None  # of the genes whose status is "tested", if there are any

    @property
    def is_joint(self) -> bool:
        return self.comparison is self.split.joint

    def with_statuses(self, statuses: np.ndarray) -> Compared:
        """Give new statuses to the genes that have levels, and keep the levels of those that are still to be tested."""
        assert self.levels is not None
        status, kept = self.status.copy(), statuses == Status.tested
        status[status == Status.tested] = statuses
        levels = self.levels if kept.all() else self.levels.genes(kept) if kept.any() else None
        return replace(self, status=status, levels=levels)


@dataclass(frozen=True)
class Tested(Compared):
    """One comparison after stage 2. Arrays run over the tested genes."""

    levels: SampleLevels
    outcome: Outcome
    fits: dict[str, Fit]  # the default's, by their scale
    tests: dict[str, ContrastTest]  # of those fits. That of "fold" has only the genes in `has_fold`.
    has_fold: np.ndarray
    converged: np.ndarray
