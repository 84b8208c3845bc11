"""The leading gene sets of each comparison."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._store import DEFAULT_KEY, Result, read_result
from .._utils import limits
from .._utils.checks import check_cutoff, check_whole
from .._utils.messages import listing, not_found, warn
from ._canvas import Canvas, Drawn, FigureSize, SavePath
from ._colours import DARK, HIGHER, LOWER
from ._docs import shared_docs
from ._figure import Labels, comparison_title, describe, name_ticks, text_width, wrapped

_DIRECTIONS = {"higher": ("Higher", HIGHER), "lower": ("Lower", LOWER), "any": ("Either way", DARK)}
_MOST_SETS = 200


@shared_docs
def gene_sets(
    adata: AnnData,
    group: Labels = None,
    *,
    key: str = DEFAULT_KEY,
    split: Labels = None,
    sets: int | str | Iterable[str] = 10,
    pval_cutoff: float = 0.1,
    ncols: int | None = None,
    figsize: FigureSize = None,
    show: bool | None = None,
    save: SavePath = None,
    ax: Axes | None = None,
) -> Drawn:
    """Plot the most significant gene sets, with a panel for each comparison.

    A bar has the colour of the set's direction, and is filled if the set passes the cutoff. The number of genes that
    were used stands after its name, and its adjusted p-value after the bar.

    Parameters
    ----------
    adata
        An object on which :func:`~ulvpy.tl.rank_gene_sets` was run.
    {comparisons}
    {key}
    sets
        How many of the most significant sets to draw, or which sets.
    {pval_cutoff}
    {ncols}
    {figure}
    {ax}

    {returns}

    Examples
    --------
    >>> import ulvpy
    >>> adata = ulvpy.datasets.simulate()
    >>> ulvpy.tl.rank_genes_ulv(adata, "condition", "subject")
    >>> net = {"first": list(adata.var_names[:30]), "last": list(adata.var_names[-30:])}
    >>> table = ulvpy.tl.rank_gene_sets(adata, net)
    >>> len(ulvpy.pl.gene_sets(adata, show=False).patches)
    2
    """
    canvas = Canvas(ncols=ncols, figsize=figsize, show=show, save=save, ax=ax)
    check_cutoff(pval_cutoff)
    result = read_result(adata, key)
    if "rank_gene_sets" not in result.extras:
        raise ValueError(f"{key!r} has no gene sets. Run ulvpy.tl.rank_gene_sets(adata, net, key={key!r}) first.")
    chosen = result.select(group, split)
    tables = _tables(result, chosen, sets, was_chosen=group is not None or split is not None)
    names = {position: _set_names(table) for position, table in tables.items()}

    longest = max(len(table) for table in tables.values())
    limits.enforce(longest, _MOST_SETS, "bars in a panel", "Choose fewer sets.")
    everything = [name for shown in names.values() for name in shown]
    row_height = 0.1 + 0.13 * (1 + max(name.count("\n") for name in everything))
    axes = canvas.panels(len(tables), (2.7 + text_width(everything) * 1.15, 1.1 + row_height * longest))
    for panel, (position, table) in zip(axes, tables.items(), strict=True):
        _bars(panel, table, pval_cutoff)
        name_ticks(panel.yaxis, names[position], len(table))
        panel.set_ylim(longest - 0.4, -0.6)
        describe(panel, comparison_title(result.table.tests.iloc[position]), "−log₁₀ p-value", "", 30)
    directions = set(pd.concat(tables.values())["direction"])
    entries: dict[str, Any] = {
        name: Patch(color=colour) for way, (name, colour) in _DIRECTIONS.items() if way in directions
    }
    entries["Not significant"] = Patch(facecolor="white", edgecolor=DARK)
    canvas.shared_legend(axes, entries, f"At adjusted p < {pval_cutoff:g}\n(beside each bar)")
    canvas.footnote(axes, note_on_missing_sets(result, chosen))
    return canvas.finish(axes)


def sets_of_test(result: Result, position: int) -> pd.DataFrame:
    """The tested sets of one comparison, from the smallest p-value up."""
    table, test = result.extras["rank_gene_sets"], result.table.tests.iloc[position]
    rows = (table["group"] == test["group"]) & table["pvals"].notna()
    if "split" in table:
        rows &= table["split"] == test["split"]
    return table[rows].sort_values("pvals", kind="stable")


def note_on_missing_sets(result: Result, chosen: Iterable[int]) -> str:
    """Name the comparisons that the kept table lacks, as after a call on some groups or splits."""
    labels = result.labels()
    untested = [labels[position] for position in chosen if sets_of_test(result, position).empty]
    return f"No gene set was tested in {listing(untested)}." if untested else ""


def _tables(result: Result, chosen: np.ndarray, sets: Any, *, was_chosen: bool) -> dict[int, pd.DataFrame]:
    """The rows to draw for each test that has any."""
    tables = {int(position): sets_of_test(result, position) for position in chosen}
    labels = result.labels()
    missing_note = note_on_missing_sets(result, chosen)
    tables = {position: table for position, table in tables.items() if len(table)}
    if not tables:
        raise ValueError(f"{missing_note} Run ulvpy.tl.rank_gene_sets for them.")
    notes = [missing_note] if missing_note and was_chosen else []
    if isinstance(sets, Integral | float):
        check_whole("sets", sets, 1)
        warn(notes)
        return {position: table.head(int(sets)) for position, table in tables.items()}

    wanted = [str(name) for name in (sets if pd.api.types.is_list_like(sets) else [sets])]
    if not wanted:
        raise ValueError("Name at least one set.")
    known = pd.concat(tables.values())["source"].astype(str).unique()
    for name in wanted:
        if name not in known:
            raise KeyError(not_found(name, "a tested gene set", known))
    for position, table in tables.items():
        tables[position] = table[table["source"].astype(str).isin(wanted)]
        missing = [name for name in wanted if name not in set(table["source"].astype(str))]
        if missing:
            notes.append(f"Not tested in {labels[position]!r}: {listing(missing)}.")
    warn(notes)
    return {position: table for position, table in tables.items() if len(table)}


def _set_names(table: pd.DataFrame) -> list[str]:
    names = []
    for source, size in zip(table["source"].astype(str), table["n_genes"], strict=True):
        # The names of MSigDB join their words by underscores, at which no line would break.
        words = source.replace("_", " ") if len(source) > 40 else source
        names.append(wrapped(f"{words} ({size:,})", 48))
    return names


def _bars(ax: Axes, table: pd.DataFrame, pval_cutoff: float) -> None:
    lengths = -np.log10(np.maximum(table["pvals"].to_numpy(float), np.finfo(float).tiny))
    edges = [_DIRECTIONS[direction][1] for direction in table["direction"]]
    faces = np.where(table["pvals_adj"] < pval_cutoff, edges, "white")
    bars = ax.barh(range(len(table)), lengths, 0.7, color=list(faces), edgecolor=edges, linewidth=0.9)
    ax.bar_label(bars, [f"{pval:.2g}" for pval in table["pvals_adj"]], padding=3, fontsize="x-small")
    ax.set_xlim(0, max(lengths.max(), 1) * 1.3)
    ax.tick_params("y", length=0)
