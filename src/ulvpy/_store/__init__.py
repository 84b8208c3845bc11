"""A result, its stored format with the migrations from older ones, and scanpy's view of it."""

from ._format import (
    DEFAULT_KEY,
    FORMAT_VERSION,
    check_writable,
    read_result,
    require_anndata,
    write_extra,
    write_result,
)
from ._levels import MOST_STORED_LEVELS, ComparisonLevels, LevelStore
from ._result import Fingerprint, Result, Table, distinct
from ._scanpy import notes_on_saving
from ._settings import ReleaseRules, Settings
from ._stored_design import StoredDesign

__all__ = [
    "DEFAULT_KEY",
    "FORMAT_VERSION",
    "MOST_STORED_LEVELS",
    "ComparisonLevels",
    "Fingerprint",
    "LevelStore",
    "ReleaseRules",
    "Result",
    "Settings",
    "StoredDesign",
    "Table",
    "check_writable",
    "distinct",
    "notes_on_saving",
    "read_result",
    "require_anndata",
    "write_extra",
    "write_result",
]
