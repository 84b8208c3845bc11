"""Test every comparison of a study, and put the result together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._compare import Status
from ..._design import Split
from ..._models import METHODS, adjust
from ..._store import MOST_STORED_LEVELS, ComparisonLevels, LevelStore, Result, Table
from ..._utils.messages import inform
from ..._utils.threads import Threads
from .._sample_table import comparison_samples
from .._study import Study, TestedComparison
from ..diagnostics import notes_on_comparison, notes_on_study
from . import _columns
from ._description import describe_comparison, describe_design
from ._fingerprint import fingerprint_of
from ._testing import run_tests

VERSION = metadata.version("ulvpy")
MOST_GROUPS_AT_ONCE = 20  # The joint test is cubic in the groups. Beyond this, it waits until it is asked for.


@dataclass(frozen=True)
class Tabulated:
    """What the result keeps of one comparison."""

    split_index: int
    is_joint: bool
    description: dict[str, Any]  # its row of the table of tests
    status: np.ndarray
    columns: dict[str, np.ndarray]  # each over all genes, or over the tested ones
    levels: ComparisonLevels | None
    detected_per_cell: np.ndarray  # in each sample of the split
    notes: list[str]
    against_zero: dict[str, np.ndarray] | None  # the columns of its joint test, if a threshold sets the two apart


def analyse(study: Study, wanted: np.ndarray) -> Result:
    """Make the whole result of a call."""
    settings, design = study.settings, study.design
    comparisons = [[*split.comparisons, *_joint_now(study, split)] for split in design.splits]
    n_levels = int(wanted.sum()) * sum(len(one.model.x) for chosen in comparisons for one in chosen)
    stores_levels = n_levels <= MOST_STORED_LEVELS
    if not stores_levels:
        inform(f"The {n_levels:,} levels of samples and genes are too many to store. Later tools compute them from X.")
    everything = run_tests(study, comparisons, wanted, partial(tabulate, study, keep_levels=stores_levels))
    main = [one for one in everything if not one.is_joint]
    joints = [one for one in everything if one.is_joint]

    named = {str(position): one.levels for position, one in enumerate(main)}
    named |= {f"joint {one.description['split']}": one.levels for one in joints}
    for one in main:
        if one.against_zero is not None:
            description = {name: one.description[name] for name in ("split", "df_num")}
            joints.append(replace(one, description=description, columns=one.against_zero))
    levels = {name: found for name, found in named.items() if found is not None}
    table = table_of(study, main, _columns.LEADING_COLUMNS)
    return Result(
        settings=settings,
        genes=study.inputs.genes,
        table=table,
        omnibus=table_of(study, joints, _columns.TEST_COLUMNS) if joints else None,
        levels=LevelStore.of(levels) if levels else None,
        values=study.values.description,
        depth_matched=study.is_matched,
        notes=list(dict.fromkeys([*study.notes, *notes_on_study(study, table), *_leading_notes(main)])),
        version=VERSION,
        fingerprint=fingerprint_of(study),
        **describe_design(study, {one.split_index: one.detected_per_cell for one in main}),
    )


def tabulate(study: Study, tested: TestedComparison, threads: Threads, *, keep_levels: bool) -> Tabulated:
    """Reduce a tested comparison to its columns, its notes, and perhaps its levels."""
    is_joint = tested.comparison is tested.split.joint
    needs_folds = not is_joint or study.settings.corr_method == "weighted"
    folds = _columns.fold_fit(study, tested, threads) if tested.fit is not None and needs_folds else None
    columns = _columns.test_columns(study, tested, folds)
    against_zero = None
    if study.settings.lfc_threshold and len(tested.split.comparisons) == 1:
        against_zero = columns | _against_zero(tested)
    if not is_joint:
        columns |= _columns.description_columns(tested)
        if folds is not None:
            columns |= _columns.effect_columns(study, tested, folds)
    levels = None
    if keep_levels and tested.levels is not None:
        weights = _columns.level_weights(study, tested, folds, threads)
        genes = np.flatnonzero(tested.status == Status.tested)
        samples = comparison_samples(study, tested.split, tested.comparison)
        levels = ComparisonLevels(tested.levels, weights, tested.comparison.model, genes, *samples)
    return Tabulated(
        split_index=tested.split_index,
        is_joint=is_joint,
        description=_describe(study, tested, is_joint),
        status=tested.status,
        columns=columns,
        levels=levels,
        detected_per_cell=tested.genes.detected.sum(axis=1) / tested.split.cells,
        notes=[] if is_joint else notes_on_comparison(study, tested, folds),
        against_zero=against_zero,
    )


def table_of(study: Study, comparisons: Sequence[Tabulated], leading: Sequence[str]) -> Table:
    """Stack the comparisons' columns, and correct their p-values."""
    names = list(dict.fromkeys([*leading, *(name for one in comparisons for name in one.columns)]))
    status = np.array([one.status for one in comparisons])
    values = np.full((len(comparisons), len(names), status.shape[1]), np.nan)
    for rows, one in zip(values, comparisons, strict=True):
        tested = np.flatnonzero(one.status == Status.tested)
        for name, column in one.columns.items():
            rows[names.index(name), slice(None) if len(column) == len(one.status) else tested] = column
    table = Table(pd.DataFrame([one.description for one in comparisons]), names, values, status)

    pvals, method = table.column("pvals"), study.settings.corr_method
    weights = table.column("fdr_weight") if "fdr_weight" in names else None
    for position in range(len(pvals)):
        table.column("pvals_adj")[position] = adjust(
            pvals[position], method, None if weights is None else weights[position]
        )
    table.column("pvals_adj_global")[:] = (
        adjust(pvals, method, weights) if len(pvals) > 1 else table.column("pvals_adj")
    )
    return table


def _against_zero(tested: TestedComparison) -> dict[str, np.ndarray]:
    if tested.fit is None or tested.fit.moderated is None:
        return {}
    pvals = tested.fit.moderated.pvals_against_zero
    return {"scores": np.abs(special.stdtrit(tested.fit.test.df, pvals / 2)), "pvals": pvals}


def _joint_now(study: Study, split: Split) -> list[Any]:
    if split.joint is None or not METHODS[study.settings.method].joint:
        return []
    if split.joint.model.n_tested >= MOST_GROUPS_AT_ONCE:
        inform(
            f"With over {MOST_GROUPS_AT_ONCE} groups, the joint test is computed when ulvpy.get.omnibus_df asks for it."
        )
        return []
    return [split.joint]


def _leading_notes(comparisons: Sequence[Tabulated]) -> list[str]:
    """The comparisons' notes. With many comparisons, a few of each kind say enough."""
    by_opening: dict[str, list[str]] = {}
    for note in dict.fromkeys(note for one in comparisons for note in one.notes):
        by_opening.setdefault(note[:20], []).append(note)
    notes = []
    for alike in by_opening.values():
        notes += alike[:3]
        if len(alike) > 3:
            notes[-1] += f" The like holds for {len(alike) - 3} more."
    return notes


def _describe(study: Study, tested: TestedComparison, is_joint: bool) -> dict[str, object]:
    if is_joint:
        return {"split": tested.split.name, "df_num": tested.comparison.model.n_tested}
    return describe_comparison(study, tested.split_index, tested.comparison) | {
        "scale": _columns.scale_of_test(study, tested)
    }
