"""What the plots by subject share: how samples are grouped, and in which order and colour they are drawn."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from natsort import natsorted

from .._design import REST, as_labels, is_numeric
from .._pipeline import Columns
from .._store import Result
from ._colours import SLATE, category_colours
from ._figure import MOST_NAMES, literal, name_ticks


class Grouping(NamedTuple):
    """The variables that a test is about."""

    categories: list[str]  # Their levels make the groups.
    quantity: str | None  # It orders the samples of a group.

    @property
    def title(self) -> str:
        return ", ".join(self.categories)


def grouping(adata: AnnData, result: Result) -> Grouping:
    """The groups of a test. Those of a formula come from the tested variables, and any that interact with them."""
    settings = result.settings
    if settings.groupby is not None:
        return Grouping([settings.groupby], None)
    if settings.contrast is not None:
        tested = settings.contrast.variables
    else:
        tested = [
            name for name in result.variables if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", str(settings.term))
        ]
    description = result.table.tests["comparison"].iloc[0]
    held = [name for name in result.variables if f"at {name} =" in description or f"over {name}" in description]
    names = list(dict.fromkeys([result.main_variable, *tested, *held]))
    quantities = [name for name in names if _is_quantity(adata, result, name)]
    categories = [name for name in names if name not in quantities]
    stored = _split_labels(result, result.samples["group"])
    if stored is not None:  # With the variables that differ between subjects first, a subject's samples are neighbours.
        varies_within_subjects = stored.groupby(result.samples["subject"]).nunique().max() > 1
        categories.sort(key=lambda name: varies_within_subjects[name])
    return Grouping(categories, next((name for name in quantities if name not in held), None))


def _is_quantity(adata: AnnData, result: Result, name: str) -> bool:
    if re.search(rf"\b(C|factor|character)\s*\(\s*`?{re.escape(name)}`?\s*[,)]", str(result.settings.formula)):
        return False
    obs = Columns(adata.obs)
    stored = _split_labels(result, result.samples["group"][result.samples["used"]])
    if name in obs and not is_numeric(obs[name]):
        return False
    if stored is None:
        return name in obs
    # The stored values decide where the column has gone, or has been replaced.
    return bool(pd.to_numeric(stored[name], errors="coerce").notna().all())


def _split_labels(result: Result, labels: pd.Series) -> pd.DataFrame | None:
    """The variables' values from the labels that join them, or None if a value itself holds a comma."""
    if len(result.variables) == 1:
        return labels.to_frame(result.variables[0])
    parts = [label.split(", ") for label in labels]
    if any(len(values) != len(result.variables) for values in parts):
        return None
    return pd.DataFrame(parts, labels.index, result.variables)


def arranged(
    adata: AnnData, result: Result, samples: pd.DataFrame, variables: np.ndarray | None = None
) -> pd.DataFrame:
    """Order samples for drawing, and keep their index. `variables` is samples × variables, as text.

    `group` becomes the group that is drawn, which is "" if there is only a quantity. `colour`, `tick` and `quantity`
    are added.
    """
    by = grouping(adata, result)
    values: pd.DataFrame | None
    if variables is None or result.settings.formula is None:
        values = _split_labels(result, samples["group"])
    else:
        values = pd.DataFrame(variables, samples.index, result.variables)
    if values is None:
        by, values = Grouping([""], None), samples["group"].to_frame("")
    names = by.categories
    levels = {name: _level_order(adata, result, name, values[name]) for name in names}
    keys = [pd.Index(levels[name]).get_indexer(values[name]) for name in names]

    samples = samples.assign(tick=samples["subject"], quantity=np.nan, group="", colour=SLATE)
    if names:
        samples["group"] = [", ".join(filter(None, row)) for row in values[names].to_numpy()]
    if by.quantity is not None:
        samples["quantity"] = pd.to_numeric(values[by.quantity], errors="coerce").astype(float)
        pairs = zip(samples["subject"], samples["quantity"], strict=True)
        samples["tick"] = [f"{subject} ({value:.3g})" for subject, value in pairs]
    samples = samples.iloc[np.lexsort([samples["quantity"].to_numpy(), *keys[::-1]])]
    if len(names) == 1:
        return samples.assign(colour=samples["group"].map(category_colours(adata, names[0], levels[names[0]])))
    if names:
        return samples.assign(colour=samples["group"].map(category_colours(adata, None, samples["group"].unique())))
    return samples


def _level_order(adata: AnnData, result: Result, name: str, values: pd.Series) -> list[str]:
    """All stored levels of a variable: the reference first, then in the order of obs, and the pooled rest last."""
    stored = _split_labels(result, result.samples["group"])
    present = set(values) | (set(stored[name]) if stored is not None and name in stored else set())
    if result.settings.formula is None:
        first = str(result.table.tests["reference"].iloc[0])
    else:
        first = str((result.settings.reference_levels or {}).get(name))
    obs = Columns(adata.obs)
    in_obs = list(as_labels(obs[name]).categories) if name in obs else []
    candidates = dict.fromkeys([first, *in_obs, *result.table.tests["group"], *natsorted(present)])
    levels = [level for level in candidates if level in present]
    return sorted(levels, key=lambda level: level == REST)


def group_colours(samples: pd.DataFrame) -> dict[str, str]:
    """The colour of each group that has a name, in drawing order."""
    return {group: colour for group, colour in zip(samples["group"], samples["colour"], strict=True) if group}


def width_for(n_samples: int) -> float:
    """A panel's width in inches."""
    return float(np.clip(2 + 0.17 * n_samples, 3.6, 12))


def subject_axis(ax: Axes, adata: AnnData, result: Result, samples: pd.DataFrame, most: int = MOST_NAMES) -> None:
    """Name the samples along the horizontal axis, or count them if there are over `most`."""
    label, quantity = result.settings.sample_key, grouping(adata, result).quantity
    if quantity is not None:
        label += f", by {quantity}"
    if len(samples) > most:
        label += f" ({len(samples):,} samples)"
    name_ticks(ax.xaxis, list(samples["tick"]), most, rotation=90)
    ax.set_xlim(-0.7, len(samples) - 0.3)
    ax.set_xlabel(literal(label))
