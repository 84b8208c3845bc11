"""The one record of what the values of a matrix are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Cells = Literal["none", "some", "all"]
DECLARABLE = ("counts", "reads")  # what the argument `values` can say


@dataclass(frozen=True)
class Encoding:
    """What the rules found. It is stored with a result, and is all that the passes know of the matrix as a whole."""

    rate: float | None = 0.0  # the natural logarithm of the base of the values' log1p: 0 without one, None if unknown
    # Which cells were multiplied by a factor. With "some", a cell's counts are first tried as they are.
    scaled: Cells = "some"
    # Which cells may hold fractions. With "some", most of a cell's counts must still be whole, or it is left out.
    fractional: Cells = "some"
    reads: Cells = "none"  # which cells hold reads, to be turned into molecules
    kind: str = ""  # in words, such as "log1p of scaled counts"; empty for values that are no counts
    why_not: str = ""  # why the values are ranked as given; empty if they are compared at a common depth
    suspicious: bool = False  # They may be counts all the same, so the user should hear why not.
    rule: str = ""  # the one that decided how they are stored, and after a comma any that then applied


AS_THEY_ARE = Encoding(scaled="none", fractional="all")
