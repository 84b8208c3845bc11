"""Stage 2: from latent levels to tests. The default is a fit that any contrast can be tested on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .._compare import SampleLevels
from .._design import Model
from .._utils.messages import listing
from .._utils.threads import Threads
from . import paper, questions
from ._corrections import CORRECTIONS, adjust, power_weights
from ._fold_changes import fold_changes
from ._outcome import Options, Outcome
from .default import PARAMETERS, ContrastTest, Fit, contrast_test, default_outcome, fit_levels, scale_of

__all__ = [
    "CORRECTIONS",
    "METHODS",
    "PARAMETERS",
    "ContrastTest",
    "Fit",
    "Options",
    "Outcome",
    "adjust",
    "contrast_test",
    "default_outcome",
    "fit_levels",
    "fold_changes",
    "methods_with",
    "power_weights",
    "questions",
    "scale_of",
]


@dataclass(frozen=True)
class Method:
    """A way to test latent levels, and what it can take."""

    test: Callable[[SampleLevels, Model, Options, Threads], Outcome] | None  # None takes the test of the default's fit
    paired: bool = False
    covariates: bool = True
    weighted: bool = False
    joint: bool = True
    sided: bool = False  # it takes the paper's levels, which compare each sample with the other side
    with_interaction: bool = False  # it needs every pair of subjects


METHODS = {
    "moderated": Method(None, paired=True),
    "ml": Method(partial(paper.mixed_model, reml=False), weighted=True, sided=True, with_interaction=True),
    "reml": Method(partial(paper.mixed_model, reml=True), weighted=True, sided=True, with_interaction=True),
    "closed_form": Method(paper.closed_form, covariates=False, joint=False, sided=True),
    "permutation": Method(paper.permutation, paired=True),
}


def methods_with(feature: str) -> str:
    """List the methods that can do something."""
    return listing(name for name, method in METHODS.items() if getattr(method, feature))
