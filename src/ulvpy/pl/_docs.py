"""The descriptions that several plots share in their docstrings."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

_SHARED = {
    "adata": "adata\n    An object with a stored result.",
    "adata_with_cells": "adata\n    The object on which the test was run. Its cells are read again.",
    "comparisons": "group, split\n    One or several groups, and levels of `split_by`. `None` takes all.",
    "one_comparison": "group, split\n    The comparison, if there are several.",
    "groups_and_splits": (
        "group\n    The groups to draw beside their reference. `None` takes all.\n"
        "split\n    One or several levels of `split_by`. `None` takes all."
    ),
    "key": "key\n    Where the result is stored.",
    "covariate": "covariate\n    A column of `obs` that is constant within each sample. It need not be in the model.",
    "pval_cutoff": "pval_cutoff\n    The cutoff on `pvals_adj` for a finding.",
    "labels": "labels\n    How many of the top genes to name, or which genes. Those that are no finding are grey.",
    "gene_symbols": "gene_symbols\n    A column of `var` by which genes are shown and looked up.",
    "ncols": "ncols\n    The number of panels in a row.",
    "figure": (
        "figsize\n    The width and height of the whole figure, in inches.\n"
        "show\n    Show the figure, or else return its axes. `None` follows ``scanpy.settings.autoshow``.\n"
        "save\n    A path to write the figure to. Its ending sets the format, such as ``.pdf`` or ``.png``."
    ),
    "ax": "ax\n    The axes to draw on, if there is one panel.",
    "returns": (
        "Returns\n-------\nmatplotlib.axes.Axes, list of Axes or None\n    The panel or panels, unless they are shown."
    ),
    "examples": (
        "Examples\n--------\n>>> import ulvpy\n>>> adata = ulvpy.datasets.simulate()\n"
        '>>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")'
    ),
}


def shared_docs(function: F) -> F:
    """Replace each line of a docstring that is a name in braces by that description."""
    if function.__doc__ is not None:  # `python -OO` strips docstrings.
        lines = inspect.cleandoc(function.__doc__).splitlines()
        function.__doc__ = "\n".join(_SHARED[line[1:-1]] if line.startswith("{") else line for line in lines) + "\n"
    return function
