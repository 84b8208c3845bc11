"""Stage 2: from latent levels to tests. Each method is one file, and one line here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .._threads import Threads
from . import _closed_form, _mixed, _moderated, _permutation
from ._fit import Fit, Problem, two_sided
from ._moderated import precision_weights

__all__ = ["METHODS", "Fit", "Method", "Problem", "precision_weights", "two_sided"]


@dataclass(frozen=True)
class Method:
    """A way to test latent levels, and what it can take."""

    fit: Callable[[Problem, Threads], Fit]
    paired: bool = False
    covariates: bool = True
    weighted: bool = False
    joint: bool = True
    pooled: bool = False  # it needs levels that do not depend on the labels
    with_interaction: bool = False  # it needs every pair of subjects


METHODS = {
    "moderated": Method(_moderated.fit, paired=True, pooled=True),
    "ml": Method(partial(_mixed.fit, reml=False), weighted=True, with_interaction=True),
    "reml": Method(partial(_mixed.fit, reml=True), weighted=True, with_interaction=True),
    "closed_form": Method(_closed_form.fit, covariates=False, joint=False),
    "permutation": Method(_permutation.fit, paired=True, pooled=True),
}
