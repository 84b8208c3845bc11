"""From distributions to the latent levels that stage 2 tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._design import Comparison
from .._utils import limits
from .._utils.threads import ranges_of
from ._histograms import Histograms, SplitHistograms
from ._metrics import METRICS
from ._pairs import summaries
from ._sample_levels import PerGene, SampleLevels
from ._sorted import SortedValues

_PAIRS_AT_A_TIME = 2**20


@dataclass(frozen=True)
class Pairs(PerGene):
    """Rows × columns × genes differences, centred on their null value."""

    differences: np.ndarray


@dataclass(frozen=True)
class LevelRequest:
    """What one comparison needs of stage 1."""

    comparison: Comparison
    metric: str = "pi"
    sided: bool = False  # each sample against the other side, as in the paper, and not against all samples
    with_interaction: bool = False

    def levels(self, distributions: SplitHistograms | SortedValues) -> SampleLevels:
        samples = distributions.pooled(self.comparison.sample_of)
        cells = samples.weights.cells
        n_cases = self.comparison.n_cases or 1  # Without two sides, any division gives the same mixture of all.
        placed = samples.placements(n_cases)
        mean_pi = placed.in_controls[:n_cases].mean(axis=0)

        sided = interaction = None
        if self.metric == "pi":
            case_share = n_cases / len(cells)
            metric = case_share * placed.in_cases + (1 - case_share) * placed.in_controls - 0.5
            if self.with_interaction:
                sided, interaction = self._least_squares(samples)
            elif self.sided:
                sided = np.vstack([placed.in_controls[:n_cases] - 0.5, placed.in_cases[n_cases:] + mean_pi - 1])
        else:
            metric, interaction = self._least_squares(samples)

        stretch: float | np.ndarray | None = METRICS[self.metric].stretch
        if stretch is None:
            cell_variance = summaries(samples.sorted()).variance.mean(axis=1)
            stretch = np.sqrt(cell_variance / np.maximum(placed.cell_variance, 1e-12))
        return SampleLevels(
            metric=metric,
            sided=sided,
            per_cell=samples.weights.squared / cells**2,
            per_count=samples.weights.kept / cells**2,
            mean_pi=mean_pi if self.comparison.n_cases else np.full(len(mean_pi), np.nan),
            interaction=interaction,
            cell_variance=stretch**2 * placed.cell_variance,
            counting_variance=stretch**2 * placed.counting_variance,
            slope=stretch * placed.slope,
            lowest=placed.lowest,
            **samples.fold_levels()._asdict(),
        )

    def pairs(self, distributions: SplitHistograms | SortedValues) -> Pairs:
        return Pairs(np.moveaxis(self._differences(distributions.pooled(self.comparison.sample_of)), 0, -1))

    def check_pairs(self) -> None:
        """Refuse to list more pairs of subjects than the limit."""
        n_rows, first_column = self._sides()
        n_pairs = n_rows * (len(self.comparison.model.x) - first_column)
        hint = "method='moderated' with metric='pi' lists no pairs."
        limits.enforce(n_pairs, limits.SUBJECT_PAIRS, "pairs of subjects", hint)

    def _sides(self) -> tuple[int, int]:
        """How many samples are rows of the table of pairs, and the first that is a column."""
        n_cases = self.comparison.n_cases
        return (n_cases, n_cases) if self.sided and n_cases is not None else (len(self.comparison.model.x), 0)

    def _differences(self, samples: Histograms | SortedValues) -> np.ndarray:
        return METRICS[self.metric].differences(samples.sorted(), *self._sides())

    def _least_squares(self, samples: Histograms | SortedValues) -> tuple[np.ndarray, np.ndarray]:
        """The levels of the paper's equation 14, with the controls' sign corrected, and the squares that they leave."""
        n_samples = len(samples.weights.cells)
        levels, interaction = np.empty((n_samples, samples.n_genes)), np.empty(samples.n_genes)
        for start, stop in ranges_of(np.full(samples.n_genes, n_samples**2), _PAIRS_AT_A_TIME):
            differences = self._differences(samples.genes(start, stop))  # genes × rows × columns
            rows = differences.mean(axis=2)
            columns = rows.mean(axis=1, keepdims=True) - differences.mean(axis=1)
            levels[:, start:stop] = (rows if rows.shape[1] == n_samples else np.hstack([rows, columns])).T
            residuals = differences - rows[:, :, None] + columns[:, None, :]
            interaction[start:stop] = np.einsum("grc,grc->g", residuals, residuals)
        return levels, interaction
