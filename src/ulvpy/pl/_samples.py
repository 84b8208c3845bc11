"""What the plots by subject share: which samples to draw, in which order and colour."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._design import as_labels, is_numeric
from .._inputs import Columns
from .._messages import listing, warn
from .._results import Result
from ._colours import BLUE, category_colours
from ._figure import MOST_NAMES, literal, name_ticks


def grouping(adata: AnnData, result: Result) -> tuple[str, bool]:
    """The column that orders the samples, and whether it is a quantity. In a formula it is the term's first."""
    settings, obs = result.settings, Columns(adata.obs)
    if settings.groupby is not None:
        return settings.groupby, False
    found = [(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(settings.term)), name) for name in result.variables]
    name = min(((match.start(), name) for match, name in found if match), default=(0, result.variables[0]))[1]
    return name, is_numeric(obs[name])


def arranged(adata: AnnData, result: Result, samples: pd.DataFrame) -> pd.DataFrame:
    """Order samples by their `group`, and give each its `colour` and `tick`. A quantity makes one nameless group."""
    name, is_quantity = grouping(adata, result)
    samples = samples.assign(tick=samples["subject"])
    if len(result.variables) > 1:
        # The stored label joins the values of all variables, and a value may itself hold a comma.
        parts, at = [label.split(", ") for label in samples["group"]], result.variables.index(name)
        if all(len(own) == len(result.variables) for own in parts):
            samples["group"] = [own[at] for own in parts]
        else:
            name, is_quantity = "", False
    if is_quantity:
        values = samples["group"].astype(float)
        ticks = [f"{subject} ({value:.3g})" for subject, value in zip(samples["subject"], values, strict=True)]
        return samples.assign(tick=ticks, group="", colour=BLUE).iloc[np.argsort(values.to_numpy(), kind="stable")]
    obs = Columns(adata.obs)
    levels = list(dict.fromkeys([*(as_labels(obs[name]).categories if name in obs else ()), *samples["group"]]))
    colours = category_colours(adata, name, levels)
    order = np.argsort([levels.index(group) for group in samples["group"]], kind="stable")
    return samples.assign(colour=[colours[group] for group in samples["group"]]).iloc[order]


def width_for(n_samples: int) -> float:
    """A panel's width in inches."""
    return float(np.clip(2 + 0.17 * n_samples, 3.6, 12))


def subject_axis(ax: Axes, adata: AnnData, result: Result, samples: pd.DataFrame) -> None:
    """Name the samples along the horizontal axis."""
    name, is_quantity = grouping(adata, result)
    name_ticks(ax.xaxis, list(samples["tick"]), rotation=90)
    count = f" ({len(samples):,} samples)" * (len(samples) > MOST_NAMES)
    ax.set_xlim(-0.7, len(samples) - 0.3)
    ax.set_xlabel(literal(result.settings.sample_key + f", by {name}" * is_quantity + count))


def covariate_values(column: pd.Series) -> pd.Series:
    """Read a covariate as floats or as labels. What is not finite is missing."""
    if column.dtype.kind in "mMc":
        raise TypeError(f"{column.name!r} holds {column.dtype} values. Convert it to numbers or to labels.")
    if not is_numeric(column):
        values = pd.Series(as_labels(column), column.index)
    else:
        values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index).replace([np.inf, -np.inf], np.nan)
    if values.isna().all():
        raise ValueError(f"{column.name!r} is missing for all subjects.")
    return values


def report_missing(covariate: str, subjects: pd.Series) -> None:
    """Name the subjects that a plot against a covariate cannot place."""
    if len(subjects):
        warn([f"Not drawn, since {covariate!r} is missing for them: {listing(subjects.unique())}."])


def fit_line(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str) -> None:
    """Draw the least-squares line. It gets no interval, since the points need not be independent."""
    if len(x) > 2 and np.ptp(x) > 0:
        ends = np.array([x.min(), x.max()])
        ax.plot(ends, np.polynomial.Polynomial.fit(x, y, 1)(ends), color=colour, linewidth=1.5, label="fit")


def strip(ax: Axes, centre: float, width: float, y: np.ndarray, colour: str) -> np.ndarray:
    """Draw the mean of a column of points, and return where to put them side by side."""
    ax.plot([centre - width / 2, centre + width / 2], [y.mean()] * 2, color=colour, linewidth=1.5, label="mean")
    # Steps of the golden ratio spread evenly, and need no random numbers.
    return centre + ((0.5 + np.arange(len(y)) * 0.618034) % 1 - 0.5) * width * 0.8
