"""One call from start to end: checking its settings, reading the AnnData, running the stages, and diagnostics."""

from ._inputs import Columns, read_inputs
from ._study import Study, Tested
from .diagnostics import weaknesses
from .reopen import (
    GeneNames,
    cells_by_sample,
    check_table,
    comparison_at,
    joint_table,
    levels_at,
    pair_tables,
    reopened_study,
    sample_covariate,
    sample_metadata,
    summarise,
    summary_lines,
    table_again,
)
from .run import analyse, check_settings, measure, open_study, stage_one, stage_two

__all__ = [
    "Columns",
    "GeneNames",
    "Study",
    "Tested",
    "analyse",
    "cells_by_sample",
    "check_settings",
    "check_table",
    "comparison_at",
    "joint_table",
    "levels_at",
    "measure",
    "open_study",
    "pair_tables",
    "read_inputs",
    "reopened_study",
    "sample_covariate",
    "sample_metadata",
    "stage_one",
    "stage_two",
    "summarise",
    "summary_lines",
    "table_again",
    "weaknesses",
]
