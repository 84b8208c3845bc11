"""Tie a design to its data: find the samples, decide on depth matching, and offer stage 1."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from ..._compare import AsGiven, Matched
from ..._counts import Balance, DepthRules
from ..._design import Design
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
    settings = planning.settings
    design, balance = planning.design()
    with open_threads(n_jobs) as threads, closing(inputs.matrix):
        values = _read(inputs, settings, design, balance, threads)
        if values.counts is not None:
            design, balance, values = _without_unusable_cells(inputs, planning, design, balance, values, threads)
        source: Matched | AsGiven
        if values.counts is None:
            if settings.lfc_threshold:
                raise ValueError(
                    f"lfc_threshold needs counts, and the values are ranked as given: {values.description}. "
                    f"{inputs.how_to_pass_counts}, or filter the table with log2fc_min."
                )
            source = AsGiven(inputs.matrix, design, balance, values.rate)
            inform(f"The values are ranked as given: {values.description}.")
        else:
            rules = DepthRules(
                correct_composition=settings.size_factor_key is None,
                skip_nearly_empty=settings.rules.skip_nearly_empty,
                weigh_by_molecules=settings.rules.weigh_by_molecules,
            )
            source = Matched(inputs.matrix, values.counts, design, balance, rules, threads)
            splits = zip(source.depths, design.splits, strict=True)
            depths = phrases((f"{depth.common:.4g}{in_split(split.name)}" for depth, split in splits), 20)
            inform(f"The values are {values.description}, and are compared at a common depth of {depths}.")
        notes = [*design.omissions.notes, *values.notes]
        yield Study(inputs, settings, design, values, source, planning.main_variable, notes, threads)


def _read(inputs: Inputs, settings: Settings, design: Design, balance: Balance | None, threads: Threads) -> Values:
    return read_values(inputs, settings, design.sample_of_cell(), balance and balance.weight, threads)


def _without_unusable_cells(
    inputs: Inputs, planning: Planning, design: Design, balance: Balance | None, values: Values, threads: Threads
) -> tuple[Design, Balance | None, Values]:
    """Plan again without the cells that turned out to hold no counts, or values that are none."""
    assert values.counts is not None
    cells, settings = values.counts.cells, planning.settings
    used = cells["sample"] >= 0
    stray = used & np.isnan(cells["unit"])
    empty = used & ~stray & (cells["size"] == 0)
    if not stray.any() and not empty.any():
        return design, balance, values
    samples = planning.samples.without(
        empty, "no counts" if settings.size_factor_key is None else "a size factor of zero"
    )
    design, balance = replace(planning, samples=samples.without(stray, "values that are not counts")).design()
    if balance is not None:  # The weights have changed, and the first pass used them.
        values = _read(inputs, settings, design, balance, threads)
    return design, balance, values
