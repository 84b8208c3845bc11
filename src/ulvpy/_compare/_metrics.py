"""The paper's difference metrics, each centred on its null value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ._pairs import hodges_lehmann, probabilistic_index, summaries
from ._sorted import SortedValues


@dataclass(frozen=True)
class Metric:
    """How two samples are compared."""

    # Takes the number of rows and the first column, as the functions of _pairs.py do.
    differences: Callable[[SortedValues, int, int], np.ndarray]
    stretch: float | None  # its units per unit of PI; None when it is in the units of the values
    by_subject_rank: bool = False  # it sees only the order of the subjects
    sees_cells: bool = True  # False where it takes a few steps only, so that no variance is no surprise


def _pi(values: SortedValues, n_rows: int, first_column: int) -> np.ndarray:
    return probabilistic_index(values, n_rows, first_column) - 0.5


def _logit_pi(values: SortedValues, n_rows: int, first_column: int) -> np.ndarray:
    # A PI of 0 or 1 moves inwards by half a pair of cells, as if one pair were tied.
    margin = 0.5 / np.outer(values.cells[:n_rows], values.cells[first_column:])
    pi = probabilistic_index(values, n_rows, first_column).clip(margin, 1 - margin)
    return np.log(pi / (1 - pi))


def _gap(summary: str, values: SortedValues, n_rows: int, first_column: int) -> np.ndarray:
    centres = getattr(summaries(values), summary)
    gaps = centres[:, :n_rows, None] - centres[:, None, first_column:]
    # Equal means stay tied, whatever the order in which they were summed.
    return np.where(np.abs(gaps) > 1e-14 * np.abs(centres[:, :n_rows, None]), gaps, 0.0)


def _greater(summary: str, values: SortedValues, n_rows: int, first_column: int) -> np.ndarray:
    return np.sign(_gap(summary, values, n_rows, first_column)) / 2


METRICS = {
    "pi": Metric(_pi, 1.0),
    "logit_pi": Metric(_logit_pi, 4.0),
    "mean": Metric(partial(_gap, "mean"), None),
    "median": Metric(partial(_gap, "median"), None, sees_cells=False),
    "mean_greater": Metric(partial(_greater, "mean"), 1.0, by_subject_rank=True, sees_cells=False),
    "median_greater": Metric(partial(_greater, "median"), 1.0, by_subject_rank=True, sees_cells=False),
    "hodges_lehmann": Metric(hodges_lehmann, None, sees_cells=False),
}
