"""What starts from a stored result."""

from ._gene_names import GeneNames
from ._metadata import cells_by_sample, sample_covariate, sample_metadata
from ._pairs import pair_tables
from ._reopening import comparison_at, reopened_study
from ._rerun import joint_table, levels_at, table_again
from ._sample_checks import check_table
from ._summary import summarise, summary_lines

__all__ = [
    "GeneNames",
    "cells_by_sample",
    "check_table",
    "comparison_at",
    "joint_table",
    "levels_at",
    "pair_tables",
    "reopened_study",
    "sample_covariate",
    "sample_metadata",
    "summarise",
    "summary_lines",
    "table_again",
]
