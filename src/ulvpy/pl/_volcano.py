"""Effect against significance."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._messages import listing, warn
from .._results import DEFAULT_KEY, Result, read_result
from ._colours import BLUE, DARK, GREY, RED
from ._figure import GUIDE, Drawn, Labels, comparison_title, describe, dots, finish, legend, panels
from ._genes import Rule, name_points, null_of, tested_column, to_name


def volcano(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    x: Literal["pi", "effect", "logfoldchanges"] | None = None,
    pval_cutoff: float = 0.1,
    min_effect: float | None = None,
    labels: int | str | Iterable[str] = 10,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot each tested gene's effect against its p-value, with a panel for each comparison.

    The defaults are the paper's rule: an FDR below 0.1, and a PI outside 0.45 to 0.55. At a common depth, and in
    sparse genes, the PI lies near 0.5. So genes that pass the FDR alone have a colour of their own.

    Parameters
    ----------
    adata
        An object with a stored result.
    group, split
        One or several comparisons. `None` takes all.
    key
        Where the result is stored.
    x
        The column on the horizontal axis. `None` takes ``"pi"``, or ``"effect"`` for a formula or another metric.
    pval_cutoff
        The cutoff on `pvals_adj`. A dashed line marks the largest p-value that passes it.
    min_effect
        The distance from no effect that a gene must exceed, in units of `x`. `None` is 0.05 for the PI, else 0.
    labels
        How many of the most significant genes that pass `pval_cutoff` to name, or which genes.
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
    >>> ulvpy.pl.volcano(adata, show=False).get_title()
    'case vs control'
    """
    result = read_result(adata, key)
    column = tested_column(result) if x is None else x
    chosen, rule = result.select(group, split), Rule.on(column, pval_cutoff, min_effect)
    effects, pvals = _effects(result, chosen, column), result.table.column("pvals")[chosen]
    heights = -np.log10(np.maximum(pvals, np.finfo(float).tiny))
    named, notes = [], []
    for position, effect, height in zip(chosen, effects, heights, strict=True):
        order = np.lexsort((-np.abs(effect - null_of(column)), -height))
        wanted = to_name(labels, result.genes, order[(rule.passing(result, position) & ~np.isnan(effect))[order]])
        named.append(wanted[~np.isnan(effect[wanted])])
        lost = np.isnan(effect) & (~np.isnan(height) | np.isin(np.arange(len(effect)), wanted))
        if lost.any():
            notes.append(
                f"Not drawn in {result.labels()[position]!r}, for lack of {column!r}: {listing(result.genes[lost])}."
            )
    warn(notes)

    axes, points = panels(len(chosen), ax, (4, 4.2)), {}
    reach = max(np.nanmax(np.abs(effects - null_of(column))), rule.min_effect) * 1.15 or 1.0
    for panel, position, effect, height, genes in zip(axes, chosen, effects, heights, named, strict=True):
        unsigned = result.table.tests["df_num"][position] > 1
        panel.set_xlim(-0.02 * reach if unsigned else null_of(column) - reach, null_of(column) + reach)
        if column == "pi" and reach > 0.52:
            panel.set_xlim(-0.02, 1.02)
        panel.locator_params("x", nbins=7 if column == "pi" else 5, steps=[1, 2.5, 5, 10])
        panel.set_ylim(0, np.nanmax(height, initial=1) * 1.12)
        _draw(panel, result, position, column, rule, height)
        points[panel] = effect[genes], height[genes], result.genes[genes]
    name_points(points)
    return finish(axes, show)


def _effects(result: Result, chosen: np.ndarray, column: str) -> np.ndarray:
    if column not in ("pi", "effect", "logfoldchanges"):
        raise ValueError(f"x must be 'pi', 'effect' or 'logfoldchanges', not {column!r}.")
    if column == "pi" and result.settings.formula is not None:
        raise ValueError("A term of a formula has an effect per unit, which is no PI. Use x='effect'.")
    effects = result.table.column(column)[chosen]
    if np.isnan(result.table.column("pvals")[chosen]).all():
        raise ValueError("No gene was tested. The `status` column of ulvpy.get.rank_genes_ulv_df says why.")
    if np.isnan(effects).all():
        raise ValueError(f"No gene has a value in {column!r}: negative values have no fold change. Leave out x.")
    return effects


def _draw(ax: Axes, result: Result, position: int, column: str, rule: Rule, height: np.ndarray) -> None:
    test, effect, null = result.table.tests.iloc[position], result.table.column(column)[position], null_of(column)
    drawn, unsigned = ~np.isnan(effect + height), test["df_num"] > 1
    passing, called = rule.passing(result, position), rule.called(result, position, column)
    if unsigned:
        classes = {"Differs": (called, RED)}
    else:
        classes = {"Lower": (called & (effect < null), BLUE), "Higher": (called & (effect >= null), RED)}
    if rule.min_effect:
        classes[f"{rule.cutoff_name(result)} only"] = passing & ~called, DARK
    classes["Not significant"] = ~passing, GREY
    entries = {}
    for depth, (name, (members, colour)) in enumerate(classes.items()):
        own = members & drawn
        # A few findings among many genes must not shrink with the rest.
        among = drawn.sum() if colour == GREY else min(drawn.sum(), max(passing.sum(), 400))
        entries[f"{name} ({own.sum():,})"] = dots(
            ax, effect[own], height[own], among, color=colour, label=name, zorder=2 - depth / 10
        )
    if passing.any():
        entries[rule.cutoff_name(result)] = ax.axhline(height[passing].min(), **GUIDE)
    for side in ((1,) if unsigned else (-1, 1)) if rule.min_effect else ():
        ax.axvline(null + side * rule.min_effect, **GUIDE).set_linestyle(":")
    describe(ax, comparison_title(test), _axis_name(result, column, unsigned), "−log₁₀ p-value")
    legend(ax, entries, below=True)


def _axis_name(result: Result, column: str, unsigned: bool) -> str:
    metric = result.settings.metric.replace("_", " ").replace("pi", "PI")
    if column == "pi":
        return "Probabilistic index"
    name = "log₂ fold change" if column == "logfoldchanges" else f"Effect ({metric})"
    if result.settings.formula is None:
        return name
    return f"{name}, highest − lowest level" if unsigned else f"{name} per unit"
