"""The PI of each pair of subjects against a covariate."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._design import is_numeric
from .._results import DEFAULT_KEY, read_result
from ..get._subjects import pairwise_tables
from ._colours import BLUE, DARK, RED
from ._figure import GUIDE, Drawn, Label, describe, dots, finish, gene_list, legend, name_ticks, panels, within
from ._samples import covariate_values, fit_line, report_missing, strip

_MOST_LEVELS = 4  # Beyond this, pairs of levels are too many to list.


def pi_by_covariate(
    adata: AnnData,
    gene: str | Iterable[str],
    covariate: str,
    group: Label = None,
    *,
    key: str = DEFAULT_KEY,
    split: Label = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the PI of each pair of subjects against their difference in a covariate (the paper's Fig. 5b and c).

    A trend shows that the covariate moves the gene. The PI where the subjects are alike is roughly what remains
    after adjusting for it. A categorical covariate gets a column for each pair of levels, or with more than four
    levels, one for the same level and one for different ones. After a formula, each pair of samples is drawn once.

    Parameters
    ----------
    adata
        The object on which the test was run.
    gene
        One or several genes, each with a panel.
    covariate
        A column of `obs` that is constant within each sample. It need not be in the model.
    group, split
        The comparison, if there are several.
    key
        Where the result is stored.
    show
        Show the figure, or else return its axes. `None` follows ``scanpy.settings.autoshow``.
    ax
        The axes to draw on, if there is one panel.

    Returns
    -------
    matplotlib.axes.Axes, list of Axes or None
        The panel or panels, unless they are shown.

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> ulvpy.pl.pi_by_covariate(adata, "gene_0", "covariate", show=False).get_xlabel()
    'covariate, case − control'
    """
    genes, result = gene_list(gene), read_result(adata, key)
    test = result.table.tests.iloc[result.select_one(group, split)]
    tables, rows, columns = pairwise_tables(adata, genes, group, key, split, [covariate])
    both = pd.concat([rows, columns], ignore_index=True)
    values, subjects = covariate_values(both[covariate]), both[result.settings.sample_key]
    report_missing(covariate, subjects[values.isna()])
    numbers = (values if is_numeric(values) else values.cat.codes.where(values.notna())).to_numpy(float)
    gaps = numbers[: len(rows), None] - numbers[len(rows) :]
    drawn = ~np.isnan(gaps)
    if not test["reference"]:  # The table holds each pair both ways round.
        drawn = (gaps > 0) | np.tril(gaps == 0, -1)
    if not drawn.any():
        raise ValueError(f"{covariate!r} is known for no pair of subjects.")
    i, j = np.nonzero(drawn)
    paired = subjects.to_numpy()[i] == subjects.to_numpy()[len(rows) + j]
    sides = (test["group"], test["reference"]) if test["reference"] else ("one sample", "another")

    axes = panels(len(genes), ax, (4.2, 3.6 + 0.3 * paired.any()))
    for panel, name, table in zip(axes, genes, tables, strict=True):
        pi = table.to_numpy()[i, j]
        if is_numeric(values):
            x, axis = gaps[i, j], f"{covariate}, {' − '.join(sides)}"
            fit_line(panel, x, pi, DARK)
        else:
            x = _columns(panel, values.iloc[i], values.iloc[len(rows) + j], pi)
            axis = f"{covariate}, {' vs '.join(sides)}"
        entries = {"Two subjects": dots(panel, x[~paired], pi[~paired], len(pi), color=BLUE, alpha=0.7)}
        if paired.any():
            entries["Same subject"] = dots(panel, x[paired], pi[paired], paired.sum(), color=RED, marker="D")
            legend(panel, entries, below=True)
        panel.axhline(0.5, **GUIDE)
        describe(panel, within(name, test["split"]), axis, "Probabilistic index")
    return finish(axes, show)


def _columns(ax: Axes, first: pd.Series, second: pd.Series, pi: np.ndarray) -> np.ndarray:
    """Put the pairs in columns by their two levels, and return their places."""
    levels, (a, b) = first.cat.categories, (side.cat.codes.to_numpy(int) for side in (first, second))
    if len(levels) > _MOST_LEVELS:
        kinds, names = (a != b).astype(int), ["same", "different"]
    else:
        kinds, names = a * len(levels) + b, [f"{one}\nvs {other}" for one in levels for other in levels]
    x, present = np.empty(len(pi)), np.unique(kinds)
    for place, kind in enumerate(present):
        x[kinds == kind] = strip(ax, place, 0.7, pi[kinds == kind], DARK)
    shown = [names[kind] for kind in present]
    name_ticks(ax.xaxis, shown, rotation=90 * (len(shown) * max(map(len, "\n".join(shown).splitlines())) > 44))
    ax.set_xlim(-0.6, len(present) - 0.4)
    return x
