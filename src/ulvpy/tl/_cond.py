"""Write a contrast."""

from __future__ import annotations

import pandas as pd

from .._design import Contrast


def cond(**levels: str | float | bool) -> Contrast:
    """Name a condition, for the `contrast` of :func:`rank_genes_formula`.

    Add, subtract, multiply and divide conditions to make a contrast. Its weights must add up to zero. Variables of
    the formula that a condition does not name are averaged over: categories with equal weights, and quantities at
    their mean.

    Parameters
    ----------
    **levels
        A level for each categorical variable, or a value for each quantity. For a column whose name is no Python
        name, write ``cond(**{"cell line": "A"})``.

    Returns
    -------
    Contrast
        It prints as it reads, and that text is the comparison's `group` in tables and plots.

    Examples
    --------
    >>> from ulvpy.tl import cond
    >>> cond(disease="case", day=7) - cond(disease="case", day=0)
    (disease=case, day=7) - (disease=case, day=0)
    >>> cond(arm="drug") - (cond(arm="placebo") + cond(arm="none")) / 2
    (arm=drug) - 0.5*(arm=placebo) - 0.5*(arm=none)
    """
    if not levels:
        raise ValueError("cond needs at least one variable, as in cond(day=7).")
    for name, level in levels.items():
        if not pd.api.types.is_scalar(level) or pd.isna(level):
            raise TypeError(f"cond takes one level of {name!r}, not {level!r}. For a mean, add conditions and divide.")
    return Contrast.of(levels)
