"""The false positive rate under shuffled labels."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from . import _drawing as draw
from ._arguments import DEFAULT_KEY, Drawn, FigureSize, Labels, SavePath, shared_docs
from ._data import false_positive_rates


@shared_docs
def calibration(
    data: AnnData | pd.DataFrame,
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
    """Plot the false positive rate under shuffled labels against the nominal one (the paper's Fig. 4d).

    Points above the diagonal mean too many false positives. Bars span two standard errors each way. The axes are
    logarithmic, so a rate of zero is drawn as a triangle on the lower edge.

    Parameters
    ----------
    data
        The object on which :func:`~ulvpy.tl.permutation_check` was run, or the table that it returned.
    key
        Where the result is stored, if `data` is an AnnData.

    {examples}
    >>> rates = ulvpy.tl.permutation_check(adata, n_permutations=10)
    >>> ulvpy.pl.calibration(rates, show=False).get_xlabel()
    'Nominal rate'
    """
    canvas = draw.Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    rates = false_positive_rates(data, key, group, split)
    tests = rates.groupby(["split", "group"], sort=False)
    shown = np.r_[rates["nominal"], rates["observed"][rates["observed"] > 0]]
    limits = shown.min() / 2, min(shown.max() * 2, 1.05)
    axes = canvas.panels(tests.ngroups, (3.6, 3.8))
    for panel, (_, rows) in zip(axes, tests, strict=True):
        seen, none = rows[rows["observed"] > 0].sort_values("nominal"), rows["nominal"][rows["observed"] == 0]
        panel.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
        entries: dict[str, object] = {"As nominal": panel.plot(limits, limits, **draw.GUIDE)[0]}
        x, y, se = (seen[name].to_numpy(float) for name in ("nominal", "observed", "se"))
        entries["Shuffled ± 2 SE"] = panel.errorbar(x, y, 2 * se, fmt="o-", color=draw.DARK, markersize=4, linewidth=1)
        if len(none):
            edge = np.full(len(none), limits[0])
            entries["None found"] = panel.scatter(none, edge, marker="v", color=draw.DARK, clip_on=False)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("{x:g}" if limits[1] < 5 * limits[0] else "")
        draw.describe(panel, rows["title"].iloc[0], "Nominal rate", "Observed false positive rate")
        draw.legend(panel, entries, below=True)
    return canvas.finish(axes)
