"""Which genes are tested, and what describes them, whether or not depth is matched."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

# Takes a split's distributions of a run of genes, and returns a `PerGene` table.
Task = Callable[[Any], Any]


class Status(IntEnum):
    """Whether a gene was tested, or why not."""

    tested = 0
    masked = 1
    not_finite = 2
    constant = 3
    rare = 4
    tied = 5
    not_converged = 6


@dataclass(frozen=True)
class GeneSummary:
    """All genes in one split."""

    status: np.ndarray
    detected: np.ndarray  # samples × genes numbers of cells
    mean_expression: np.ndarray


def filter_genes(
    wanted: np.ndarray, broken: np.ndarray, constant: np.ndarray, detected_share: np.ndarray, min_pct: float
) -> np.ndarray:
    """Give each gene its status. The labels play no part."""
    reasons = [~wanted, broken, constant | (detected_share == 0), detected_share < min_pct]
    return np.select(reasons, [Status.masked, Status.not_finite, Status.constant, Status.rare]).astype(np.int8)


def joined(runs: Sequence[Sequence[Any]]) -> list[Any]:
    """Join each task's tables for consecutive runs of genes."""
    return [type(tables[0]).joined(tables) for tables in zip(*runs, strict=True)]
