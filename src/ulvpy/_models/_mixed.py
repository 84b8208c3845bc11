"""The paper's mixed model (equations 3 to 6), by maximum likelihood or REML, with Satterthwaite's tests."""

from __future__ import annotations

import numpy as np

from .._threads import Threads, ranges_of
from ._fit import Fit, Problem, wald
from ._likelihood import maximise

_WORK_PER_TASK = 2**18


def fit(problem: Problem, threads: Threads, *, reml: bool) -> Fit:
    """Fit a variance for each group and one for the pairs.

    The groups other than the reference are the rows of one cases × controls table, so that two groups and
    several share a likelihood.
    """
    model, y = problem.model, np.ascontiguousarray(problem.levels.y.T)
    n_groups = model.group.max() + 1
    is_control = model.group == n_groups - 1
    m, n = int(np.sum(~is_control)), int(np.sum(is_control))
    # A level's variance is the variances' sum, weighted by its column of z.
    z = (model.group == np.arange(n_groups)[:, None]) / (model.cells if problem.weighted else 1.0)
    z = np.vstack([z, np.where(is_control, 1 / m, 1 / n)])
    # Additive differences leave no interaction, and the likelihood then has no maximum.
    sse = np.maximum(problem.levels.interaction, 1e-9 * (m - 1) * (n - 1) * np.mean(y**2, axis=1))
    x = np.ascontiguousarray(model.x)

    def tests(span: tuple[int, int]) -> tuple[np.ndarray, ...]:
        return _tests(maximise(y[slice(*span)], sse[slice(*span)], x, z, m, reml), model.tested, m * n)

    parts = threads.map(tests, ranges_of(np.full(len(y), x.size * len(z) ** 2), _WORK_PER_TASK), "Fitting")
    theta, coef, variance, df, f, f_df = (np.concatenate(arrays).T for arrays in zip(*parts, strict=True))
    variances = {"var_group": theta[0], "var_reference": theta[-2], "var_residual": theta[-1]}
    return wald(model, coef, variance, df, (f, f_df) if model.n_tested > 1 else None, variances=variances)


def _tests(optimum: tuple[np.ndarray, ...], tested: slice, n_pairs: int) -> tuple[np.ndarray, ...]:
    """Satterthwaite's degrees of freedom, for each coefficient and for the tested ones together."""
    theta, coef, cov, slopes, hessian = optimum
    # Row and column means share their pairs, which takes s / (mn) off every contrast with the reference.
    cov[:, tested, tested] -= theta[:, -1, None, None] / n_pairs
    slopes[:, -1, tested, tested] -= 1 / n_pairs
    # In log variances the Hessian is well scaled, and a variance at zero drops out.
    slopes *= theta[:, :, None, None]
    information = hessian * theta[:, :, None] * theta[:, None, :] / 2
    eigenvalues, vectors = np.linalg.eigh(information)
    spread = np.where(eigenvalues > 1e-14, 1 / eigenvalues.clip(min=1e-14), 0)

    def satterthwaite(variance: np.ndarray, slope: np.ndarray) -> np.ndarray:
        noise = np.einsum("gjc,gj->gc", np.einsum("gkj,gkc->gjc", vectors, slope / variance[:, None]) ** 2, spread)
        return 2 / noise.clip(min=2 / n_pairs / 100)

    variance = np.einsum("gcc->gc", cov)
    df = satterthwaite(variance, np.einsum("gkcc->gkc", slopes))

    # Fai and Cornelius (1996): match the mean of a sum of independent squared t statistics.
    sizes, axes = np.linalg.eigh(cov[:, tested, tested])
    sizes = sizes.clip(min=1e-200)
    f = np.mean(np.einsum("gc,gcj->gj", coef[:, tested], axes) ** 2 / sizes, axis=1)
    each = satterthwaite(sizes, np.einsum("gcj,gkcd,gdj->gkj", axes, slopes[:, :, tested, tested], axes))
    excess = np.mean(2 / (each - 2).clip(min=1e-12), axis=1)
    return theta, coef, variance, df, f, 2 + 2 / excess
