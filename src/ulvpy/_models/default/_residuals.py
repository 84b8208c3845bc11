"""The default's residuals and each sample's influence, from which the questions that follow a test start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._compare import PerGene
from ..._design import Model
from ..._utils.threads import Threads
from ._scales import Normal, Scale
from ._variances import learn_variances, map_genes, regression_on, untested_columns


@dataclass(frozen=True)
class Residuals(PerGene):
    """A fit on the scale of the link. Arrays are samples × genes, unless a comment says otherwise."""

    residuals: np.ndarray  # with the subject's random effect left in them
    weights: np.ndarray  # inverse variances within a subject, at the fitted level
    noise: np.ndarray  # the variance from cells alone, at the fitted level
    subject_variance: np.ndarray  # subjects × genes; no rows without pairs
    estimate: np.ndarray | None = None  # genes: the coefficient of the first tested column
    influence: np.ndarray | None = None  # how far that moves with each level


def residuals_of(scale: Scale, model: Model, threads: Threads, *, null: bool) -> Residuals:
    """Fit the whole model, or the null model, which has no estimate."""
    variances = learn_variances(scale, model, threads)
    full, reduced = regression_on(model), regression_on(model, untested_columns(model))

    def fit_run(genes: slice) -> Residuals:
        factors, sample_variance, subject_variance = variances.of(genes)
        part = scale.genes(genes)
        likelihood = part.likelihood(factors, sample_variance)
        fit = (reduced if null else full).fit(likelihood, subject_variance)
        residuals, weights = likelihood.linearised(fit.eta)
        noise = 1 / part.likelihood(np.ones_like(factors), 0 * sample_variance).linearised(fit.eta).weights
        if subject_variance is not None:
            residuals += fit.subject_effects[model.subject]
        between = fit.subject_effects if subject_variance is None else subject_variance
        if null:
            return Residuals(residuals, weights, noise, between)
        # Frisch, Waugh and Lovell: a coefficient weighs the levels by what the other columns leave of its own.
        column = np.repeat(model.x[:, [1]], residuals.shape[1], axis=1)
        influence = weights * (column - reduced.fit(Normal(column, weights), subject_variance).eta)
        return Residuals(
            residuals, weights, noise, between, fit.coefficients[1], influence / np.sum(influence * column, axis=0)
        )

    return Residuals.joined(map_genes(fit_run, model, len(scale.unit), threads))
