"""What the values are: reading counts back, their sizes and composition, and thinning them to a common depth."""

from ._depth import Balance, DepthRules, SplitDepth, match_depth
from ._probe import Probe, probe
from ._reading import Counts, NotCountsError, ReadingOptions, is_panel, read_counts
from ._thinning import EDGES, Thinning, bins_needed

__all__ = [
    "EDGES",
    "Balance",
    "Counts",
    "DepthRules",
    "NotCountsError",
    "Probe",
    "ReadingOptions",
    "SplitDepth",
    "Thinning",
    "bins_needed",
    "is_panel",
    "match_depth",
    "probe",
    "read_counts",
]
