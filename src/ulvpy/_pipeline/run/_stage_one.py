"""Stage 1 for some comparisons of a study: which genes each can test, and their levels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._compare import METRICS, GeneSummary, Status, Task
from ..._design import Comparison, Split
from ..._utils.threads import progress
from .._study import Compared, Study
from ._planning import request_for

Chosen = Sequence[tuple[int, Comparison]]  # each with the index of its split

_SMALL_GROUP = 1 / 4  # of a split's cells
_FEWEST_CELLS = 6  # A small group is no reason to test a gene that only a handful of cells have.


def stage_one(study: Study, chosen: Chosen, wanted: np.ndarray) -> Iterator[tuple[int, Compared]]:
    """Each comparison's position among the chosen ones, and its levels of the genes that it can test."""
    tasks = [request_for(comparison, study.settings).levels for _, comparison in chosen]
    for position, genes, levels in measure(study, chosen, tasks, wanted):
        index, comparison = chosen[position]
        compared = Compared(index, study.design.splits[index], comparison, genes, genes.status, levels)
        yield position, compared if levels is None else compared.with_statuses(_statuses(study, compared))


def measure(
    study: Study, chosen: Chosen, tasks: Sequence[Task], wanted: np.ndarray
) -> Iterator[tuple[int, GeneSummary, Any]]:
    """Run a task for each comparison on its split's distributions, a split at a time.

    This gives the comparison's position, its split's genes, and the task's table, or None if no gene passed the filter.
    """
    positions = defaultdict(list)
    for position, (index, _) in enumerate(chosen):
        positions[index].append(position)
    splits = study.design.splits
    by_split = {index: [tasks[k] for k in own] for index, own in positions.items()}
    least = {
        index: min(_least_share(study, splits[index], chosen[k][1]) for k in own) for index, own in positions.items()
    }
    found = (
        (position, genes, tables.pop(0) if tables else None)  # Each table is freed once it has been used.
        for index, genes, tables in study.source.run(by_split, wanted, least, study.threads)
        for position in positions[index]
    )
    return progress(found, len(chosen), "Testing")


def _statuses(study: Study, compared: Compared) -> np.ndarray:
    """The gene filter saw the whole split. Within one comparison a gene can still be too rare, or flat."""
    levels, split, comparison = compared.levels, compared.split, compared.comparison
    assert levels is not None
    rounding = 1e-13 * (METRICS[study.settings.metric].stretch or 0)
    flat = np.ptp(levels.tested, axis=0) <= rounding
    if study.scale(comparison) == "shift" and levels.shift is not None:
        flat |= np.ptp(levels.shift, axis=0) <= 1e-14 * np.abs(levels.shift[0])
    share = compared.genes.detected.sum(axis=0)[compared.status == Status.tested] / split.cells.sum()
    reasons = [share < _least_share(study, split, comparison), flat & ~(levels.cell_variance > rounding), flat]
    return np.select(reasons, [Status.rare, Status.constant, Status.tied])


def _least_share(study: Study, split: Split, comparison: Comparison) -> float:
    """The share of the split's cells that must have a gene. It is `min_pct`, or less in proportion to a small group.

    Otherwise many cells in one group would hide a gene that is common in the other. The rule sees the sizes of the
    groups, and never which group the detections are in.
    """
    min_pct, model = study.settings.min_pct, comparison.model
    if not study.settings.rules.allow_for_small_groups:
        return min_pct
    smallest = np.bincount(model.group, model.cells).min()
    return min(min_pct, max(min_pct * smallest / _SMALL_GROUP, _FEWEST_CELLS) / split.cells.sum())
