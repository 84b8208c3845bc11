"""One call from start to end: checking its settings, reading the AnnData, running the stages, and diagnostics."""

from ._analyse import analyse
from ._checks import check_settings
from ._gene_names import GeneNames
from ._inputs import Columns, read_inputs
from ._metadata import sample_metadata
from ._pairs import cells_by_sample, pair_tables, sample_covariate
from ._rare_genes import least_shares
from ._rerun import comparison_at, joint_table, levels_at, reopen, with_model_fold_changes
from ._sample_checks import check_table
from ._study import Study, open_study
from ._summary import summarise, summary_lines
from ._testing import TestedComparison, run_tests, scale_name
from ._weak_designs import weaknesses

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
    "reopen",
    "run_tests",
    "sample_covariate",
    "sample_metadata",
    "scale_name",
    "summarise",
    "summary_lines",
    "weaknesses",
    "with_model_fold_changes",
]
