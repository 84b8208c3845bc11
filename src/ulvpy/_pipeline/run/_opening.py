"""Tie a design to its data: find the samples, decide on depth matching, and offer stage 1."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from ..._compare import AsGiven, Matched
from ..._counts import Balance, Counts, DepthRules
from ..._design import Design, Samples
from ..._store import Settings
from ..._utils.kernels import announce_next_compilation
from ..._utils.messages import in_split, inform, phrases
from ..._utils.threads import Threads, open_threads
from .._inputs import Inputs
from .._study import Study
from .._values import Values, read_values
from ._planning import Planning


@contextmanager
def open_study(inputs: Inputs, settings: Settings, n_jobs: int | None) -> Iterator[Study]:
    """Check the design, then read the values. Threads and temporary files end with the block."""
    announce_next_compilation()
    planning = Planning.of(inputs.obs, settings, len(inputs.genes))
    design, balance = planning.design()
    with open_threads(n_jobs) as threads, closing(inputs.matrix):
        values = read_values(inputs, planning.settings, design.sample_of_cell(), balance and balance.weight, threads)
        settings = replace(planning.settings, encoding=values.encoding)

        # Only reading shows which cells hold no counts. Most matrices have none, and keep their first plan.
        usable = _usable_samples(planning.samples, design, values.counts, settings)
        if usable is not planning.samples:
            design, balance = replace(planning, samples=usable).design()
            if balance is not None:  # The weights have changed, and the first pass used them.
                of_cell = design.sample_of_cell()
                values = replace(values, counts=read_values(inputs, settings, of_cell, balance.weight, threads).counts)

        source = _source(inputs, settings, design, balance, values, threads)
        if isinstance(source, Matched):  # It has its own copy of the cells' records, and one is enough.
            values = replace(values, counts=source.counts)
        notes = [*design.omissions.notes, *values.notes]
        yield Study(inputs, settings, design, values, source, notes, threads)


def _usable_samples(samples: Samples, design: Design, counts: Counts | None, settings: Settings) -> Samples:
    """Leave out the cells that have no depth, or values that are no counts."""
    if counts is None:
        return samples
    of_cell = counts.cells["sample"]
    read = (of_cell >= 0) & ~counts.strays
    empty = read & (counts.cells["size"] == 0)
    samples = samples.without(empty, "no counts" if settings.size_factor_key is None else "a size factor of zero")
    samples = samples.without(counts.strays, "values that are not counts")
    if settings.size_factor_key is None:
        return samples
    # A cell without counts has a depth if the user gives it one, but a whole split of them has nothing to compare.
    has_counts = np.bincount(of_cell[read & (counts.cells["total"] > 0)], minlength=len(samples)) > 0
    blank = [
        one for split in design.splits if not has_counts[split.samples[~split.small]].any() for one in split.samples
    ]
    return samples.without(read & ~empty & np.isin(of_cell, blank), "no counts in their whole split")


def _source(
    inputs: Inputs, settings: Settings, design: Design, balance: Balance | None, values: Values, threads: Threads
) -> Matched | AsGiven:
    """Set stage 1 up, and say how it compares the values."""
    if values.counts is None:
        if settings.lfc_threshold:
            hint = "Name each cell's depth in size_factor_key" if values.encoding.kind else inputs.how_to_pass_counts
            raise ValueError(
                f"lfc_threshold needs counts, and the values are ranked as given: {values.description}. "
                f"{hint}, or filter the table with log2fc_min."
            )
        inform(f"The values are ranked as given: {values.description}.")
        return AsGiven(inputs.matrix, design, balance, values.encoding.rate)
    rules = DepthRules(
        correct_composition=settings.size_factor_key is None,
        skip_nearly_empty=settings.rules.skip_nearly_empty,
        weigh_by_molecules=settings.rules.weigh_by_molecules,
    )
    source = Matched(inputs.matrix, values.counts, design, balance, rules, threads)
    splits = zip(source.depths, design.splits, strict=True)
    depths = phrases((f"{depth.common:.4g}{in_split(split.name)}" for depth, split in splits), 20)
    hint = " If they count molecules, as UMIs do, set values='counts'." if values.encoding.reads == "some" else ""
    inform(f"The values are {values.description}, and are compared at a common depth of {depths}.{hint}")
    return source
