"""The table of samples × genes between the two stages. Every test, plot and stored result starts from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

PER_SAMPLE = {"per_sample": True}  # marks a field that has no axis of genes


@dataclass(frozen=True)
class PerGene:
    """Arrays whose last axis runs over genes. A field may be None."""

    def _gene_arrays(self) -> dict[str, np.ndarray]:
        names = (spec.name for spec in fields(self) if not spec.metadata.get("per_sample"))
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join consecutive runs of genes."""
        if len(parts) == 1:
            return parts[0]
        names = parts[0]._gene_arrays()
        return replace(parts[0], **{name: np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names})

    def genes(self, which: np.ndarray | slice) -> Self:
        """Take some genes. The copies are contiguous, which the fits need for speed."""
        taken = {name: np.ascontiguousarray(array[..., which]) for name, array in self._gene_arrays().items()}
        return replace(self, **taken)


@dataclass(frozen=True, kw_only=True)
class SampleLevels(PerGene):
    """One comparison's latent levels, with the cases first, and what the cells say of their noise.

    A level's variance from its cells alone has two parts. One is counting noise, which shrinks when a sample is
    sequenced deeper, and the other comes from real differences between cells (equation 9 of docs/method.md).
    """

    # Samples × genes.
    metric: np.ndarray  # the mean difference from all samples, on the metric's scale
    fold: np.ndarray  # on counts the fold level, else a winsorised mean; NaN for a gene that has no fold change
    sided: np.ndarray | None = None  # the paper's least-squares levels, where the method needs them
    shift: np.ndarray | None = None  # the winsorised mean of values that are ranked as given

    # Samples.
    per_cell: np.ndarray = field(metadata=PER_SAMPLE)  # one over the effective number of cells
    per_count: np.ndarray = field(metadata=PER_SAMPLE)  # the same, times the share of counts that thinning keeps

    # Genes.
    mean_pi: np.ndarray  # of cases against controls; NaN without two sides
    interaction: np.ndarray | None = None  # the sum of squares of the double-centred differences
    cell_variance: np.ndarray  # of one cell's value on the metric's scale, within a sample
    counting_variance: np.ndarray  # the part of it that is counting noise
    slope: np.ndarray  # how far the metric moves with log expression
    lowest: np.ndarray  # the PI of a sample that has only the lowest value, usually zero
    count_size: np.ndarray  # one count in the unit of `fold`
    overdispersion: np.ndarray  # between the cells of a sample, as a squared coefficient of variation
    shift_variance: np.ndarray | None = None  # of one winsorised value, within a sample

    @property
    def tested(self) -> np.ndarray:
        """The levels on the metric's scale that the method takes."""
        return self.metric if self.sided is None else self.sided

    def checksum(self) -> np.ndarray:
        """A number for each gene that shows whether its levels are still the same."""
        return np.einsum("sg,sg->g", self.tested, self.tested)

    def log2_fold(self) -> np.ndarray:
        """Fold levels for display, centred on each gene's mean. Half a count of a typical sample keeps them finite."""
        logs = np.log2(self.fold + np.median(self.per_count) * self.count_size / 2)
        return logs - logs.mean(axis=0)
