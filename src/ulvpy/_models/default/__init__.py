"""The default method: a quasi-likelihood model of latent levels, with moderated variances."""

from ._method import fit, fit_fold_levels, level_weights, scale_of
from ._moderated import fit_moderated, t_tests
from ._residuals import Residuals, residuals_of
from ._scales import FoldScale, LinearScale, Scale
from ._shrink import shrink
from ._trend import Trend
from ._variances import separate_variances

__all__ = [
    "FoldScale",
    "LinearScale",
    "Residuals",
    "Scale",
    "Trend",
    "fit",
    "fit_fold_levels",
    "fit_moderated",
    "level_weights",
    "residuals_of",
    "scale_of",
    "separate_variances",
    "shrink",
    "t_tests",
]
