"""Checks on arguments that several functions take."""

from __future__ import annotations

from numbers import Integral, Real


def check_whole(name: str, value: object, lowest: int) -> None:
    """Refuse anything but a whole number from `lowest` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise ValueError(f"{name} must be a whole number of {lowest} or more, not {value!r}.")


def check_cutoff(pval_cutoff: object) -> None:
    """Refuse a cutoff that no p-value could pass, or that is a percentage."""
    if not isinstance(pval_cutoff, Real) or not 0 < float(pval_cutoff) <= 1:
        raise ValueError(f"pval_cutoff must be above 0 and at most 1, not {pval_cutoff!r}.")
