"""Return to the data of a stored result, for what it does not hold: pairs, shuffles, and levels past the limit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData

from .._compare import GeneSummary, SampleLevels, Status
from .._design import Comparison
from .._models import METHODS
from .._store import ComparisonLevels, Result, Table
from .._utils.messages import inform, listing
from ._analyse import MOST_GROUPS_AT_ONCE, analyse, table_of, tabulate
from ._columns import TEST_COLUMNS
from ._inputs import read_inputs
from ._planning import request_for
from ._study import Study, open_study
from ._testing import run_tests
from ._values import CannotMatchError

_SPOT_CHECKS = 32
_AGAIN = "Run the test again on this object."
_VALUES_CHANGED = f"have changed since the test was run. {_AGAIN} If you go on to transform X, test a layer."


@contextmanager
def reopen(adata: AnnData, result: Result, n_jobs: int | None = None) -> Iterator[Study]:
    """Set the study up again, and make sure that it has the same samples and depth."""
    # The stored decision stands, even if a later release would judge the values otherwise.
    settings = replace(result.settings, match_depth=result.depth_matched)
    with ExitStack() as stack:
        try:
            study = stack.enter_context(open_study(read_inputs(adata, settings), settings, n_jobs))
        except CannotMatchError:
            raise ValueError(f"The matrix holds no counts any more: its values {_VALUES_CHANGED}") from None
        design, tests = study.design, result.table.tests
        depths = [study.common_depth(index) for index, split in enumerate(design.splits) for _ in split.comparisons]
        stored = result.samples.loc[result.samples["used"], ["split", "subject", "group", "n_cells"]]
        found = {
            (split.name, design.samples.subject[sample], design.labels[sample], cells)
            for split in design.splits
            for sample, cells in zip(split.samples, split.cells, strict=True)
        }
        if found != set(stored.itertuples(index=False, name=None)) or len(depths) != len(tests):
            raise ValueError(f"The cells or their labels have changed since the test was run. {_AGAIN}")
        if not np.allclose(depths, tests["common_depth"], rtol=1e-6, equal_nan=True):
            raise ValueError(f"The values or the genes {_VALUES_CHANGED}")
        yield study


def comparison_at(study: Study, result: Result, position: int) -> tuple[int, Comparison]:
    """Find a stored test in the study: the index of its split, and its comparison."""
    test = result.table.tests.iloc[position]
    for index, split in enumerate(study.design.splits):
        for comparison in split.comparisons:
            if (split.name, comparison.group) == (test["split"], test["group"]):
                return index, comparison
    raise ValueError(f"The labels have changed since the test was run. {_AGAIN}")


def check_unchanged(result: Result, position: int, genes: Sequence[int] | np.ndarray, levels: SampleLevels) -> None:
    """Make sure that these are the levels that were tested, for some genes of the result."""
    if "checksum" in result.table.columns:
        stored = result.table.column("checksum")[position, genes]
        if not np.all(np.isnan(stored) | np.isclose(levels.checksum(), stored, rtol=1e-4, atol=0)):
            raise ValueError(f"The values {_VALUES_CHANGED}")


def spot_check(study: Study, result: Result, position: int) -> None:
    """Make sure, on a few genes, that the values are those of a stored test."""
    index, comparison = comparison_at(study, result, position)
    in_result = positions_in_result(study, result)
    wanted = (in_result >= 0) & result.table.has_status("tested")[position][in_result]
    wanted[np.flatnonzero(wanted)[_SPOT_CHECKS:]] = False
    if not wanted.any():
        return
    tasks: list[list[Any]] = [[] for _ in study.design.splits]
    tasks[index] = [request_for(comparison, study.settings).levels]

    def check(_: int, genes: GeneSummary, tables: list[SampleLevels], __: object) -> None:
        if (genes.status[wanted] != Status.tested).any():
            raise ValueError(f"The values {_VALUES_CHANGED}")
        check_unchanged(result, position, in_result[wanted], tables[0])

    study.source.run(tasks, wanted, 0, check, study.threads)


def unmasked(study: Study, result: Result) -> np.ndarray:
    """The genes that the stored call was asked to test."""
    in_result = positions_in_result(study, result)
    return (in_result >= 0) & ~result.table.has_status("masked")[0][in_result]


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
        spot_check(study, result, positions[0])
        _require_same_genes(study, result)
        chosen: list[list[Comparison]] = [[] for _ in study.design.splits]
        for position in positions:
            index, comparison = comparison_at(study, result, position)
            together = study.design.splits[index].joint if joint else comparison
            if together is None:
                groups = listing(tests["group"][tests["split"] == tests["split"][position]])
                raise ValueError(f"These groups have no model in common. Choose one group= from {groups}.")
            chosen[index].append(together)
        study = replace(study, settings=replace(study.settings, method="moderated", weighted=False, lfc_threshold=0.0))
        found = [
            one.levels
            for one in run_tests(study, chosen, unmasked(study, result), partial(tabulate, study, keep_levels=True))
        ]
        in_result = positions_in_result(study, result)
    return [one and replace(one, genes=in_result[one.genes]) for one in found]


def joint_table(adata: AnnData, result: Result, splits: Sequence[str]) -> Table | None:
    """Compute the joint tests that the call put off, for these splits."""
    sizes = result.table.tests["split"].value_counts()
    splits = [name for name in splits if sizes[name] >= MOST_GROUPS_AT_ONCE]
    if not splits:
        return None
    inform("Computing the joint test of all groups. Its time grows with the cube of their number.")
    with reopen(adata, result) as study:
        spot_check(study, result, 0)
        _require_same_genes(study, result, in_order=True)
        chosen = [[split.joint] if split.joint and split.name in splits else [] for split in study.design.splits]
        joints = run_tests(study, chosen, unmasked(study, result), partial(tabulate, study, keep_levels=False))
        return table_of(study, joints, TEST_COLUMNS) if joints else None


def with_model_fold_changes(adata: AnnData, result: Result) -> Result:
    """The result itself, or for one of release 0.1.0 today's test of the same data. Nothing is stored."""
    if result.has_model_fold_changes:
        return result
    inform("This result is from ulvpy 0.1.0, which had no model of fold changes. They are computed again from X.")
    with reopen(adata, result) as study:
        spot_check(study, result, 0)
        return replace(analyse(study, unmasked(study, result)), extras=result.extras)


def positions_in_result(study: Study, result: Result) -> np.ndarray:
    """Where each gene of the matrix is in the result, or -1. Renamed genes are taken in their order."""
    genes, stored = study.inputs.genes, result.genes
    if genes.equals(stored) or (len(genes) == len(stored) and not genes.sort_values().equals(stored.sort_values())):
        return np.arange(len(genes))
    is_unique = ~stored.duplicated(keep=False)
    return np.append(np.flatnonzero(is_unique), -1)[stored[is_unique].get_indexer(genes)]


def _require_same_genes(study: Study, result: Result, *, in_order: bool = False) -> None:
    in_result = positions_in_result(study, result)
    if not (in_result >= 0).any() or (in_order and not np.array_equal(in_result, np.arange(len(result.genes)))):
        raise ValueError(f"The genes have changed since the test was run. {_AGAIN}")
