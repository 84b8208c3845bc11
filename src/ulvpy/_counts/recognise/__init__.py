"""Tell what the values of a matrix are, by an ordered table of rules. docs/recognition.md lists them."""

from ._doubts import is_panel
from ._evidence import Evidence
from ._table import RULES, recognise_values

__all__ = ["RULES", "Evidence", "is_panel", "recognise_values"]
