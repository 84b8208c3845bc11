"""One call from start to end: checking its settings, reading the AnnData, running the stages, and diagnostics."""

from ._inputs import Columns, read_inputs
from ._study import Study, TestedComparison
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
    with_model_fold_changes,
)
from .run import analyse, check_settings, least_shares, open_study, run_tests, scale_name

__all__ = [
    "Columns",
    "GeneNames",
    "Study",
    "TestedComparison",
    "analyse",
    "cells_by_sample",
    "check_settings",
    "check_table",
    "comparison_at",
    "joint_table",
    "least_shares",
    "levels_at",
    "open_study",
    "pair_tables",
    "read_inputs",
    "reopened_study",
    "run_tests",
    "sample_covariate",
    "sample_metadata",
    "scale_name",
    "summarise",
    "summary_lines",
    "weaknesses",
    "with_model_fold_changes",
]
