"""The arguments that plots share: their types, and their descriptions in the docstrings."""

# ruff: noqa: F401
from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from .._design import Label, Labels
from .._store import DEFAULT_KEY
from ._data import GeneChoice, Genes
from ._drawing import Drawn, FigureSize, SavePath

F = TypeVar("F", bound=Callable[..., Any])

_PARAMETERS = {
    "adata": "An object with a stored result.",
    "gene": "One or several genes. Each gets a panel in each split.",
    "covariate": "A column of `obs` that is constant within each sample. It need not be in the model.",
    "group": "One or several groups, each shown against its reference. `None` takes all.",
    "key": "Where the result is stored.",
    "split": "One or several levels of `split_by`. `None` takes all.",
    "pval_cutoff": "The cutoff on `pvals_adj` for a finding.",
    "min_effect": (
        "The distance from no effect that a gene must exceed, in units of `x`. `None` is 0.05 for the PI, else 0."
    ),
    "labels": "How many of the top genes to name, or which genes. Those that are no finding are grey.",
    "gene_symbols": "A column of `var` by which genes are shown and looked up.",
    "ncols": "The number of panels in a row.",
    "figsize": "The width and height of the whole figure, in inches.",
    "show": "Show the figure, or else return its axes. `None` follows ``scanpy.settings.autoshow``.",
    "save": "A path to write the figure to. Its ending sets the format, such as ``.pdf`` or ``.png``.",
    "ax": "The axes to draw on, if there is one panel.",
}
_RETURNS = "matplotlib.axes.Axes, list of Axes or None\n    The panel or panels, unless they are shown."
_PASSAGES = {
    "{adata_with_cells}": "adata\n    The object on which the test was run. Its cells are read again.",
    "{one_comparison}": (
        "gene\n    One or several genes, each with a panel.\ngroup, split\n    The comparison, if there are several."
    ),
    "{examples}": (
        "Examples\n--------\n>>> import ulvpy\n>>> adata = ulvpy.datasets.simulate()\n"
        '>>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")'
    ),
}


def shared_docs(function: F) -> F:
    """Complete a numpydoc docstring, which need only describe what is special to its plot.

    Other parameters and the returned axes get their usual text, and a line in braces is replaced by that passage.
    """
    if function.__doc__ is None:  # `python -OO` strips docstrings.
        return function
    text = "\n".join(_PASSAGES.get(line, line) for line in inspect.cleandoc(function.__doc__).splitlines())
    prose, *parts = re.split(r"\n\n(\w+)\n-+\n", text)
    own, signature = dict(zip(parts[::2], parts[1::2], strict=True)), inspect.signature(function)
    entries = {name: f"{name}\n    {description}" for name, description in _PARAMETERS.items()}
    for entry in re.split(r"\n(?=\w)", own.pop("Parameters", "")):
        entries |= dict.fromkeys(entry.partition("\n")[0].split(", "), entry)
    sections = {"Parameters": "\n".join(dict.fromkeys(entries[name] for name in signature.parameters))}
    if signature.return_annotation != "None":
        sections["Returns"] = _RETURNS
    written = [f"{title}\n{'-' * len(title)}\n{body}" for title, body in (sections | own).items()]
    function.__doc__ = "\n\n".join([prose, *written]) + "\n"
    return function
