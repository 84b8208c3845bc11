"""One call from top to bottom: test every comparison of a study, and put the result together."""

from __future__ import annotations

from dataclasses import replace
from importlib import metadata

import numpy as np

from ..._design import Comparison, Split
from ..._models import METHODS
from ..._store import MOST_STORED_LEVELS, LevelStore, Result
from ..._utils.messages import inform
from .._study import Study
from ..diagnostics import leading_notes, notes_on_study
from ._columns import LEADING_COLUMNS, TEST_COLUMNS
from ._description import describe_design
from ._fingerprint import fingerprint_of
from ._stage_one import Chosen, stage_one
from ._stage_two import stage_two
from ._table import Tabulated, table_of, tabulate

VERSION = metadata.version("ulvpy")
MOST_GROUPS_AT_ONCE = 20  # The joint test is cubic in the groups. Beyond this, it waits until it is asked for.


def analyse(study: Study, wanted: np.ndarray) -> Result:
    """Make the whole result of a call."""
    splits = enumerate(study.design.splits)
    chosen = [(index, one) for index, split in splits for one in (*split.comparisons, *_joint_now(study, split))]
    n_levels = int(wanted.sum()) * sum(len(comparison.model.x) for _, comparison in chosen)
    if n_levels > MOST_STORED_LEVELS:
        inform(f"The {n_levels:,} levels of samples and genes are too many to store. Later tools compute them from X.")
    everything = run_comparisons(study, chosen, wanted, keep_levels=n_levels <= MOST_STORED_LEVELS)

    main, joints = ([one for one in everything if one.is_joint == is_joint] for is_joint in (False, True))
    named = {str(position): one.levels for position, one in enumerate(main)}
    named |= {f"joint {one.description['split']}": one.levels for one in joints}
    levels = {name: found for name, found in named.items() if found is not None}
    joints += [replace(one, columns=one.against_zero, is_joint=True) for one in main if one.against_zero is not None]
    table = table_of(study, main, LEADING_COLUMNS)
    notes = [*study.notes, *notes_on_study(study, table), *leading_notes(note for one in main for note in one.notes)]
    return Result(
        settings=study.settings,
        genes=study.inputs.genes,
        table=table,
        omnibus=table_of(study, joints, TEST_COLUMNS) if joints else None,
        levels=LevelStore.of(levels) if levels else None,
        values=study.values.description,
        depth_matched=study.is_matched,
        notes=list(dict.fromkeys(notes)),
        version=VERSION,
        fingerprint=fingerprint_of(study),
        **describe_design(study, {one.split_index: one.detected_per_cell for one in main}),
    )


def run_comparisons(study: Study, chosen: Chosen, wanted: np.ndarray, *, keep_levels: bool) -> list[Tabulated]:
    """Take each comparison through both stages, and keep only what the result needs of it."""
    kept = {}
    for position, compared in stage_one(study, chosen, wanted):
        needs_folds = not compared.is_joint or study.settings.corr_method == "weighted"
        tested = stage_two(study, compared, with_fold_changes=needs_folds)
        kept[position] = tabulate(study, tested, keep_levels=keep_levels)
    return [kept[position] for position in range(len(chosen))]


def _joint_now(study: Study, split: Split) -> list[Comparison]:
    if split.joint is None or not METHODS[study.settings.method].joint:
        return []
    if split.joint.model.n_tested >= MOST_GROUPS_AT_ONCE:
        inform(
            f"With over {MOST_GROUPS_AT_ONCE} groups, the joint test is computed when ulvpy.get.omnibus_df asks for it."
        )
        return []
    return [split.joint]
