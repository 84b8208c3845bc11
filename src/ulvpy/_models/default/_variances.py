"""How much each sample's level of each gene varies, learnt across genes (equation 13)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._design import Model, sum_by
from ..._utils.threads import Threads
from ..._utils.tuning import TUNING
from ._regression import LONGEST_STEP, Regression, map_genes
from ._scales import Likelihood, Normal, Scale
from ._strata import Strata
from ._trend import Trend


@dataclass(frozen=True)
class Variances:
    """What levels vary by, beyond the noise of their cells."""

    trend: Trend
    factors: np.ndarray  # samples × knots: how noisy each sample is
    components: np.ndarray  # (1 + random terms) × genes

    @property
    def sample(self) -> np.ndarray:
        """Each gene's variance between samples. Without pairs, that is between subjects."""
        return self.components[0]

    @property
    def random(self) -> np.ndarray:
        """The variances of the random terms."""
        return self.components[1:]

    def factors_of(self, genes: slice = slice(None)) -> np.ndarray:
        """Samples × genes factors."""
        return self.factors @ self.trend.basis[:, genes]

    def likelihood(self, scale: Scale, genes: slice) -> Likelihood:
        """That of a run of genes on a scale, with these variances."""
        return scale.genes(genes).likelihood(self.factors_of(genes), self.sample[genes])


class _Round(NamedTuple):
    """What one round sees in a run of genes."""

    mean_squares: np.ndarray  # strata × genes
    responses: np.ndarray  # strata × genes
    seen: np.ndarray  # samples × knots sums of squared residuals
    expected: np.ndarray  # the same, as the model expects them


def learn_variances(scale: Scale, model: Model, threads: Threads) -> Variances:
    """Alternate between the fit, the variance components, which trend with abundance, and the samples' factors."""
    trend, design = Trend.along(scale.abundance), Strata.of(model)
    unlabelled = Regression(model.without(model.contrast).x, model.random)
    least = TUNING.least_variance * trend.mean(scale.noise.min(axis=0))
    factors = np.ones((len(model.x), len(trend.knots)))
    components = np.full((1 + len(model.random), len(scale.unit)), TUNING.typical_variance)
    etas = np.zeros((2, *scale.y.shape)) + scale.centre
    for round_number in range(TUNING.rounds):
        look = partial(_look, scale, model, design, unlabelled, Variances(trend, factors, components), etas)
        squares, responses, seen, expected = zip(*map_genes(look, model, len(scale.unit), threads), strict=True)
        for k, df, square, response in zip(
            design.sources, design.dfs, *map(np.hstack, (squares, responses)), strict=True
        ):
            components[k] = np.maximum(_moment_estimate(components[k], df, square, response, trend), least)
        # Each group first gets one factor, since a noisier group matters more to the test than a noisier sample.
        alike = _design_cells(model) if round_number == 0 else np.arange(len(model.x))
        factors *= _factor_corrections(*(sum_by(alike, np.sum(sums, axis=0)) for sums in (seen, expected)))[alike]
    return Variances(trend, factors, components)


def separate_variances(y: np.ndarray, noise: np.ndarray, model: Model) -> Variances:
    """Each feature's own variance components, for features that have no trend in common. They only set weights."""
    typical, design, factors = np.median(noise, axis=0), Strata.of(model), np.ones((len(y), 1))
    components = np.tile(np.maximum(y.var(axis=0), typical), (1 + len(model.random), 1))
    for _ in range(TUNING.rounds):
        strata = design.split(Normal(y, 1 / (noise + components[0])), factors, components[1:])
        for source, stratum in zip(design.sources, strata, strict=True):
            components[source] = np.maximum(components[source] + (stratum.mean_square - 1) / stratum.response, typical)
    return Variances(Trend(np.zeros(1), np.zeros(y.shape[1])), factors, components)


def _look(
    scale: Scale,
    model: Model,
    design: Strata,
    unlabelled: Regression,
    variances: Variances,
    etas: np.ndarray,
    genes: slice,
) -> _Round:
    """Take one step of Fisher's scoring in the model and in that without the tested columns, which moves `etas`."""
    factors, random, eta = variances.factors_of(genes), variances.random[:, genes], etas[..., genes]
    likelihood = variances.likelihood(scale, genes)
    strata = design.split(likelihood.working(eta[0]), factors, random)
    full, null = strata[-1].fit, unlabelled.least_squares(likelihood.working(eta[1]), random)
    eta += (np.array([full.fitted, null.fitted]) - eta).clip(-LONGEST_STEP, LONGEST_STEP)

    # Samples are judged without the labels. With them, two samples that are alike by chance and share a group would
    # both look precise. But a gene that plainly differs would then make a small group look noisy, so it counts less.
    prior_df = TUNING.weak_prior_df
    n_tested, df = max(model.n_tested, 1), model.residual_df + prior_df
    f = np.maximum(null.total - full.total, 0) / n_tested / ((full.total + prior_df) / df)
    say = variances.trend.basis[:, genes] * np.minimum(special.fdtrc(n_tested, df, f) / TUNING.clear_change, 1)
    gene_scale = (null.squares.sum(axis=0) + prior_df) / (null.expected.sum(axis=0) + prior_df)
    return _Round(
        mean_squares=np.array([stratum.mean_square for stratum in strata]),
        responses=np.array([stratum.response for stratum in strata]),
        seen=null.squares @ (say / gene_scale).T,
        expected=null.expected @ say.T,
    )


def _moment_estimate(
    current: np.ndarray, df: int, mean_square: np.ndarray, response: np.ndarray, trend: Trend
) -> np.ndarray:
    """The estimate of DerSimonian and Laird, averaged over genes of like abundance by its precision.

    A gene counts less by its own scale, so that a few wild ones cannot set the variance. Among genes that are alike,
    such weights lower the mean square by about 2 / (df + prior_df), which is undone.
    """
    steadied_df = df + TUNING.weak_prior_df
    gene_scale = df * mean_square / trend.mean(mean_square) + TUNING.weak_prior_df
    estimates = current + (mean_square * steadied_df / (steadied_df - 2) - 1) / response
    return trend.mean(estimates, response**2 / trend.mean(response**2) / gene_scale)


def _design_cells(model: Model) -> np.ndarray:
    """The groups that the discrete columns mark out, in any coding. If one has a single sample, the tested ones."""
    x = model.x.round(9)
    is_discrete = [2 * len(np.unique(column)) <= len(column) for column in x.T]
    _, cells, sizes = np.unique(x[:, is_discrete], axis=0, return_inverse=True, return_counts=True)
    return cells.ravel() if sizes.min() > 1 else model.group


def _factor_corrections(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Samples × knots ratios of seen to expected squares. Each is drawn to its sample's, and that to one."""
    prior = TUNING.prior_genes
    seen = seen * (expected.sum(axis=0) + 1e-12) / (seen.sum(axis=0) + 1e-12)
    overall = (seen.sum(axis=1, keepdims=True) + prior) / (expected.sum(axis=1, keepdims=True) + prior)
    return (seen + prior * overall) / (expected + prior)
