"""Equation 13: the two-sample t statistic of the latent levels, on m + n - 2 degrees of freedom."""

from __future__ import annotations

import numpy as np

from .._threads import Threads
from ._fit import Fit, Problem, wald


def fit(problem: Problem, threads: Threads) -> Fit:
    """Test the mean difference."""
    y, model = problem.levels.y, problem.model
    cases, controls = y[model.group == 0], y[model.group == 1]
    spread = {"var_group": cases.var(axis=0, ddof=1), "var_reference": controls.var(axis=0, ddof=1)}
    coef = np.array([y.mean(axis=0), cases.mean(axis=0) - controls.mean(axis=0)])
    variance = spread["var_group"] / len(cases) + spread["var_reference"] / len(controls)
    return wald(model, coef, np.broadcast_to(variance, coef.shape), np.full(coef.shape, len(y) - 2.0), variances=spread)
