"""Levels and a model give a fit, from which every test and every later question starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._compare import SampleLevels
from ..._design import Model
from ..._utils.threads import Threads
from ._regression import Estimate, Regression, map_genes
from ._scales import Likelihood, Normal, Scale, level_variance, scale_of
from ._trend import Trend
from ._variances import Variances, learn_variances

PARAMETERS = ("knots", "factors", "components", "coefficients", "effects")


@dataclass(frozen=True)
class Fit:
    """A model of some genes' levels on one scale."""

    scale: Scale
    model: Model
    variances: Variances  # learnt across the genes
    estimate: Estimate

    def parameters(self) -> dict[str, np.ndarray]:
        """All that was estimated, as flat arrays. With the levels and the model, they make the fit again."""
        variances, estimate = self.variances, self.estimate
        arrays = variances.trend.knots, variances.factors, variances.components, estimate.coefficients, estimate.effects
        return {name: array.ravel() for name, array in zip(PARAMETERS, arrays, strict=True)}

    @classmethod
    def from_parameters(cls, scale: Scale, model: Model, parameters: Mapping[str, np.ndarray]) -> Fit:
        knots, factors, *by_gene = (parameters[name] for name in PARAMETERS)
        components, coefficients, effects = (array.reshape(-1, len(scale.unit)) for array in by_gene)
        variances = Variances(Trend(knots, scale.abundance), factors.reshape(-1, len(knots)), components)
        return cls(scale, model, variances, Estimate(coefficients, effects, np.ones(len(scale.unit), bool)))

    @cached_property
    def regression(self) -> Regression:
        return Regression(self.model.x, self.model.random)

    def likelihood(self, genes: slice = slice(None)) -> Likelihood:
        """That of a run of genes."""
        return self.variances.likelihood(self.scale, genes)

    def eta(self, genes: slice = slice(None)) -> np.ndarray:
        """The samples × genes fitted levels on the scale of the link, with the random effects."""
        return self.regression.eta(self.estimate.genes(genes))

    def coefficients(self) -> np.ndarray:
        """Those of the model's standardised columns, as columns × genes."""
        return self.estimate.coefficients[: self.model.x.shape[1]]

    def residuals(self) -> Normal:
        """Samples × genes residuals with the random effects left in them, and their weights without those."""
        working = self.likelihood().working(self.eta())
        return Normal(working.y - self.model.x @ self.coefficients(), working.weights)

    def influence(self, contrast: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """How far a contrast of one row moves with each level, as samples × genes.

        By the theorem of Frisch, Waugh and Lovell, it weighs the levels by what the null model leaves of its column.
        """
        column = np.repeat(self.model.columns_of(contrast), weights.shape[1], axis=1)
        null = Regression(self.model.without(contrast).x, self.model.random)
        influence = weights * (column - null.eta(null.fit(Normal(column, weights), self.variances.random)))
        return influence / np.sum(influence * column, axis=0)

    def weights(self) -> np.ndarray:
        """Samples × genes inverse variances of the levels at each gene's mean, before the gene's own scale."""
        return 1 / level_variance(self.scale.noise, self.variances.factors_of(), self.variances.components.sum(axis=0))


def fit_levels(levels: SampleLevels, model: Model, scale: str, threads: Threads) -> Fit:
    """Fit any model of the same samples to their levels, on the scale "fold", "rank", "shift" or "metric"."""
    return fit_scale(scale_of(levels, scale), model, threads)


def fit_scale(scale: Scale, model: Model, threads: Threads) -> Fit:
    """Learn the variances from all genes, and then fit each."""
    return fit_given(scale, model, learn_variances(scale, model, threads), threads)


def fit_given(scale: Scale, model: Model, variances: Variances, threads: Threads) -> Fit:
    """Fit each gene, with variances that are known."""
    regression = Regression(model.x, model.random)

    def fit_run(genes: slice) -> Estimate:
        return regression.fit(variances.likelihood(scale, genes), variances.random[:, genes])

    return Fit(scale, model, variances, Estimate.joined(map_genes(fit_run, model, len(scale.unit), threads)))
