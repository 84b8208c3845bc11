"""Smooth functions of a gene's abundance, along which genes share information."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_GENES_PER_KNOT, _MOST_KNOTS, _CLOSEST_KNOTS = 150, 8, 0.1


@dataclass(frozen=True)
class Trend:
    """Knots × genes linear interpolation weights. With few genes there is one knot, and so no trend."""

    basis: np.ndarray

    @classmethod
    def along(cls, abundance: np.ndarray) -> Trend:
        n_knots = min(round(np.sqrt(len(abundance) / _GENES_PER_KNOT)) + 1, _MOST_KNOTS)
        # Abundant genes are few but span a wide range, so the knots crowd towards the top.
        knots: list[float] = []
        for knot in np.quantile(abundance, 1 - np.linspace(0.98, 0.1, n_knots) ** 1.5):
            if not knots or knot > knots[-1] + _CLOSEST_KNOTS:
                knots.append(knot)
        return cls(np.array([np.interp(abundance, knots, peak) for peak in np.eye(len(knots))]))

    def at_knots(self, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """The weighted mean of the genes around each knot."""
        return (self.basis * weights) @ values / (self.basis * weights).sum(axis=1)

    def mean(self, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Each gene's local weighted mean. It never leaves the range of the values."""
        return self.at_knots(values, weights) @ self.basis
