"""The paper's mixed model (its equations 3 to 6), by maximum likelihood or REML, with Satterthwaite's tests."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._compare import PerGene, SampleLevels
from ..._design import Model
from ..._utils.threads import Threads, ranges_of
from .._outcome import Options, Outcome, wald, wald_f
from ._likelihood import Optimum, maximise

_WORK_PER_TASK = 2**18


@dataclass(frozen=True)
class _Tests(PerGene):
    variances: np.ndarray  # (groups + 1) × genes
    estimate: np.ndarray  # columns × genes, as are the next two
    variance: np.ndarray
    df: np.ndarray
    f: np.ndarray  # genes: the statistic of the tested columns together
    f_df: np.ndarray
    converged: np.ndarray


def mixed_model(levels: SampleLevels, model: Model, options: Options, threads: Threads, *, reml: bool) -> Outcome:
    """Fit a variance for each group and one for the pairs.

    The groups other than the reference are the rows of one cases × controls table, so that two groups and
    several share a likelihood.
    """
    assert levels.interaction is not None
    y, x = np.ascontiguousarray(levels.tested.T), np.ascontiguousarray(model.x)
    n_groups = model.group.max() + 1
    is_control = model.group == n_groups - 1
    m, n = int(np.sum(~is_control)), int(np.sum(is_control))
    # A level's variance is the variances' sum, weighted by its column of z.
    z = (model.group == np.arange(n_groups)[:, None]) / (model.cells if options.weighted else 1.0)
    z = np.vstack([z, np.where(is_control, 1 / m, 1 / n)])
    # Additive differences leave no interaction, and the likelihood then has no maximum.
    sse = np.maximum(levels.interaction, 1e-9 * (m - 1) * (n - 1) * np.mean(y**2, axis=1))

    def fit_run(span: tuple[int, int]) -> _Tests:
        genes = slice(*span)
        return _tests(maximise(y[genes], sse[genes], x, z, m, reml), model.tested, m * n)

    spans = ranges_of(np.full(len(y), x.size * len(z) ** 2), _WORK_PER_TASK)
    tests = _Tests.joined(threads.map(fit_run, spans, "Fitting"))
    *_, of_reference, residual = tests.variances
    variances = {"var_group": tests.variances[0], "var_reference": of_reference, "var_residual": residual}
    fit = replace(wald(model, tests.estimate, tests.variance, tests.df), variances=variances, converged=tests.converged)
    return fit if model.n_tested == 1 else replace(fit, test=wald_f(model, tests.f, tests.f_df))


def _tests(optimum: Optimum, tested: slice, n_pairs: int) -> _Tests:
    """Satterthwaite's degrees of freedom, for each coefficient and for the tested ones together."""
    theta, estimate, covariance, slopes, hessian, converged = optimum
    # Row and column means share their pairs, which takes s / (mn) off every contrast with the reference.
    covariance[:, tested, tested] -= theta[:, -1, None, None] / n_pairs
    slopes[:, -1, tested, tested] -= 1 / n_pairs
    # In log variances the Hessian is well scaled, and a variance at zero drops out.
    slopes *= theta[:, :, None, None]
    eigenvalues, vectors = np.linalg.eigh(hessian * theta[:, :, None] * theta[:, None, :] / 2)
    theta_variances = np.where(eigenvalues > 1e-14, 1 / eigenvalues.clip(min=1e-14), 0)

    def satterthwaite(variance: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """2 / Var(log variance), from genes × contrasts variances and their genes × θ × contrasts slopes."""
        along_vectors = np.einsum("gkj,gkc->gjc", vectors, slope / variance[:, None])
        return 2 / np.einsum("gjc,gj->gc", along_vectors**2, theta_variances).clip(min=2 / n_pairs / 100)

    variance = np.einsum("gcc->gc", covariance)
    df = satterthwaite(variance, np.einsum("gkcc->gkc", slopes))

    # Fai and Cornelius (1996): match the mean of a sum of independent squared t statistics.
    sizes, axes = np.linalg.eigh(covariance[:, tested, tested])
    sizes = sizes.clip(min=1e-200)
    f = np.mean(np.einsum("gc,gcj->gj", estimate[:, tested], axes) ** 2 / sizes, axis=1)
    axis_df = satterthwaite(sizes, np.einsum("gcj,gkcj->gkj", axes, slopes[:, :, tested, tested] @ axes[:, None]))
    excess = np.mean(2 / (axis_df - 2).clip(min=1e-12), axis=1)
    return _Tests(theta.T, estimate.T, variance.T, df.T, f, 2 + 2 / excess, converged)
