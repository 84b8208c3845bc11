"""Stage 2: from latent levels to tests. Each method is one file, and one line here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .._compare import SampleLevels
from .._design import Model
from .._utils.messages import listing
from .._utils.threads import Threads
from . import default, paper, questions
from ._corrections import CORRECTIONS, adjust, power_weights
from ._fit import Coefficients, Fit, ModeratedFit, Options, two_sided
from ._fold_changes import fold_changes

__all__ = [
    "CORRECTIONS",
    "METHODS",
    "Coefficients",
    "Fit",
    "Method",
    "ModeratedFit",
    "Options",
    "adjust",
    "default",
    "fold_changes",
    "methods_with",
    "power_weights",
    "questions",
    "two_sided",
]


@dataclass(frozen=True)
class Method:
    """A way to test latent levels, and what it can take."""

    fit: Callable[[SampleLevels, Model, Options, Threads], Fit]
    paired: bool = False
    covariates: bool = True
    weighted: bool = False
    joint: bool = True
    sided: bool = False  # it takes the paper's levels, which compare each sample with the other side
    with_interaction: bool = False  # it needs every pair of subjects


METHODS = {
    "moderated": Method(default.fit, paired=True),
    "ml": Method(partial(paper.mixed_model, reml=False), weighted=True, sided=True, with_interaction=True),
    "reml": Method(partial(paper.mixed_model, reml=True), weighted=True, sided=True, with_interaction=True),
    "closed_form": Method(paper.closed_form, covariates=False, joint=False, sided=True),
    "permutation": Method(paper.permutation, paired=True),
}


def methods_with(feature: str) -> str:
    """List the methods that can do something."""
    return listing(name for name, method in METHODS.items() if getattr(method, feature))
