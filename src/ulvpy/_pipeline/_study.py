"""What the three jobs share: a study, and one of its comparisons once it is tested."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compare import AsGiven, GeneSummary, Matched, SampleLevels
from .._design import Comparison, Design, Split
from .._models import Fit, ModeratedFit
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
    main_variable: str
    notes: list[str]
    threads: Threads

    @property
    def is_matched(self) -> bool:
        return isinstance(self.source, Matched)

    def common_depth(self, split_index: int) -> float:
        """The depth at which a split compares, or NaN."""
        return self.source.depths[split_index].common if isinstance(self.source, Matched) else np.nan


@dataclass(frozen=True)
class TestedComparison:
    """One comparison after stage 2. The levels and the fit cover the genes whose status is "tested", if any."""

    split_index: int
    split: Split
    comparison: Comparison
    genes: GeneSummary
    status: np.ndarray
    levels: SampleLevels | None = None
    fit: Fit | None = None


class FoldFit(NamedTuple):
    """The fit of the fold levels, which some of the tested genes may lack."""

    genes: np.ndarray  # among the tested ones
    fit: ModeratedFit | None
