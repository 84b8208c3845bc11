"""What the values are: reading counts back, their sizes and composition, and thinning them to a common depth."""

from ._depth import Balance, DepthRules, SplitDepth, match_depth
from ._encoding import AS_THEY_ARE, DECLARABLE, Encoding
from ._reading import Counts, Reader
from ._thinning import EDGES, Thinning, bins_needed
from .recognise import Evidence, is_panel, recognise_values

__all__ = [
    "AS_THEY_ARE",
    "DECLARABLE",
    "EDGES",
    "Balance",
    "Counts",
    "DepthRules",
    "Encoding",
    "Evidence",
    "Reader",
    "SplitDepth",
    "Thinning",
    "bins_needed",
    "is_panel",
    "match_depth",
    "recognise_values",
]
