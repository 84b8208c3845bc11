"""The distribution of the p-values."""

from __future__ import annotations

from anndata import AnnData
from matplotlib.axes import Axes

from . import _data as data
from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Labels, SavePath, shared_docs

_BINS = 20


@shared_docs
def pvalue_histogram(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the unadjusted p-values of the tested genes, with a panel for each comparison.

    A sound analysis gives a flat histogram, with a peak near zero if genes differ. A slope towards one suggests
    variation between subjects that the model lacks. The dashed line is the height if no gene differs.

    {examples}
    >>> len(ulvpy.pl.pvalue_histogram(adata, show=False).patches)
    20
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    chosen = data.Selection.of(adata, key, group, split)
    axes = canvas.panels(len(chosen.tests), (3.6, 3))
    for panel, test in zip(axes, chosen.tests.itertuples(), strict=True):
        pvals = chosen.result.table.column("pvals")[test.Index, chosen.ranked(test.Index)]
        panel.hist(pvals, _BINS, range=(0, 1), color=draw.SLATE, edgecolor="white", linewidth=0.5)
        panel.axhline(len(pvals) / _BINS, **draw.GUIDE_OVER_BARS)
        panel.set_xlim(0, 1)
        panel.locator_params("y", integer=True)
        draw.describe(panel, test.title, "p-value", f"Genes (of {len(pvals):,})")
    return canvas.finish(axes)
