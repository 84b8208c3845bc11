"""The terms of a formula, and their factors."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Factor:
    """One part of a term, such as `age`, `np.log(age)` or `C(day)`."""

    code: str  # as results and messages spell it
    variables: tuple[str, ...]  # the columns of obs that it reads
    python: str | None = None  # what is run, with _0, _1, … for the variables; None for the bare name of a column
    is_declared_category: bool = False  # C() or factor() around the name of a column
    has_default_coding: bool = True  # If it is categorical, its first level is the baseline.

    @property
    def is_bare(self) -> bool:
        return self.python is None

    @property
    def short_name(self) -> str:
        """`day` for `C(day, ...)`, and otherwise the code."""
        return self.variables[0] if self.is_declared_category else self.code


@dataclass(frozen=True)
class Term:
    """A product of factors."""

    factors: tuple[Factor, ...]

    @property
    def name(self) -> str:
        return ":".join(f"`{one.code}`" if one.is_bare and ":" in one.code else one.code for one in self.factors)

    @property
    def codes(self) -> frozenset[str]:
        return frozenset(factor.code for factor in self.factors)

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))
