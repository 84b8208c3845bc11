"""How much each sample's level of each gene varies, learnt across genes (equations 13 and 14)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..._design import Model, sum_by
from ..._utils.threads import Threads, ranges_of
from ._regression import Regression, Stratum
from ._scales import Normal, Scale, level_variance
from ._trend import Trend

R = TypeVar("R")

_LEVELS_PER_TASK = 2**15  # so that a task's arrays stay in the processor's cache
_FIRST_GUESS = 0.03  # of the variance between subjects, in squared log expression
ROUNDS = 3  # After one round, a noisier group and studies of 2 v 2 get too many false positives.
# A sample's factor starts with the weight of this many genes. Without it, a small panel's tail is heavier.
PRIOR_GENES = 20
# Steadies a gene's own scale, by which its residuals are divided before samples are compared. 2 v 2 needs it.
PRIOR_DF = 4
# No gene counts for more than this many times its expected residual. Without it, intervals cover a little less.
HEAVIEST_GENE = 4
# The chi-squared from which a gene has plainly changed. Without it, a confounded batch widens every interval.
CLEAR_CHANGE = 16
# The variance of fitted levels from which the link's tangent no longer serves. Without it, genes with large effects
# inflate the variance components of all others, and some of their own interactions are falsely called.
WIDE_FIT = 0.3
LEAST_VARIANCE = 0.1  # of the noise of the most precise sample. The likelihood needs a positive variance.


def map_genes(task: Callable[[slice], R], model: Model, n_genes: int, threads: Threads) -> list[R]:
    """Run a task on runs of genes."""
    n_samples, n_columns = model.x.shape
    per_task = max(_LEVELS_PER_TASK // (n_samples * (1 + n_columns // 8)), 32)
    return threads.map(lambda span: task(slice(*span)), ranges_of(np.ones(n_genes), per_task), "Fitting")


def regression_on(model: Model, columns: np.ndarray | slice = slice(None)) -> Regression:
    """The regression on some of a model's columns."""
    return Regression(model.x[:, columns], model.subject if model.is_paired else None)


def untested_columns(model: Model) -> np.ndarray:
    """The columns of the null model."""
    return np.delete(np.arange(model.x.shape[1]), model.tested)


class GeneVariances(NamedTuple):
    """The variances of a run of genes."""

    factors: np.ndarray  # samples × genes
    sample: np.ndarray  # genes: between the samples of a subject, or without pairs between subjects
    subject: np.ndarray | None  # subjects × genes: between subjects in a paired design, with their factors


@dataclass(frozen=True)
class Variances:
    """A level varies by its noise and `components[0]`, and a repeated subject by `components[1]`, with the factors."""

    trend: Trend
    factors: np.ndarray  # samples × knots
    components: np.ndarray  # strata × genes
    subject: np.ndarray  # of each sample

    def of(self, genes: slice) -> GeneVariances:
        basis = self.trend.basis[:, genes]
        if len(self.components) == 1:
            return GeneVariances(self.factors @ basis, self.components[0, genes], None)
        subject_factors = sum_by(self.subject, self.factors) / np.bincount(self.subject)[:, None]
        subject_variance = subject_factors @ basis * self.components[1, genes]
        return GeneVariances(self.factors @ basis, self.components[0, genes], subject_variance)

    def weights(self, noise: np.ndarray) -> np.ndarray:
        """Samples × genes inverse variances of the levels, at each gene's mean."""
        return 1 / level_variance(noise, self.factors @ self.trend.basis, self.components.sum(axis=0))


class _Sums(NamedTuple):
    """One stratum's residuals, summed by gene and by row."""

    squares: np.ndarray  # genes
    expected: np.ndarray  # genes
    response: np.ndarray  # genes: the derivative of `expected` in the stratum's variance
    trust: np.ndarray  # genes: near zero where the fitted levels lie far apart
    row_squares: np.ndarray  # rows × knots
    row_expected: np.ndarray


def learn_variances(scale: Scale, model: Model, threads: Threads) -> Variances:
    """Alternate between the variance components, which trend with abundance, and the samples' factors."""
    trend = Trend.along(scale.abundance)
    components = np.full((1 + model.is_paired, len(scale.unit)), _FIRST_GUESS)
    variances = Variances(trend, np.ones((len(model.x), len(trend.basis))), components, model.subject)
    least = LEAST_VARIANCE * trend.mean(scale.noise.min(axis=0))
    deviations = scale.deviations()
    for round_number in range(ROUNDS):
        # After a first factor for each group, samples are judged without the labels. With them, two samples that
        # are alike by chance and share a group would both look precise, and the test would turn liberal.
        strata = _residual_sums(deviations, scale.noise, variances, model, threads, use_labels=round_number == 0)
        components = variances.components.copy()
        for component, sums in zip(components, strata, strict=True):
            if sums.expected.mean() > 0.05:
                component[:] = np.maximum(_moment_estimate(component, sums, trend), least)
        seen, expected = strata[0].row_squares, strata[0].row_expected
        if model.is_paired:  # A single sample shows only in its subject's row.
            seen = np.where(model.repeated[:, None], seen, strata[1].row_squares[model.subject])
            expected = np.where(model.repeated[:, None], expected, strata[1].row_expected[model.subject])
        corrections = _factor_corrections(seen, expected, _variance_groups(model) if round_number == 0 else None)
        variances = replace(variances, factors=variances.factors * corrections, components=components)
    return variances


def separate_variances(y: np.ndarray, noise: np.ndarray, model: Model, threads: Threads) -> Variances:
    """Each feature's own variance components, for features that have no trend in common. They only set weights."""
    typical = np.median(noise, axis=0)
    components = np.tile(np.maximum(y.var(axis=0), typical), (1 + model.is_paired, 1))
    variances = Variances(Trend(np.ones((1, y.shape[1]))), np.ones((len(y), 1)), components, model.subject)
    for _ in range(ROUNDS):
        strata = _residual_sums(y, noise, variances, model, threads, use_labels=True)
        for component, sums in zip(components, strata, strict=True):
            step = (sums.squares - sums.expected) / sums.response.clip(min=1e-300) * (sums.expected > 0.05)
            component[:] = np.maximum(component + step, typical)
    return variances


def _residual_sums(
    deviations: np.ndarray, noise: np.ndarray, variances: Variances, model: Model, threads: Threads, use_labels: bool
) -> list[_Sums]:
    full, unlabelled = regression_on(model), regression_on(model, untested_columns(model))
    column_covariance = np.cov(model.x.T, bias=True)

    def sum_run(genes: slice) -> list[_Sums]:
        factors, sample_variance, subject_variance = variances.of(genes)
        normal = Normal(deviations[:, genes], 1 / level_variance(noise[:, genes], factors, sample_variance))

        fit = full.fit(normal, subject_variance)
        strata = judged = full.strata(normal, fit, subject_variance)
        if not use_labels:
            judged = unlabelled.strata(normal, unlabelled.fit(normal, subject_variance), subject_variance)
        fitted_variance = np.einsum("ag,ag->g", column_covariance @ fit.coefficients, fit.coefficients)
        trust = 1 / (1 + (fitted_variance / WIDE_FIT) ** 4) + 0.01
        row_factors = (
            [factors] if subject_variance is None else [factors, subject_variance / variances.components[1, genes]]
        )
        basis, sums = variances.trend.basis[:, genes] * _unchanged(strata, judged, model.n_tested), []
        for stratum, judge, stratum_factors in zip(strata, judged, row_factors, strict=True):
            gene_scale = (judge.squares.sum(axis=0) + PRIOR_DF) / (judge.expected.sum(axis=0) + PRIOR_DF)
            sums.append(
                _Sums(
                    squares=stratum.squares.sum(axis=0),
                    expected=stratum.expected.sum(axis=0),
                    response=np.einsum("rg,rg,rg->g", stratum.expected, stratum.weights, stratum_factors),
                    trust=trust,
                    row_squares=judge.squares @ (basis / gene_scale).T,
                    row_expected=judge.expected @ basis.T,
                )
            )
        return sums

    return [_joined(runs) for runs in zip(*map_genes(sum_run, model, noise.shape[1], threads), strict=True)]


def _unchanged(full: list[Stratum], unlabelled: list[Stratum], n_tested: int) -> np.ndarray:
    """Weights near zero for genes that plainly differ. Without the labels, those make a small group look noisy."""
    squares, unlabelled_squares = (
        np.vstack([stratum.squares for stratum in fit]).sum(axis=0) for fit in (full, unlabelled)
    )
    variance = (squares + PRIOR_DF) / (sum(stratum.expected.sum(axis=0) for stratum in full) + PRIOR_DF)
    return 1 / (1 + ((unlabelled_squares - squares) / variance / (CLEAR_CHANGE + 2 * n_tested)) ** 4)


def _variance_groups(model: Model) -> np.ndarray:
    """The cells of the design, which no recoding changes. If one has a single sample, the tested groups."""
    x = model.x.round(9)
    is_discrete = [2 * len(np.unique(column)) <= len(column) for column in x.T]
    _, cells, sizes = np.unique(x[:, is_discrete], axis=0, return_inverse=True, return_counts=True)
    return cells.ravel() if sizes.min() > 1 else model.group


def _joined(runs: tuple[_Sums, ...]) -> _Sums:
    return _Sums(
        squares=np.concatenate([run.squares for run in runs]),
        expected=np.concatenate([run.expected for run in runs]),
        response=np.concatenate([run.response for run in runs]),
        trust=np.concatenate([run.trust for run in runs]),
        row_squares=np.sum([run.row_squares for run in runs], axis=0),
        row_expected=np.sum([run.row_expected for run in runs], axis=0),
    )


def _moment_estimate(current: np.ndarray, sums: _Sums, trend: Trend) -> np.ndarray:
    """The estimate of DerSimonian and Laird, averaged over genes of like abundance by its precision."""
    typical = np.maximum(sums.expected, trend.mean(np.minimum(sums.squares, np.quantile(sums.squares, 0.9))))
    excess = np.minimum(sums.squares, HEAVIEST_GENE * typical) - sums.expected
    estimates = current + excess / sums.response.clip(min=1e-12)
    return trend.mean(estimates, sums.trust * sums.response**2 / trend.mean(sums.response**2) + 1e-12)


def _factor_corrections(seen: np.ndarray, expected: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Samples × knots ratios of seen to expected squares: for each sample, or for each of these groups."""
    seen = seen * (expected.sum(axis=0) + 1e-12) / (seen.sum(axis=0) + 1e-12)
    if groups is not None:
        seen, expected = sum_by(groups, seen)[groups], sum_by(groups, expected)[groups]
    overall = (seen.sum(axis=1, keepdims=True) + PRIOR_GENES) / (expected.sum(axis=1, keepdims=True) + PRIOR_GENES)
    return (seen + PRIOR_GENES * overall) / (expected + PRIOR_GENES)
