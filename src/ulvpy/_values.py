"""Decide whether the values are compared at a common depth, or ranked as given."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._inputs import Inputs
from ._matrix._counts import Counts, NotCountsError, is_panel, probe, read_counts
from ._settings import Settings
from ._threads import Threads


class CannotMatchError(ValueError):
    """Depth matching was asked for, and the values are not counts."""


@dataclass(frozen=True)
class Reading:
    """What the values were found to be."""

    counts: Counts | None  # None if they are ranked as given
    description: str
    rate: float  # of the logarithm that fold changes must undo
    holds_counts: bool = False  # even if they are ranked as given
    notes: tuple[str, ...] = ()


def read_values(inputs: Inputs, settings: Settings, of_cell: np.ndarray, threads: Threads) -> Reading:
    """Read the counts back, if they are wanted and there."""
    seen = probe(inputs.matrix, of_cell >= 0, inputs.log_base)
    rate = float(np.log(inputs.log_base or 1)) if seen.rate is None else seen.rate
    if settings.match_depth is not None and not settings.match_depth:
        return Reading(None, "match_depth=False", rate)
    sizes, n_genes = inputs.sizes(settings.size_factor_key, of_cell >= 0), len(inputs.genes)
    insist, mend = bool(settings.match_depth) or sizes is not None, inputs.how_to_pass_counts
    try:
        # A panel's counts can be few or all large, so whole numbers are all that can be asked of them.
        counts = read_counts(inputs.matrix, seen, of_cell, sizes, insist or is_panel(n_genes), threads)
    except NotCountsError as error:
        if insist:
            raise CannotMatchError(f"Depth cannot be matched: {error}. {mend}, or leave depth matching off.") from None
        note = f"The values were ranked as given, since {error}. {mend}, or set match_depth=False."
        return Reading(None, str(error), rate, notes=(note,) if error.suspicious else ())
    if sizes is not None or not is_panel(n_genes, counts.cells, inputs.recorded_depth()):
        return Reading(counts, counts.scale, rate, True)
    note = (
        f"The row sums of {n_genes} features are no measure of depth, "
        + ("but match_depth=True matched on them. " if insist else "so the values were ranked as given. ")
        + "Name each cell's depth in size_factor_key, or pass all genes and choose some with mask_var."
    )
    if insist:
        return Reading(counts, counts.scale, rate, True, (note,))
    return Reading(None, f"the row sums of {n_genes} features are no depth", rate, True, (note,))
