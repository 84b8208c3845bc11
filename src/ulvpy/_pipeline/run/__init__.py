"""One call, from its settings to its result."""

from ._checks import check_settings
from ._columns import LEADING_COLUMNS, TEST_COLUMNS, description_columns
from ._driver import MOST_GROUPS_AT_ONCE, Tabulated, analyse, table_of, tabulate
from ._fingerprint import fingerprint_of
from ._opening import open_study
from ._planning import request_for
from ._rare_genes import least_shares
from ._testing import run_tests, scale_name

__all__ = [
    "LEADING_COLUMNS",
    "MOST_GROUPS_AT_ONCE",
    "TEST_COLUMNS",
    "Tabulated",
    "analyse",
    "check_settings",
    "description_columns",
    "fingerprint_of",
    "least_shares",
    "open_study",
    "request_for",
    "run_tests",
    "scale_name",
    "table_of",
    "tabulate",
]
