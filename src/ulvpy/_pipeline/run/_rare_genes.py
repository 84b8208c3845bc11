"""How rare a gene may be. The rule sees the sizes of the groups, and never which group the detections are in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._design import Comparison, Split
from .._study import Study

_SMALL_GROUP = 1 / 4  # of a split's cells
_FEWEST_CELLS = 6  # A small group is no reason to test a gene that only a handful of cells have.


def least_share(study: Study, split: Split, comparison: Comparison) -> float:
    """The share of the split's cells that must have a gene. It is `min_pct`, or less in proportion to a small group.

    Otherwise many cells in one group would hide a gene that is common in the other.
    """
    min_pct, n_cells, model = study.settings.min_pct, split.cells.sum(), comparison.model
    if study.settings.reading_rules < 3:
        return min_pct
    smallest = np.bincount(model.group, model.cells).min()
    return min(min_pct, max(min_pct * smallest / _SMALL_GROUP, _FEWEST_CELLS) / n_cells)


def least_shares(study: Study, comparisons: Sequence[Sequence[Comparison]]) -> list[float]:
    """For each split, the share that lets through the genes of all these comparisons."""
    return [
        min((least_share(study, split, one) for one in chosen), default=0.0)
        for split, chosen in zip(study.design.splits, comparisons, strict=True)
    ]
