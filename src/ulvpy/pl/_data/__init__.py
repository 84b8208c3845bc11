"""A stored result as tidy frames, which give the plots and the report their numbers. Nothing here draws."""

# ruff: noqa: F401
from ._agreement import Agreement, agreements
from ._cells import Expression, read_expression
from ._columns import FOLD_COLUMNS, adjusted_name, cutoff_name, refitted, tested_column
from ._estimates import Estimates, minus_log10
from ._fitted import fitted_levels
from ._levels import SplitLevels, each_levels, levels_by_split
from ._pairing import paired_sides
from ._pairs import Pairs
from ._quality import principal_components, sample_checks, sample_sizes, size_columns, with_checks
from ._rates import false_positive_rates
from ._samples import Grouping, report_missing
from ._selection import GeneChoice, Genes, Selection, status_names, within
from ._sets import chosen_sets, note_on_missing_sets, sets_of_test
