"""Stage 1: from cells to pairwise differences and latent levels."""

from ._as_given import AsGiven
from ._distributions import pool
from ._levels import Layout, Levels, Pairs
from ._matched import Matched
from ._metrics import METRICS
from ._outcome import Outcome, Part, Status, Task

__all__ = ["METRICS", "AsGiven", "Layout", "Levels", "Matched", "Outcome", "Pairs", "Part", "Status", "Task", "pool"]
