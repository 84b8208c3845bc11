"""Stage 1: from cells to each sample's distribution of each gene, and from those to latent levels."""

from ._as_given import AsGiven
from ._genes import GeneSummary, Status, Task
from ._histograms import Histograms
from ._levels import LevelRequest, Pairs
from ._matched import Matched
from ._metrics import METRICS
from ._sample_levels import PerGene, SampleLevels
from ._sorted import SortedValues
from ._spread import Spreads, spreads

__all__ = [
    "METRICS",
    "AsGiven",
    "GeneSummary",
    "Histograms",
    "LevelRequest",
    "Matched",
    "Pairs",
    "PerGene",
    "SampleLevels",
    "SortedValues",
    "Spreads",
    "Status",
    "Task",
    "spreads",
]
