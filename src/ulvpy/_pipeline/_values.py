"""Read the values of a call: as counts to compare at a common depth, or to be ranked as given."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._counts import AS_THEY_ARE, Counts, Encoding, Evidence, Reader, is_panel, recognise_values
from .._store import Settings
from .._utils.messages import counted
from .._utils.threads import Threads
from ._inputs import IF_THEY_ARE_COUNTS, Inputs

_FOR_A_PANEL = "Name each cell's depth in size_factor_key, or pass all genes and choose some with mask_var."


class CannotMatchError(ValueError):
    """Depth matching was asked for, and the values are not counts."""


@dataclass(frozen=True)
class Values:
    """What the values were found to be. The last three fields serve the warnings, and a reopened study lacks them."""

    encoding: Encoding
    counts: Counts | None  # None if they are ranked as given
    has_negative: bool = False
    is_normalised: bool = False  # the cells add up to one total, on some scale
    notes: tuple[str, ...] = ()

    @property
    def description(self) -> str:
        return self.encoding.why_not or self.encoding.kind


def read_values(
    inputs: Inputs, settings: Settings, of_cell: np.ndarray, weights: np.ndarray | None, threads: Threads
) -> Values:
    """Read the values as `settings.encoding` says. Without one, recognise them first."""
    sizes, recorded = inputs.sizes(settings.size_factor_key, of_cell >= 0), inputs.recorded_depths()
    reader = Reader(inputs.matrix, of_cell, threads, sizes, weights, None if recorded is None else recorded.to_numpy())
    if settings.encoding is not None:
        return Values(settings.encoding, None if settings.encoding.why_not else reader.read(settings.encoding))

    match_depth = None if settings.match_depth is None else bool(settings.match_depth)
    recorded_rate = None if inputs.log_base is None else float(np.log(inputs.log_base))
    seen = Evidence(reader, sizes is not None or match_depth, settings.values, recorded_rate, bool(settings.layer))
    if seen.declared:
        _check_declared(seen, inputs)
    encoding = recognise_values(seen)
    if encoding.why_not:
        if seen.match_depth or (seen.declared and not encoding.kind):
            advice = f"{inputs.how_to_pass_counts}, or leave depth matching off."
            if not seen.declared and not seen.few.has_negative:
                advice += f" {IF_THEY_ARE_COUNTS}"
            raise CannotMatchError(f"Depth cannot be matched: {encoding.why_not}. {advice}")
        is_normalised = not seen.few.is_dense and seen.few.even_rate is not None
        return Values(encoding, None, seen.few.has_negative, is_normalised, _notes_on_ranking(encoding, seen, inputs))
    if not settings.rules.reads_fractions:
        encoding = replace(encoding, fractional="none", reads="none", kind="counts")
    counts = reader.read(encoding)
    return Values(encoding, counts, notes=_notes_on_counts(counts, reader, inputs))


def _check_declared(seen: Evidence, inputs: Inputs) -> None:
    if seen.declared == "reads" and is_panel(seen.n_genes):
        raise ValueError(
            f"values='reads' estimates a cell's molecules from the genes that it detects, and {seen.n_genes} features "
            "are too few. Pass all genes and choose some with mask_var, or set values='counts' and size_factor_key."
        )
    counts = seen.reader.first_pass(AS_THEY_ARE)
    n_cells = int(np.count_nonzero(counts.strays | (counts.cells["negative"] > 0)))
    if n_cells:
        raise CannotMatchError(
            f"values={seen.declared!r}, but {inputs.name} has negative values in {counted(n_cells, 'cell')}. "
            f"{inputs.how_to_pass_counts}, and drop `values`."
        )


def _notes_on_ranking(encoding: Encoding, seen: Evidence, inputs: Inputs) -> tuple[str, ...]:
    few = seen.few
    if encoding.suspicious:
        return (f"The values were ranked as given, since {encoding.why_not}. {inputs.ways_out}",)
    if encoding.kind:
        as_clr = "To rank normalised values such as CLR as they are, set match_depth=False. To compare counts: "
        hint = _FOR_A_PANEL if encoding.kind == "counts" else as_clr + _FOR_A_PANEL
        return (f"{_no_depth(inputs)}, so the values were ranked as given. {hint}",)
    are_raw = few.whole_rate is not None and few.mostly_fit and few.even_rate is None
    if seen.match_depth is False and are_raw and not is_panel(seen.n_genes):
        return (
            f"match_depth=False ranks {inputs.name} as it is, but it holds counts that were never normalised. So "
            "deeper cells rank higher on every gene, which hides true changes and makes false ones. Drop "
            "match_depth=False, or normalise first, as with scanpy.pp.normalize_total.",
        )
    return ()


def _notes_on_counts(counts: Counts, reader: Reader, inputs: Inputs) -> tuple[str, ...]:
    notes = []
    n_negative = int(counts.cells["negative"].sum())
    if n_negative:
        notes.append(
            f"{inputs.name} holds {counted(n_negative, 'negative value')} among its counts, which were left out and "
            "read as zero. Check how they got there."
        )
    if reader.sizes is not None:
        return tuple(notes)
    recorded = inputs.recorded_depths()
    if recorded is not None and _were_evened_out(counts.cells["total"], recorded.to_numpy(), reader.samples >= 0):
        notes.append(
            f"The counts' row sums vary far less than the depths in {recorded.name!r}, as after SCTransform or "
            "another correction to one depth. Raising shallow cells restores no lost molecules, so a difference in "
            f"depth between the groups can make false positives. {inputs.how_to_pass_counts}, without that correction."
        )
    if is_panel(len(inputs.genes), counts.cells, reader.recorded_totals):
        notes.append(f"{_no_depth(inputs)}, but match_depth=True matched on them. {_FOR_A_PANEL}")
    return tuple(notes)


def _were_evened_out(totals: np.ndarray, recorded: np.ndarray, used: np.ndarray) -> bool:
    usable = used & (totals > 0) & (recorded > 0)
    return bool(usable.sum() >= 20 and np.log(recorded[usable]).std() > max(0.2, 2 * np.log(totals[usable]).std()))


def _no_depth(inputs: Inputs) -> str:
    return f"The row sums of {len(inputs.genes)} features are no measure of depth"
