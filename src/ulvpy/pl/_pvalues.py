"""Whether the p-values can be trusted."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._design import find_levels
from .._store import DEFAULT_KEY, read_result
from .._utils.messages import listing
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._colours import DARK, SLATE
from ._docs import shared_docs
from ._figure import GUIDE, GUIDE_OVER_BARS, Labels, comparison_title, describe, legend

_BINS = 20
_RATE_COLUMNS = ("group", "reference", "nominal", "observed", "se")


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

    Parameters
    ----------
    {adata}
    {comparisons}
    {key}
    {ncols}
    {figure}
    {ax}

    {returns}

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> len(ulvpy.pl.pvalue_histogram(adata, show=False).patches)
    20
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    result = read_result(adata, key)
    chosen = result.select(group, split)
    axes = canvas.panels(len(chosen), (3.6, 3))
    for panel, position in zip(axes, chosen, strict=True):
        pvals = result.table.column("pvals")[position]
        pvals = pvals[~np.isnan(pvals)]
        panel.hist(pvals, _BINS, range=(0, 1), color=SLATE, edgecolor="white", linewidth=0.5)
        panel.axhline(len(pvals) / _BINS, **GUIDE_OVER_BARS)
        panel.set_xlim(0, 1)
        panel.locator_params("y", integer=True)
        describe(panel, comparison_title(result.table.tests.iloc[position]), "p-value", f"Genes (of {len(pvals):,})")
    return canvas.finish(axes)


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
    {comparisons}
    key
        Where the result is stored, if `data` is an AnnData.
    {ncols}
    {figure}
    {ax}

    {returns}

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> rates = ulvpy.tl.permutation_check(adata, n_permutations=10)
    >>> ulvpy.pl.calibration(rates, show=False).get_xlabel()
    'Nominal rate'
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    rates = _rates(data, key)
    if split is not None and "split" not in rates:
        raise ValueError(f"split={split!r} was given, but this check was made without split_by.")
    for column, wanted in (("split", split), ("group", group)):
        if wanted is not None:
            rates = rates[rates[column].isin(find_levels(wanted, list(rates[column].unique()), f"a checked {column}"))]
    tests = rates.groupby([name for name in ("split", "group") if name in rates], sort=False)
    shown = np.r_[rates["nominal"], rates["observed"][rates["observed"] > 0]]
    limits = shown.min() / 2, min(shown.max() * 2, 1.05)
    axes = canvas.panels(tests.ngroups, (3.6, 3.8))
    for panel, (_, rows) in zip(axes, tests, strict=True):
        seen, none = rows[rows["observed"] > 0].sort_values("nominal"), rows["nominal"][rows["observed"] == 0]
        panel.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
        entries: dict[str, object] = {"As nominal": panel.plot(limits, limits, **GUIDE)[0]}
        x, y, se = (seen[name].to_numpy(float) for name in ("nominal", "observed", "se"))
        entries["Shuffled ± 2 SE"] = panel.errorbar(x, y, 2 * se, fmt="o-", color=DARK, markersize=4, linewidth=1)
        if len(none):
            entries["None found"] = panel.scatter(none, [limits[0]] * len(none), marker="v", color=DARK, clip_on=False)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("{x:g}" if limits[1] < 5 * limits[0] else "")
        describe(panel, comparison_title(rows.iloc[0]), "Nominal rate", "Observed false positive rate")
        legend(panel, entries, below=True)
    return canvas.finish(axes)


def _rates(data: AnnData | pd.DataFrame, key: str) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        result = read_result(data, key)
        rates = result.extras.get("permutation_check")
        if rates is None:
            raise ValueError(f"{key!r} has not been checked. Run ulvpy.tl.permutation_check(adata, key={key!r}) first.")
        rates = rates.merge(result.table.tests[[*result.label_columns(), "comparison"]], how="left")
    elif key != DEFAULT_KEY:
        raise ValueError(f"key={key!r} names a result in an AnnData, but a table was given.")
    elif missing := [name for name in _RATE_COLUMNS if name not in data]:
        raise ValueError(f"This is not a table from ulvpy.tl.permutation_check: it lacks {listing(missing)}.")
    else:
        pairs = zip(data["group"], data["reference"].fillna(""), strict=True)
        rates = data.assign(
            comparison=[f"{group} vs {reference}" if reference else group for group, reference in pairs]
        )
    if rates.empty:
        raise ValueError("The table of the permutation check has no rows.")
    return rates
