"""Precision weights: how much each sample's level of each gene varies, learnt across genes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._threads import Threads, ranges_of
from ._fit import Problem
from ._passes import residual_pass
from ._scale import rescale
from ._trend import Trend

R = TypeVar("R")

_WORK_PER_TASK = 2**19
_FIRST_GUESS = 0.03  # of the variance between subjects, in squared log expression
_PRIOR_GENES = 20  # A sample's factor starts with the weight of this many genes.
_HEAVIEST_GENE = 4  # No gene counts for more than this many times its expected residual.


class Weights:
    """Levels on the testing scale, as genes × samples, with the variances and factors that weight them."""

    def __init__(self, problem: Problem, threads: Threads) -> None:
        self._problem, self._threads, model = problem, threads, problem.model
        self.plain = np.array(problem.levels.y.T, order="C")
        n_genes, n_samples = self.plain.shape
        self.levels, self.noise, self.unit = np.empty_like(self.plain), np.empty_like(self.plain), np.empty(n_genes)
        self.trend = Trend.along(problem.levels.abundance)
        self.variances = np.full((n_genes, 1 + model.repeated.any()), _FIRST_GUESS)  # within, then between if paired
        self.factors = np.ones((len(self.trend.basis), n_samples))
        self.order = np.r_[0, model.tested.stop : model.x.shape[1], model.tested]  # of the columns, in the passes
        self._x, self._basis = np.array(model.x.T[self.order], order="C"), np.array(self.trend.basis.T, order="C")
        self._learn()

    def map(self, task: Callable[[slice, tuple[np.ndarray, ...]], R]) -> list[R]:
        """Run a task on runs of genes. It gets the arrays that every pass starts with."""
        subject, factors = self._problem.model.subject, self.factors
        if self.variances.shape[1] > 1:
            factors = np.hstack([factors, [np.bincount(subject, row) / np.bincount(subject) for row in factors]])

        def run(span: tuple[int, int]) -> R:
            genes = slice(*span)
            per_gene = self.levels[genes], self.noise[genes], self.variances[genes], self._basis[genes]
            return task(genes, (*per_gene, factors, self._x, subject))

        loads = np.full(len(self.unit), self._x.size * len(self._x))
        return self._threads.map(run, ranges_of(loads, _WORK_PER_TASK), "Fitting")

    def residual_sums(self, n_judging: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The sums of `residual_pass`: strata × 4 × genes, and 2 × knots × rows."""
        by_gene, by_row = zip(*self.map(lambda _, arrays: residual_pass(*arrays, n_judging)), strict=True)
        return np.concatenate(by_gene).transpose(1, 2, 0), np.sum(by_row, axis=0)

    def precision(self) -> np.ndarray:
        """Samples × genes inverse variances of the plain levels, before each gene's own scale."""
        return 1 / ((self.factors.T @ self.trend.basis) * (self.noise.T + self.variances.sum(axis=1)) * self.unit**2)

    def _learn(self) -> None:
        """Alternate between the variances, which trend along genes, and the samples' factors."""
        model = self._problem.model
        for step in range(3):
            if step < 2:
                self._rescale()
                floor = 0.1 * self.trend.mean(self.noise[:, np.argmin(self._problem.per_cell)])
            # After a first factor for each group, samples are judged without the labels. With them, two samples
            # that are alike by chance and share a group would both look precise, and the test would turn liberal.
            by_gene, by_row = self.residual_sums(len(self._x) - (model.n_tested if step else 0))
            for stratum, (squares, freedom, response, _) in enumerate(by_gene):
                if freedom.mean() > 0.05:
                    own = self._moment_estimate(self.variances[:, stratum], squares, freedom, response)
                    self.variances[:, stratum] = np.maximum(own, floor)
            if len(by_gene) > 1:  # A single sample shows only in its subject's row.
                by_row = by_row[..., np.where(model.repeated, np.arange(len(model.x)), len(model.x) + model.subject)]
            self.factors *= _ratios(by_row[0], by_row[1], None if step else model.group)

    def _rescale(self) -> None:
        problem, levels = self._problem, self._problem.levels
        slope = levels.slope if levels.slope.all() else np.where(levels.slope > 0, levels.slope, levels.y.std(axis=0))
        moments = np.column_stack([slope, levels.lowest, levels.cell_variance, levels.thinning_variance])
        total, of_samples = self.variances.sum(axis=1), (problem.per_cell, problem.per_thinning)
        self.map(lambda g, own: rescale(self.plain[g], moments[g], *of_samples, total[g], *own[:2], self.unit[g]))

    def _moment_estimate(
        self, current: np.ndarray, squares: np.ndarray, freedom: np.ndarray, response: np.ndarray
    ) -> np.ndarray:
        """The estimate of DerSimonian and Laird, averaged over nearby genes by its precision."""
        typical = np.maximum(freedom, self.trend.mean(np.minimum(squares, np.quantile(squares, 0.9))))
        own = current + (np.minimum(squares, _HEAVIEST_GENE * typical) - freedom) / response.clip(min=1e-12)
        return self.trend.mean(own, response**2 / self.trend.mean(response**2) + 1e-12)


def _ratios(seen: np.ndarray, expected: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Knots × samples corrections of the factors: for each sample, or for each of these groups."""
    seen = seen * (expected.sum(axis=1, keepdims=True) + 1e-12) / (seen.sum(axis=1, keepdims=True) + 1e-12)
    if groups is not None:
        members = groups[:, None] == np.arange(groups.max() + 1)
        seen, expected = (seen @ members)[:, groups], (expected @ members)[:, groups]
    overall = (seen.sum(axis=0) + _PRIOR_GENES) / (expected.sum(axis=0) + _PRIOR_GENES)
    return (seen + _PRIOR_GENES * overall) / (expected + _PRIOR_GENES)
