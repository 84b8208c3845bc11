"""Precision weights: how much each sample's level of each gene varies, learnt across genes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._threads import Threads, ranges_of
from ._fit import Problem
from ._gls import Gls, Stratum
from ._scale import rescaled
from ._trend import Trend

_LEVELS_PER_TASK = 2**15
_FIRST_GUESS = 0.03  # of the variance between subjects, in squared log expression
_PRIOR_GENES = 20  # A sample's factor starts with the weight of this many genes.
_HEAVIEST_GENE = 4  # No gene counts for more than this many times its expected residual.


@dataclass(frozen=True)
class Weights:
    """A level varies by `factor * (noise + within)`, and a repeated subject's mean by `between` more."""

    problem: Problem
    trend: Trend
    levels: np.ndarray  # on the testing scale
    noise: np.ndarray
    unit: np.ndarray
    variances: np.ndarray  # strata × genes: within, then between if paired
    factors: np.ndarray  # samples × knots
    subjects: Any  # a sparse subjects × samples indicator, if any are repeated

    def factor(self, genes: slice) -> np.ndarray:
        return self.factors @ self.trend.basis[:, genes]

    def precision(self, genes: slice) -> np.ndarray:
        return 1 / (self.factor(genes) * (self.noise[:, genes] + self.variances[0, genes]))

    def gls(self, genes: slice, x: np.ndarray) -> Gls:
        if self.subjects is None:
            return Gls(x, self.precision(genes))
        return Gls(x, self.precision(genes), self.subjects, self._subject_factor(genes) * self.variances[1, genes])

    def loadings(self, genes: slice) -> list[np.ndarray]:
        """What multiplies each stratum's variance in its rows."""
        return [self.factor(genes)] + ([] if self.subjects is None else [self._subject_factor(genes)])

    def _subject_factor(self, genes: slice) -> np.ndarray:
        return (self.subjects @ self.factors / self.subjects.sum(axis=1)[:, None]) @ self.trend.basis[:, genes]

    def map(self, task: Callable[[slice], tuple[np.ndarray, ...]], threads: Threads) -> list[tuple[np.ndarray, ...]]:
        """Run a task on runs of genes that fit the cache, and gather each of its results."""
        n_samples, n_columns = self.problem.model.x.shape
        loads = np.full(len(self.unit), max(n_samples, n_columns**2))
        spans = ranges_of(loads, max(_LEVELS_PER_TASK, 128 * n_samples))
        return list(zip(*threads.map(task, [slice(*span) for span in spans]), strict=True))


def learn_weights(problem: Problem, threads: Threads) -> Weights:
    """Alternate between the variances, which trend along genes, and the samples' factors."""
    model, (n_samples, n_genes) = problem.model, problem.levels.y.shape
    subjects = None
    if model.repeated.any():
        subjects = sparse.csr_array((np.ones(n_samples), (model.subject, np.arange(n_samples))))
    trend = Trend.along(problem.levels.abundance)
    weights = Weights(
        problem,
        trend,
        np.empty((n_samples, n_genes)),
        np.empty((n_samples, n_genes)),
        np.empty(n_genes),
        np.full((1 if subjects is None else 2, n_genes), _FIRST_GUESS),
        np.ones((n_samples, len(trend.basis))),
        subjects,
    )
    for step in range(3):
        weights = _improved(weights, step, threads)
    return weights


def _improved(weights: Weights, step: int, threads: Threads) -> Weights:
    model, trend = weights.problem.model, weights.trend
    untested = np.delete(model.x, model.tested, axis=1)

    def moments(genes: slice) -> tuple[np.ndarray, ...]:
        if step < 2:
            scaled = rescaled(weights.problem, genes, weights.variances[:, genes].sum(axis=0))
            weights.levels[:, genes], weights.noise[:, genes], weights.unit[genes] = scaled
        strata = weights.gls(genes, model.x).strata(weights.levels[:, genes])
        sums = [
            (
                s.squares.sum(axis=0),
                s.freedom.sum(axis=0),
                np.einsum("sg,sg,sg->g", s.weight, s.freedom, loading),
            )
            for s, loading in zip(strata, weights.loadings(genes), strict=True)
        ]
        # Samples are judged without the labels. With them, two samples that are alike by chance and share a
        # group would both look precise, and the test would turn liberal.
        if step:
            strata = weights.gls(genes, untested).strata(weights.levels[:, genes])
        seen, expected = _evidence(strata, weights)
        return (
            np.array(sums),
            weights.noise[:, genes].min(axis=0),
            *(part @ trend.basis[:, genes].T for part in (seen, expected)),
        )

    sums, least_noise, seen, expected = weights.map(moments, threads)
    variances, floor = [], 0.1 * trend.mean(np.concatenate(least_noise))
    for current, (squares, freedom, response) in zip(weights.variances, np.concatenate(sums, axis=-1), strict=True):
        if freedom.mean() > 0.05:
            # The moment estimate of DerSimonian and Laird, averaged over genes by its precision.
            cap = _HEAVIEST_GENE * np.maximum(freedom, trend.mean(np.minimum(squares, np.quantile(squares, 0.9))))
            own = current + (np.minimum(squares, cap) - freedom) / response.clip(min=1e-12)
            current = np.maximum(trend.mean(own, response**2 / trend.mean(response**2) + 1e-12), floor)
        variances.append(current)

    ratios = _ratios(np.sum(seen, axis=0), np.sum(expected, axis=0), model.group if step == 0 else None)
    return replace(weights, variances=np.array(variances), factors=weights.factors * ratios)


def _evidence(strata: list[Stratum], weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's squared residual, in units of its gene's variance, and what that should be."""
    scaled = []
    for stratum in strata:
        squares, freedom = stratum.squares.sum(axis=0), stratum.freedom.sum(axis=0)
        scaled.append(stratum.squares * ((freedom + 4) / (squares + 4)))
    if weights.subjects is None:
        return scaled[0], strata[0].freedom
    model = weights.problem.model
    repeated = model.repeated[:, None]
    return np.where(repeated, scaled[0], scaled[1][model.subject]), np.where(
        repeated, strata[0].freedom, strata[1].freedom[model.subject]
    )


def _ratios(seen: np.ndarray, expected: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Samples × knots corrections of the factors: for each sample, or at first for each group."""
    seen = seen * (expected.sum(axis=0) + 1e-12) / (seen.sum(axis=0) + 1e-12)
    if groups is not None:
        members = groups == np.arange(groups.max() + 1)[:, None]
        seen, expected = (members @ seen)[groups], (members @ expected)[groups]
    overall = (seen.sum(axis=1, keepdims=True) + _PRIOR_GENES) / (expected.sum(axis=1, keepdims=True) + _PRIOR_GENES)
    return (seen + _PRIOR_GENES * overall) / (expected + _PRIOR_GENES)
