"""One call, from its settings to its result."""

from ._checks import check_settings
from ._columns import LEADING_COLUMNS, TEST_COLUMNS, description_columns
from ._driver import MOST_GROUPS_AT_ONCE, analyse, run_comparisons
from ._fingerprint import fingerprint_of
from ._opening import open_study
from ._planning import request_for
from ._stage_one import Chosen, measure, stage_one
from ._stage_two import stage_two
from ._table import Tabulated, table_of

__all__ = [
    "LEADING_COLUMNS",
    "MOST_GROUPS_AT_ONCE",
    "TEST_COLUMNS",
    "Chosen",
    "Tabulated",
    "analyse",
    "check_settings",
    "description_columns",
    "fingerprint_of",
    "measure",
    "open_study",
    "request_for",
    "run_comparisons",
    "stage_one",
    "stage_two",
    "table_of",
]
