"""Decide whether the values are compared at a common depth, or ranked as given."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._counts import Counts, NotCountsError, Probe, ReadingOptions, is_panel, probe, read_counts
from .._store import Settings
from .._utils.messages import counted
from .._utils.threads import Threads
from ._inputs import Inputs


class CannotMatchError(ValueError):
    """Depth matching was asked for, and the values are not counts."""


@dataclass(frozen=True)
class Values:
    """What the values were found to be."""

    counts: Counts | None  # None if they are ranked as given
    description: str
    rate: float | None  # of the logarithm that fold changes must undo; None if that cannot be told
    has_negative: bool
    holds_counts: bool = False  # even if they are ranked as given
    is_normalised: bool = False  # the cells add up to one total, on some scale
    notes: tuple[str, ...] = ()


def read_values(
    inputs: Inputs, settings: Settings, of_cell: np.ndarray, weights: np.ndarray | None, threads: Threads
) -> Values:
    """Read the counts back, if they are wanted and there."""
    seen = probe(inputs.matrix, of_cell >= 0, inputs.log_base)
    # scanpy does not record which matrix it logged. It is usually X, or what .raw then kept of it.
    rate = seen.logarithm(inputs.log_base if settings.layer is None else None)
    if settings.match_depth is not None and not settings.match_depth:
        return Values(None, "match_depth=False", rate, seen.has_negative, notes=_notes_on_raw_counts(seen, inputs))

    n_genes, recorded = len(inputs.genes), inputs.recorded_depths()
    totals = None if recorded is None else recorded.to_numpy()
    sizes = inputs.sizes(settings.size_factor_key, of_cell >= 0)
    insist = bool(settings.match_depth) or sizes is not None
    # A panel's counts can be few or all large, so whole numbers are all that can be asked of them.
    options = ReadingOptions(sizes, weights, totals, insist or is_panel(n_genes), not settings.rules.reads_fractions)
    try:
        counts = read_counts(inputs.matrix, seen, of_cell, options, threads)
    except NotCountsError as error:
        hint = inputs.how_to_pass_counts
        if insist:
            raise CannotMatchError(f"Depth cannot be matched: {error}. {hint}, or leave depth matching off.") from None
        note = f"The values were ranked as given, since {error}. {hint}, or set match_depth=False."
        return Values(
            None, str(error), rate, seen.has_negative, False, seen.is_normalised(), (note,) if error.suspicious else ()
        )

    notes = _notes_on_counts(counts, inputs, sizes is None)
    if sizes is not None or not is_panel(n_genes, counts.cells, totals):
        return Values(counts, counts.description, rate, False, True, notes=notes)
    problem = f"The row sums of {n_genes} features are no measure of depth"
    hint = "Name each cell's depth in size_factor_key, or pass all genes and choose some with mask_var."
    if insist:
        note = f"{problem}, but match_depth=True matched on them. {hint}"
        return Values(counts, counts.description, rate, False, True, notes=(*notes, note))
    if not seen.unscaled:
        hint = f"To rank normalised values such as CLR as they are, set match_depth=False. To compare counts: {hint}"
    note = f"{problem}, so the values were ranked as given. {hint}"
    return Values(None, f"the row sums of {n_genes} features are no depth", rate, False, True, notes=(note,))


def _notes_on_raw_counts(seen: Probe, inputs: Inputs) -> tuple[str, ...]:
    if not seen.unscaled or seen.fits.mean() < 0.5 or is_panel(len(inputs.genes)) or seen.has_even_sums():
        return ()
    return (
        f"match_depth=False ranks {inputs.name} as it is, but it holds counts that were never normalised. So deeper "
        "cells rank higher on every gene, which hides true changes and makes false ones. Drop match_depth=False, or "
        "normalise first, as with scanpy.pp.normalize_total.",
    )


def _notes_on_counts(counts: Counts, inputs: Inputs, sizes_are_row_sums: bool) -> tuple[str, ...]:
    notes = []
    n_negative = int(counts.cells["negative"].sum())
    if n_negative:
        notes.append(
            f"{inputs.name} holds {counted(n_negative, 'negative value')} among its counts, which were left out and "
            "read as zero. Check how they got there."
        )
    recorded = inputs.recorded_depths()
    if recorded is None or not sizes_are_row_sums:
        return tuple(notes)
    usable = (counts.cells["sample"] >= 0) & (counts.cells["total"] > 0) & (recorded.to_numpy() > 0)
    if usable.sum() >= 20:
        original, present = np.log(recorded.to_numpy()[usable]), np.log(counts.cells["total"][usable])
        if original.std() > max(0.2, 2 * present.std()):
            notes.append(
                f"The counts' row sums vary far less than the depths in {recorded.name!r}, as after SCTransform or "
                "another correction to one depth. Raising shallow cells restores no lost molecules, so a difference in "
                f"depth between the groups can make false positives. {inputs.how_to_pass_counts}, "
                "without that correction."
            )
    return tuple(notes)
