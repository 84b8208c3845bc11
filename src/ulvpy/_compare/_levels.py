"""From distributions to the latent levels that stage 2 tests."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from .._threads import ranges_of
from ._distributions import Distributions
from ._metrics import METRICS
from ._pairs import summaries

_PAIRS_AT_A_TIME = 2**20


@dataclass(frozen=True)
class PerGene:
    """Arrays whose last axis runs over genes."""

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts], axis=-1) for f in fields(cls)))

    def genes(self, which: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[..., which] for f in fields(self)))


@dataclass(frozen=True)
class Levels(PerGene):
    """Samples × genes latent levels, cases first, and what is known of their noise (see `Placements`)."""

    y: np.ndarray
    pi: np.ndarray  # the mean PI of cases against controls; NaN without two sides
    interaction: np.ndarray  # the sum of squares of the double-centred differences, where they were listed
    cell_variance: np.ndarray
    thinning_variance: np.ndarray
    slope: np.ndarray
    abundance: np.ndarray
    lowest: np.ndarray  # NaN unless the metric is PI

    def checksum(self) -> np.ndarray:
        """A number for each gene that shows whether its levels are still the same."""
        return np.einsum("sg,sg->g", self.y, self.y)


@dataclass(frozen=True)
class Pairs(PerGene):
    """Rows × columns × genes differences, centred on their null value."""

    differences: np.ndarray


@dataclass(frozen=True)
class Layout:
    """One thing to compute: which sources form which samples, and how they are compared."""

    sample_of: np.ndarray
    n_cases: int | None
    metric: str = "pi"
    pooled: bool = False  # each sample against all samples, so that the levels do not depend on the labels
    with_interaction: bool = False

    def levels(self, sources: Distributions) -> Levels:
        samples, m = sources.pooled(self.sample_of), self.n_cases or 1
        if self.with_interaction and self.metric == "pi":  # The pairs hold all that the mixed model uses.
            y, interaction = self._least_squares(samples)
            return Levels(y, 0.5 + y[:m].mean(axis=0), interaction, *np.full((5, len(interaction)), np.nan))
        placed, metric = samples.placements(m), METRICS[self.metric]
        pi = placed.in_controls[:m].mean(axis=0)
        interaction, stretch = np.zeros(len(pi)), metric.stretch
        if self.metric != "pi":
            y, interaction = self._least_squares(samples)
        elif self.pooled:
            share = m / len(samples.cells)
            y = share * placed.in_cases + (1 - share) * placed.in_controls - 0.5
        else:
            y = np.concatenate([placed.in_controls[:m] - 0.5, placed.in_cases[m:] + (pi - 1)])
        squared: float | np.ndarray
        if stretch is None:
            squared = summaries(samples.sorted())[2].mean(axis=1) / np.maximum(placed.cell_variance, 1e-12)
        else:
            squared = stretch**2
        noise = (squared * placed.cell_variance, squared * placed.thinning_variance, np.sqrt(squared) * placed.slope)
        return Levels(
            y,
            pi if self.n_cases else np.full(len(pi), np.nan),
            interaction,
            *noise,
            placed.abundance,
            placed.lowest + (0 if self.metric == "pi" else np.nan),
        )

    def sides(self, n_samples: int) -> tuple[int, int]:
        """How many samples are rows of the table of pairs, and the first that is a column."""
        return (n_samples, 0) if self.pooled or self.n_cases is None else (self.n_cases, self.n_cases)

    def pairs(self, sources: Distributions) -> Pairs:
        return Pairs(np.moveaxis(self._differences(sources.pooled(self.sample_of)), 0, -1))

    def _differences(self, samples: Distributions) -> np.ndarray:
        return METRICS[self.metric].differences(samples.sorted(), *self.sides(len(samples.cells)))

    def _least_squares(self, samples: Distributions) -> tuple[np.ndarray, np.ndarray]:
        """Equation 14, with the sign of the controls' levels mended."""
        y, interaction = np.empty((len(samples.cells), samples.n_genes)), np.empty(samples.n_genes)
        for start, stop in ranges_of(np.full(samples.n_genes, len(y) ** 2), _PAIRS_AT_A_TIME):
            d = self._differences(samples.genes(start, stop))
            rows, columns = d.mean(axis=2), d.mean(axis=1)
            controls = rows.mean(axis=1, keepdims=True) - columns
            y[:, start:stop] = (rows if self.pooled else np.hstack([rows, controls])).T
            interaction[start:stop] = ((d - rows[:, :, None] + controls[:, None, :]) ** 2).sum(axis=(1, 2))
        return y, interaction
