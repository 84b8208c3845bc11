"""The PI of each pair of subjects as a matrix."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._design import is_numeric
from .._results import DEFAULT_KEY, read_result
from ..get._subjects import pairwise_tables
from ._colours import COVARIATES, GREY, category_colours
from ._figure import MOST_NAMES, Drawn, Label, describe, finish, gene_list, legend, literal, name_ticks, panels, within
from ._samples import covariate_values, grouping

# So that a gene with no difference does not get strong colours.
_LEAST_REACH = 0.05


def pi_heatmap(
    adata: AnnData,
    gene: str | Iterable[str],
    group: Label = None,
    *,
    key: str = DEFAULT_KEY,
    split: Label = None,
    covariate: str | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the PI of every case against every control (the paper's Figs. 2b and 5).

    Red means that the row's subject is the higher. All panels share one scale, centred on 0.5. In a paired design, a
    dot marks each subject against itself. After a formula, rows and columns are both all samples.

    Parameters
    ----------
    adata
        The object on which the test was run.
    gene
        One or several genes, each with a panel.
    group, split
        The comparison, if there are several.
    key
        Where the result is stored.
    covariate
        A column of `obs` by which to order and annotate the subjects. Those without a value come last, in grey.
        After a formula, `None` takes the first variable of its term.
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
    >>> ulvpy.pl.pi_heatmap(adata, "gene_0", covariate="covariate", show=False).images[0].get_array().shape
    (5, 5)
    """
    genes, result = gene_list(gene), read_result(adata, key)
    test = result.table.tests.iloc[result.select_one(group, split)]
    if covariate is None and not test["reference"]:
        covariate = grouping(adata, result)[0]
    tables, rows, columns = pairwise_tables(adata, genes, group, key, split, [] if covariate is None else [covariate])
    down, across = np.arange(len(rows)), np.arange(len(columns))
    if covariate is not None:
        values = covariate_values(pd.concat([rows[covariate], columns[covariate]], ignore_index=True))
        sides = values[: len(rows)], values[len(rows) :].reset_index(drop=True)
        down, across = (side.sort_values(kind="stable").index.to_numpy() for side in sides)
        values = values.iloc[np.r_[down, len(rows) + across]]
    subjects = [side[result.settings.sample_key].to_numpy()[at] for side, at in ((rows, down), (columns, across))]
    reach = max(np.abs(np.array(tables) - 0.5).max(), _LEAST_REACH)
    width, height = (
        float(np.clip(1.6 + 0.15 * len(side), 3, 9)) if len(side) <= MOST_NAMES else 5 for side in subjects[::-1]
    )
    axes = panels(len(genes), ax, (width + (1 + (covariate is not None)) / min(len(genes), 3), height + 0.3))
    for panel, name, table in zip(axes, genes, tables, strict=True):
        image = panel.imshow(
            table.to_numpy()[np.ix_(down, across)],
            cmap="RdBu_r",
            norm=Normalize(0.5 - reach, 0.5 + reach),
            aspect="auto",
            interpolation="nearest",
        )
        if test["reference"] and test["n_paired"]:
            i, j = np.nonzero(subjects[0][:, None] == subjects[1])
            panel.scatter(j, i, s=min(14, 400 / len(i)), facecolors="white", edgecolors="black", linewidths=0.5)
        names = [test["group"], test["reference"]] if test["reference"] else [result.settings.sample_key] * 2
        y, x = (f"{side} (n = {len(own):,})" for side, own in zip(names, subjects, strict=True))
        describe(panel, within(name, test["split"]), x, y)
        name_ticks(panel.yaxis, list(subjects[0]))
        name_ticks(panel.xaxis, list(subjects[1]), rotation=90)
        panel.grid(False)
        panel.spines[:].set_visible(False)
        panel.tick_params(length=0)
        if covariate is not None:
            _annotate(panel, adata, covariate, values, len(rows), with_key=panel is axes[-1])
    # Bars inside the last panel's margin leave the layout of a user's figure alone.
    bar = axes[-1].inset_axes((1.06, 0.0, 0.05, 1.0) if covariate is None else (1.11, 0.55, 0.05, 0.45))
    offsets = np.asarray(MaxNLocator(5, steps=[1, 2, 2.5, 5]).tick_values(-reach, reach))
    axes[-1].figure.colorbar(image, cax=bar, label="PI", ticks=list(0.5 + offsets[np.abs(offsets) <= reach + 1e-9]))
    return finish(axes, show)


def _annotate(ax: Axes, adata: AnnData, name: str, values: pd.Series, n_rows: int, with_key: bool) -> None:
    """Draw the covariate of the rows at the right, and of the columns on top."""
    if is_numeric(values):
        numbers, cmap, norm = values.to_numpy(), colormaps["viridis"], Normalize(values.min(), values.max())
    else:
        colours = category_colours(adata, name, values.cat.categories, COVARIATES)
        numbers = values.cat.codes.where(values.notna()).to_numpy(float)
        cmap, norm = ListedColormap(list(colours.values())), Normalize(-0.5, len(colours) - 0.5)
    for box, own in (((1.015, 0, 0.04, 1), numbers[:n_rows, None]), ((0, 1.015, 1, 0.04), numbers[None, n_rows:])):
        band = ax.inset_axes(box)
        image = band.imshow(own, cmap=cmap.with_extremes(bad=GREY), norm=norm, aspect="auto", interpolation="nearest")
        band.set_axis_off()
    ax.set_title(ax.get_title(), fontsize="medium", y=1.05)
    if with_key and is_numeric(values):
        ax.figure.colorbar(image, cax=ax.inset_axes((1.11, 0, 0.05, 0.45)), label=literal(name))
    elif with_key:
        colours |= {"missing": GREY} if values.isna().any() else {}
        legend(ax, {level: Patch(color=colour) for level, colour in colours.items()}, name)
        ax.get_legend().set_bbox_to_anchor((1.07, 0.5))  # type: ignore[union-attr]
