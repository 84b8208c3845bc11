"""Draw the figures of docs/calibration.md: python benchmarks/calibration_figures.py draws.csv docs/images."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calibration import FEW_MOLECULES

COLOURS = {
    "ulvpy": "#000000",
    "edgeR": "#0072b2",
    "limma-voom": "#009e73",
    "PyDESeq2": "#cc79a7",
    "the paper's test": "#d55e00",
}


def dot_plot(rows: pd.DataFrame, measure: str, label: str, guide: float | None, band: tuple | None = None) -> Figure:
    """A panel for each data set, a row for each experiment, and a mean with two standard errors for each method."""
    rows = rows[rows["method"].isin(list(COLOURS))].dropna(subset=measure)
    experiments, methods = list(rows["experiment"].unique()), [name for name in COLOURS if name in set(rows["method"])]
    height = 1.3 + len(experiments) * (0.2 + 0.07 * (len(methods) - 1))
    figure = Figure((9.5, height), layout="constrained")
    shared = {"sharey": True, "sharex": measure != "power", "gridspec_kw": {"wspace": 0.08}}
    axes = figure.subplots(1, rows["data"].nunique(), **shared)
    for ax, (data, of_data) in zip(axes, rows.groupby("data", sort=False), strict=True):
        for k, method in enumerate(methods):
            draws = of_data[of_data["method"] == method].groupby("experiment")[measure]
            y = np.array([experiments.index(name) for name in draws.mean().index]) + 0.17 * (k - (len(methods) - 1) / 2)
            ax.errorbar(
                draws.mean(), y, xerr=2 * draws.sem(), fmt="o", ms=3.5, lw=1, color=COLOURS[method], label=method
            )
        for experiment, subjects in of_data.groupby("experiment")["subjects"].first().items():
            place = {"xy": (1, experiments.index(experiment)), "xycoords": ("axes fraction", "data")}
            ax.annotate(
                subjects.replace(" v ", "v").replace(" paired", "p").replace(" of ", "/"),
                ha="left",
                va="center",
                fontsize=6,
                color="0.35",
                **place,
            )
        if band:
            ax.axvspan(*band, color="0.92", zorder=0)
        if guide is not None:
            ax.axvline(guide, color="0.5", lw=0.8, ls="--", zorder=0)
        ax.set_title(data, fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    axes[0].set_yticks(range(len(experiments)), experiments)
    axes[0].set_ylim(len(experiments) - 0.4, -0.6)
    figure.supxlabel(label, fontsize=9)
    if len(methods) > 1:
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False, fontsize=9
        )
    return figure


if __name__ == "__main__":
    draws, folder = pd.read_csv(sys.argv[1]), Path(sys.argv[2])
    by_draw = draws.groupby(["data", "experiment", "draw"])["method"]
    has_peers = by_draw.transform(lambda methods: "edgeR" in set(methods))
    has_a_table = draws["data"].isin(["Simulated", "Microglia"]) | draws["experiment"].isin(list(FEW_MOLECULES))
    ours, beside_peers = draws[(draws["method"] == "ulvpy") & ~has_a_table], draws[has_peers]
    is_fold_8 = beside_peers["experiment"].isin(["fold 2", "fold 2, bursts", "fold 8"])
    null_label = "Share of null genes with p < 0.05"
    figures = {
        "error_rates": dot_plot(ours, "rate at 0.05", null_label, 0.05, (0.03, 0.065)),
        "error_rates_of_peers": dot_plot(beside_peers, "rate at 0.05", null_label, 0.05),
        "power": dot_plot(beside_peers, "power", "Share of the changed genes found at an FDR of 0.1", None),
        "fold_change_bias": dot_plot(
            beside_peers[is_fold_8], "bias", "Median error in the size of the log2 fold change", 0
        ),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)
