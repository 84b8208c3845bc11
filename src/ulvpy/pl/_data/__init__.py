"""A stored result as tidy frames, which give the plots and the report their numbers. Nothing here draws."""

# ruff: noqa: F401
from ._agreement import Agreement, agreements
from ._cells import Expression, read_expression, read_pairs, report_missing
from ._columns import FOLD_COLUMNS, refitted, tested_column
from ._estimates import Estimates, minus_log10
from ._kept_tables import chosen_sets, false_positive_rates, note_on_missing_sets, sets_of_test
from ._levels import SplitLevels, each_levels, fitted_levels, levels_by_split
from ._pairing import paired_sides
from ._quality import principal_components, sample_checks, sample_sizes, size_columns, with_checks
from ._samples import Grouping
from ._selection import GeneChoice, Genes, Selection, status_names, within
