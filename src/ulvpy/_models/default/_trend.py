"""Smooth functions of a gene's abundance, along which genes share information."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._utils.tuning import TUNING


@dataclass(frozen=True)
class Trend:
    """Straight lines between some knots. With few genes there is one knot, and so no trend."""

    knots: np.ndarray
    abundance: np.ndarray  # genes, on a log scale

    @classmethod
    def along(cls, abundance: np.ndarray) -> Trend:
        """Abundant genes are few but span a wide range, so the knots crowd towards the top. Close ones merge."""
        n_knots = max(int(np.ceil(np.log2(len(abundance) / TUNING.genes_for_a_trend))), 1)
        knots = np.quantile(abundance, 1 - np.linspace(1, 0, 2 * n_knots)[::2] ** 2, method="nearest")
        return cls(np.unique(knots.round(1)), abundance)

    @cached_property
    def basis(self) -> np.ndarray:
        """Knots × genes weights."""
        return np.array([np.interp(self.abundance, self.knots, peak) for peak in np.eye(len(self.knots))])

    def at_knots(self, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """The weighted mean of the genes around each knot."""
        return (self.basis * weights) @ values / (self.basis * weights).sum(axis=1)

    def mean(self, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Each gene's local weighted mean. It never leaves the range of the values."""
        return self.at_knots(values, weights) @ self.basis
