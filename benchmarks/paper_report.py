"""The tables and figures of paper.py, from the numbers that it saved."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

ALL_GENES = "All candidates"
LEVEL = 0.05  # of panels b to e

# Okabe and Ito's colours mark the family, and shapes repeat that. Tests that take cells as independent are hollow.
STYLES = {
    "ulvpy default": ("#000000", "o"),
    "ULV": ("#0072B2", "s"),
    "ULV adjusted": ("#56B4E9", "P"),
    "ULV weighted": ("#CC79A7", "X"),
    "Wilcoxon pseudobulk": ("#009E73", "^"),
    "PyDESeq2 pseudobulk": ("#E69F00", "D"),
    "Hurdle mixed": ("#D55E00", "v"),
    "Wilcoxon cells": ("#009E73", "^"),
    "PyDESeq2 cells": ("#E69F00", "D"),
    "Hurdle cells": ("#D55E00", "v"),
}
PANELS = {  # the title, and what the setting is
    "a": ("Type I error", "Cells a subject"),
    "b": ("With a covariate", "Coefficient"),
    "c": ("Unequal cell numbers", "Most cells a subject"),
    "d": ("Fold change 1.5", "Most cells a subject"),
    "e": ("Fold change 2", "Most cells a subject"),
}
MEASURES = {"mean": "Mean normalised count", "zeros": "Share of zeros"}
STAND_IN = "The hurdle models are our stand-in for MAST."
_LOOK = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,
}
_GUIDE = {"color": "0.4", "linestyle": "--", "linewidth": 0.7, "zorder": 1}


def report(folder: Path) -> None:
    """Print the tables and write the figures of whatever was run."""
    settings = json.loads((folder / "settings.json").read_text())
    figures = {}
    with rc_context(_LOOK):
        if (path := folder / "rejections.csv").exists():
            rates = _rates(pd.read_csv(path))
            _print_rates(rates, settings)
            figures["simulation"] = _simulation_figure(rates)
        if (path := folder / "top_genes.csv").exists():
            genes = pd.read_csv(path)
            _print_bias(genes, settings)
            figures["expression_bias"] = _bias_figure(genes)
        for name, figure in figures.items():
            for suffix in ("png", "pdf"):
                figure.savefig(folder / f"{name}.{suffix}", dpi=250)


def _rates(rejections: pd.DataFrame) -> pd.DataFrame:
    """Average over repeats. Genes share a data set, so the standard error is from the spread between repeats."""
    each = rejections.assign(rate=rejections["rejected"] / rejections["genes"])
    groups = each.groupby(["panel", "level", "subjects", "setting", "method"], as_index=False)
    rates = groups.agg(rate=("rate", "mean"), se=("rate", "sem"), repeats=("rate", "count"), genes=("genes", "mean"))
    # A few repeats can agree by chance, and the error is at least that of independent genes.
    binomial = np.sqrt(rates["rate"] * (1 - rates["rate"]) / (rates["repeats"] * rates["genes"]))
    rates["se"] = np.fmax(rates["se"], binomial)
    return rates[(rates["panel"] == "a") | (rates["level"] == LEVEL)]


def _print_table(title: str, table: pd.DataFrame) -> None:
    table = table.loc[[name for name in (*STYLES, ALL_GENES) if name in table.index]]
    rows = [["Method", *table.columns], ["---", *["---:"] * table.shape[1]], *table.itertuples()]
    print(f"\n### {title}\n", *(f"| {' | '.join(map(str, row))} |" for row in rows), sep="\n")


def _print_rates(rates: pd.DataFrame, settings: dict) -> None:
    print(
        f"## Simulation\n\n{settings['genes']:,} genes with parameters from {settings['parameters']}, seed "
        f"{settings['seed']}. Genes detected in {settings['min_pct']:.0%} of cells are scored. For power, "
        f"{settings['changed_share']:.0%} of genes change. The covariate's coefficient has a random sign in each gene, "
        f"and plain ULV and the Wilcoxon tests do not adjust for it. {STAND_IN} Entries are percentages of genes "
        "rejected (standard error), and n is the subjects a group."
    )
    effort = {"Repeats": rates.groupby("method")["repeats"].min()}
    for name, own in rates.groupby(np.where(rates["panel"].isin(["d", "e"]), "power", "type I error")):
        effort[f"Genes a repeat, {name}"] = own.groupby("method")["genes"].mean().round()
    _print_table("Work for each scenario", pd.DataFrame(effort).map(lambda n: "" if np.isnan(n) else f"{n:.0f}"))
    for (panel, level), own in rates.groupby(["panel", "level"]):
        digits, (title, setting) = 2 if level < LEVEL else 1, PANELS[panel]
        entries = [f"{100 * row.rate:.{digits}f} ({100 * row.se:.{digits}f})" for row in own.itertuples()]
        table = own.assign(entry=entries).pivot(index="method", columns=["subjects", "setting"], values="entry")
        table.columns = [f"n = {subjects}: {value:g}" for subjects, value in table.columns]
        _print_table(f"{panel}. {title}: {_quantity(panel).lower()} at {level:.1%}, by {setting.lower()}", table)


def _print_bias(genes: pd.DataFrame, settings: dict) -> None:
    print(f"\n## Expression bias\n\nEach method's top genes, as the mean over genes (standard error). {STAND_IN}")
    for data, own in genes.assign(log_mean=np.log10(genes["mean"])).groupby("data", sort=False):
        table = {"Genes": own.groupby("method").size()}
        for column, name in (("log_mean", "log10 of the mean normalised count"), ("zeros", MEASURES["zeros"])):
            table[name] = own.groupby("method")[column].agg(lambda values: f"{values.mean():.3f} ({values.sem():.3f})")
        covariates = ", ".join(settings["covariates"][data]) or "none"
        _print_table(f"{data} (covariates, for the methods that take them: {covariates})", pd.DataFrame(table))


def _quantity(panel: str) -> str:
    return "Power" if panel in "de" else "False positives"


def _marker(method: str) -> dict[str, object]:
    colour, shape = STYLES[method]
    face = "white" if method.endswith("cells") else colour
    return {"color": colour, "marker": shape, "mfc": face, "mew": 0.6, "ms": 2.8, "linestyle": "none"}


def _simulation_figure(rates: pd.DataFrame) -> Figure:
    blocks = [list(own.groupby(["panel", "level"])) for _, own in rates.groupby(rates["panel"] != "a")]
    sizes = sorted(rates["subjects"].unique())
    figure = Figure((8.5, 1.85 * len(blocks) * len(sizes) + 0.6), layout="constrained")
    grid = figure.subplots(len(blocks) * len(sizes), 4, squeeze=False).reshape(len(blocks), len(sizes), 4)
    for block, axes in zip(blocks, grid, strict=True):
        for ax in axes[:, len(block) :].flat:
            ax.set_axis_off()
        for column, ((panel, level), own) in enumerate(block):
            for ax, subjects in zip(axes[:, column], sizes, strict=True):
                _draw_rates(ax, own[own["subjects"] == subjects], panel, level)
                title = f"Level {level:g}" if panel == "a" else PANELS[panel][0]
                ax.set_title(f"{title}, {subjects} + {subjects}")
            if panel != "a" or column == 0:
                _letter(axes[0, column], panel)
    handles = [Line2D([], [], label=m, **_marker(m)) for m in STYLES if m in set(rates["method"])]
    title = f"Means ± standard error, for cases + controls. Dashed: the nominal level. {STAND_IN}"
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False, markerscale=1.7, title=title)
    return figure


def _draw_rates(ax: Axes, rates: pd.DataFrame, panel: str, level: float) -> None:
    settings = np.sort(rates["setting"].unique())
    methods = [method for method in STYLES if method in set(rates["method"])]
    for method, offset in zip(methods, np.linspace(-0.36, 0.36, len(methods)), strict=True):
        own = rates[rates["method"] == method]
        x = np.searchsorted(settings, own["setting"]) + offset
        errors = np.minimum(own["se"].to_numpy(), [own["rate"], 1 - own["rate"]])
        ax.errorbar(x, own["rate"], errors, elinewidth=0.6, clip_on=False, zorder=3, **_marker(method))
    for position in range(1, len(settings), 2):
        ax.axvspan(position - 0.5, position + 0.5, color="0.95", linewidth=0, zorder=0)
    ax.set_xticks(range(len(settings)), [f"{value:g}" for value in settings])
    if panel not in "de":
        # Linear near zero, so that a method that rejects nothing still shows.
        linear_below = 10 ** np.floor(np.log10(level * 0.9))
        ticks = [0, *(10.0**power for power in range(round(np.log10(linear_below)), 0)), 1]
        ax.set_yscale("symlog", linthresh=linear_below, linscale=0.4, subs=range(2, 10))
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.axhline(level, **_GUIDE)
    ax.set(xlim=(-0.5, len(settings) - 0.5), ylim=(0, 1), xlabel=PANELS[panel][1])
    ax.set_ylabel("Power" if panel in "de" else "Type I error")


def _bias_figure(genes: pd.DataFrame) -> Figure:
    studies = list(genes.groupby("data", sort=False))
    figure = Figure((7.2, 2.5 * len(studies) + 0.2), layout="constrained")
    grid, letters = figure.subplots(len(studies), 2, sharey=True, squeeze=False), iter("abcdefghijklmnopqrstuvwxyz")
    methods = [*STYLES, ALL_GENES][::-1]
    for (data, own), axes in zip(studies, grid, strict=True):
        for ax, (column, label) in zip(axes, MEASURES.items(), strict=True):
            values = [own.loc[own["method"] == method, column] for method in methods]
            boxes = ax.boxplot(
                values,
                orientation="horizontal",
                widths=0.6,
                patch_artist=True,
                medianprops={"color": "black"},
                whiskerprops={"linewidth": 0.6},
                showcaps=False,
                flierprops={"marker": ".", "markersize": 2.5, "markerfacecolor": "0.4", "markeredgewidth": 0},
            )["boxes"]
            for box, method in zip(boxes, methods, strict=True):
                colour = STYLES[method][0] if method in STYLES else "0.6"
                box.set(edgecolor=colour, facecolor="white" if method.endswith("cells") else (colour, 0.4))
            ax.axvline(values[0].median(), **_GUIDE)
            ax.set_yticks(range(1, len(methods) + 1), methods)
            ax.set(xlabel=label, xscale="log" if column == "mean" else "linear")
            if column == "zeros":
                ax.locator_params("x", nbins=5)
            ax.set_title(f"{data}: top {len(values[-1]):,} of {len(values[0]):,} genes")
            _letter(ax, next(letters))
    figure.supxlabel(f"Dashed: the median of all candidates. {STAND_IN}", fontsize=7)
    return figure


def _letter(ax: Axes, letter: str) -> None:
    ax.annotate(letter, (0, 1), (-24, 6), "axes fraction", "offset points", fontsize=10, fontweight="bold")
