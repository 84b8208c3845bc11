"""The rules in their order. In each half, the first rule that returns a record decides."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._encoding import Encoding
from . import _doubts, _readings
from ._evidence import STRAY_SHARE, Columns, Evidence
from ._few_cells import EVEN, MOST

# How are the values stored? The last rule takes whatever is left.
READINGS = (
    _readings.not_wanted,
    _readings.declared,
    _readings.normalised_fractions,
    _readings.partly_whole,
    _readings.estimated_reads,
    _readings.corrected_counts,
    _readings.measurements,
    _readings.whole_counts,
)
# Every cell has now been read in that way. Are these counts of molecules, whose sums are a depth?
DOUBTS = (
    _doubts.mixed_batches,
    _doubts.only_zeros,
    _doubts.too_few_values,
    _doubts.one_step,
    _doubts.panel,
    _doubts.vouched_for,
    _doubts.binary,
    _doubts.no_ones,
    _doubts.reads,
)
RULES = (*READINGS, *DOUBTS)


def recognise_values(seen: Evidence) -> Encoding:
    """Run the table."""
    found = next(replace(one, rule=rule.__name__) for rule in READINGS if (one := rule(seen)))
    if found.why_not:
        return found
    cells = seen.filled_cells(found)
    for rule in (_doubts.only_zeros, _doubts.panel) if seen.declared else DOUBTS:
        if verdict := rule(seen, found, cells):
            found = replace(verdict, rule=f"{found.rule}, {rule.__name__}")
            break
    return found if found.why_not else replace(found, kind=_in_words(found, cells))


def _in_words(found: Encoding, cells: Columns) -> str:
    are_reads = cells["like_reads"] if found.reads == "some" else np.bool_(found.reads == "all")
    kinds = []
    for name, members in (("counts", ~are_reads), ("reads", are_reads)):
        if np.mean(members & cells["fractional"]) > STRAY_SHARE:
            kinds.append(f"fractional {name}")
        elif np.mean(members) > STRAY_SHARE:
            kinds.append(name)
    is_scaled = found.scaled == "all" and np.mean(np.isclose(cells["unit"], 1, atol=EVEN - 1)) < MOST
    return ("log1p of " if found.rate else "") + ("scaled " if is_scaled else "") + " and ".join(kinds)
