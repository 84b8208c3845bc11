"""The paper's equation 13: the two-sample t statistic of the latent levels, on m + n - 2 degrees of freedom."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._compare import SampleLevels
from ..._design import Model
from ..._utils.threads import Threads
from .._outcome import Options, Outcome, wald


def closed_form(levels: SampleLevels, model: Model, options: Options, threads: Threads) -> Outcome:
    """Test the mean difference."""
    y = levels.tested
    cases, controls = y[model.group == 0], y[model.group == 1]
    variances = {"var_group": cases.var(axis=0, ddof=1), "var_reference": controls.var(axis=0, ddof=1)}
    estimate = np.array([y.mean(axis=0), cases.mean(axis=0) - controls.mean(axis=0)])
    variance = variances["var_group"] / len(cases) + variances["var_reference"] / len(controls)
    fit = wald(model, estimate, np.broadcast_to(variance, estimate.shape), np.full(estimate.shape, len(y) - 2.0))
    return replace(fit, variances=variances)
