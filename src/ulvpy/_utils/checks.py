"""Checks on arguments that several functions take."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import TypeGuard


def check_whole(name: str, value: object, lowest: int) -> None:
    """Refuse anything but a whole number from `lowest` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise ValueError(f"{name} must be a whole number of {lowest} or more, not {value!r}.")


def check_cutoff(pval_cutoff: object) -> None:
    """Refuse a cutoff that no p-value could pass, or that is a percentage."""
    if not is_number(pval_cutoff) or not 0 < pval_cutoff <= 1:
        raise ValueError(f"pval_cutoff must be above 0 and at most 1, not {pval_cutoff!r}.")


def check_jobs(n_jobs: object) -> None:
    """Refuse what is no number of threads. None and -1 ask for all cores."""
    if n_jobs not in (None, -1):
        check_whole("n_jobs", n_jobs, 1)


def is_number(value: object) -> TypeGuard[float]:
    """Whether this is one real number. True and NaN are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)
