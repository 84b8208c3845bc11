"""Return to the data of a stored result, for what it does not hold: pairs, shuffles, and levels past the limit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from anndata import AnnData

from .._compare import Status
from .._design import Comparison
from .._models import METHODS
from .._store import ComparisonLevels, Result, Table
from .._utils.checks import check_jobs
from .._utils.messages import inform, listing
from ._analyse import MOST_GROUPS_AT_ONCE, Tabulated, table_of, tabulate
from ._columns import LEADING_COLUMNS, TEST_COLUMNS
from ._inputs import read_inputs
from ._study import Study, open_study
from ._testing import run_tests
from ._unchanged import AGAIN, check_unchanged, values_changed
from ._values import CannotMatchError


@dataclass(frozen=True)
class Reopened(Study):
    """A study whose data are those of a stored result. Its genes and splits may be in another order."""

    in_result: np.ndarray  # where each gene of the matrix is in the result, or -1
    unmasked: np.ndarray  # the genes of the matrix that the stored call was asked to test


@contextmanager
def reopen(
    adata: AnnData, result: Result, n_jobs: int | None = None, *, needs_all_genes: bool = True
) -> Iterator[Reopened]:
    """Set the study up again, and make sure that it has the data that were tested."""
    check_jobs(n_jobs)
    # The stored decision stands, even if a later release would judge the values otherwise.
    settings = replace(result.settings, match_depth=result.depth_matched)
    with ExitStack() as stack:
        try:
            study = stack.enter_context(open_study(read_inputs(adata, settings), settings, n_jobs))
        except CannotMatchError:
            raise ValueError(f"The matrix holds no counts any more. {values_changed()}") from None
        except (KeyError, TypeError, ValueError) as error:
            cause = error.args[0] if isinstance(error, KeyError) else error
            raise ValueError(
                "The test cannot be set up again, as happens when the data have changed since the test was run. "
                f"{cause} {AGAIN}"
            ) from error
        in_result = check_unchanged(study, result, needs_all_genes=needs_all_genes)
        unmasked = (in_result >= 0) & ~result.table.has_status("masked")[0][in_result]
        yield Reopened(**vars(study), in_result=in_result, unmasked=unmasked)


def comparison_at(study: Study, result: Result, position: int) -> tuple[int, Comparison]:
    """Find a stored test in its reopened study: the index of its split, and its comparison."""
    test = result.table.tests.iloc[position]
    index = [split.name for split in study.design.splits].index(test["split"])
    return index, next(one for one in study.design.splits[index].comparisons if one.group == test["group"])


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
    with reopen(adata, result) as study:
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
    return [one and replace(one, genes=study.in_result[one.genes]) for one in found]


def joint_table(adata: AnnData, result: Result, splits: Sequence[str]) -> Table | None:
    """Compute the joint tests of these splits that the call put off, or that release 0.2.0 made only at a threshold."""
    sizes = result.table.tests["split"].value_counts()
    splits = [name for name in splits if sizes[name] == 1 or sizes[name] >= MOST_GROUPS_AT_ONCE]
    if not splits:
        return None
    inform("Computing the joint test of all groups. Its time grows with the cube of their number.")
    with reopen(adata, result) as study:
        chosen = [
            (index, split.joint or split.comparisons[0])
            for index, split in enumerate(study.design.splits)
            if split.name in splits and (split.joint or len(split.comparisons) == 1)
        ]
        return _table(study, result, chosen, TEST_COLUMNS) if chosen else None


def with_model_fold_changes(adata: AnnData, result: Result) -> Result:
    """The result itself, or one of release 0.1.0 with the table of today's test of the same data. Nothing is stored."""
    if result.has_model_fold_changes:
        return result
    inform("This result is from ulvpy 0.1.0, which had no model of fold changes. They are computed again from X.")
    with reopen(adata, result) as study:
        chosen = [comparison_at(study, result, position) for position in range(len(result.table.tests))]
        return replace(result, table=_table(study, result, chosen, LEADING_COLUMNS))


def _against_zero(study: Reopened, chosen: Sequence[tuple[int, Comparison]], *, keep_levels: bool) -> list[Tabulated]:
    """Test some comparisons, each given with the index of its split, and keep their order."""
    study = replace(study, settings=replace(study.settings, lfc_threshold=0.0))
    by_split: list[list[Comparison]] = [[] for _ in study.design.splits]
    for index, comparison in chosen:
        by_split[index].append(comparison)
    found = run_tests(study, by_split, study.unmasked, partial(tabulate, study, keep_levels=keep_levels))
    return [found[k] for k in np.argsort(np.argsort([index for index, _ in chosen], kind="stable"))]


def _table(study: Reopened, result: Result, chosen: Sequence[tuple[int, Comparison]], leading: Sequence[str]) -> Table:
    """The table of some comparisons, with the genes of the result. One that the matrix has lost was in no cell."""
    table, kept = table_of(study, _against_zero(study, chosen, keep_levels=False), leading), study.in_result >= 0
    values = np.full((*table.values.shape[:2], len(result.genes)), np.nan)
    status = np.full((len(chosen), len(result.genes)), Status.constant, table.status.dtype)
    values[..., study.in_result[kept]], status[:, study.in_result[kept]] = (
        table.values[..., kept],
        table.status[:, kept],
    )
    return replace(table, values=values, status=status)
