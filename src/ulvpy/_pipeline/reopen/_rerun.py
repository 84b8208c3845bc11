"""Return to the data of a stored result, for what it does not hold: pairs, shuffles, and levels past the limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from anndata import AnnData

from ..._compare import Status
from ..._models import METHODS
from ..._store import ComparisonLevels, Result, Table
from ..._utils.messages import inform, listing
from ..run import LEADING_COLUMNS, MOST_GROUPS_AT_ONCE, TEST_COLUMNS, Chosen, Tabulated, run_comparisons, table_of
from ._reopening import Reopened, comparison_at, reopened_study
from ._unchanged import rows_in_result


def levels_at(
    adata: AnnData, result: Result, positions: Sequence[int] | np.ndarray, *, joint: bool = False, pooled: bool = False
) -> list[ComparisonLevels | None]:
    """The levels of some tests, or of their splits' joint tests: stored if they are, and else computed again.

    A test that had no gene to test gives None. `pooled` insists on levels against all samples.
    """
    settings, tests = result.settings, result.table.tests
    stored_are_sided = METHODS[settings.method].sided and settings.metric != "pi"
    if result.levels is not None and not (pooled and stored_are_sided):
        names = [f"joint {tests['split'][position]}" if joint else str(position) for position in positions]
        found = [result.levels.get(name) for name in names]
        if not joint or all(found):
            return found
    with reopened_study(adata, result) as study:
        chosen = []
        for position in positions:
            index, comparison = comparison_at(study, result, position)
            together = study.design.splits[index].joint if joint else comparison
            if together is None:
                groups = listing(tests["group"][tests["split"] == tests["split"][position]])
                raise ValueError(f"These groups have no model in common. Choose one group= from {groups}.")
            chosen.append((index, together))
        study = replace(study, settings=replace(study.settings, method="moderated", weighted=False))
        found = [one.levels for one in _against_zero(study, chosen, keep_levels=True)]
    rows = rows_in_result(study, result)
    return [
        one and replace(one, genes=study.in_result[one.genes], sample_of=one.sample_of.rename(rows)) for one in found
    ]


def joint_table(adata: AnnData, result: Result, splits: Sequence[str]) -> Table | None:
    """Compute the joint tests of these splits that the call put off, or that release 0.2.0 made only at a threshold."""
    sizes = result.table.tests["split"].value_counts()
    splits = [name for name in splits if sizes[name] == 1 or sizes[name] >= MOST_GROUPS_AT_ONCE]
    if not splits:
        return None
    inform("Computing the joint test of all groups. Its time grows with the cube of their number.")
    with reopened_study(adata, result) as study:
        chosen = [
            (index, split.joint or split.comparisons[0])
            for index, split in enumerate(study.design.splits)
            if split.name in splits and (split.joint or len(split.comparisons) == 1)
        ]
        return _table(study, result, chosen, TEST_COLUMNS) if chosen else None


def table_again(adata: AnnData, result: Result) -> Table:
    """The table that today's test gives for the same data. Nothing is stored."""
    with reopened_study(adata, result) as study:
        chosen = [comparison_at(study, result, position) for position in range(len(result.table.tests))]
        return _table(study, result, chosen, LEADING_COLUMNS)


def _against_zero(study: Reopened, chosen: Chosen, *, keep_levels: bool) -> list[Tabulated]:
    study = replace(study, settings=replace(study.settings, lfc_threshold=0.0))
    return run_comparisons(study, chosen, study.unmasked, keep_levels=keep_levels)


def _table(study: Reopened, result: Result, chosen: Chosen, leading: Sequence[str]) -> Table:
    """The table of some comparisons, with the genes of the result. One that the matrix has lost was in no cell."""
    table, kept = table_of(study, _against_zero(study, chosen, keep_levels=False), leading), study.in_result >= 0
    values = np.full((*table.values.shape[:2], len(result.genes)), np.nan)
    status = np.full((len(chosen), len(result.genes)), Status.constant, table.status.dtype)
    values[..., study.in_result[kept]] = table.values[..., kept]
    status[:, study.in_result[kept]] = table.status[:, kept]
    return replace(table, values=values, status=status)
