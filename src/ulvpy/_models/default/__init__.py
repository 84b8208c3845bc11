"""The default method: a quasi-likelihood model of latent levels, with moderated variances."""

from ._fit import PARAMETERS, Fit, fit_given, fit_levels, fit_scale
from ._scales import FoldScale, LinearScale, scale_of
from ._shrink import shrink
from ._tests import ContrastTest, contrast_test, default_outcome, unmoderated_test
from ._trend import Trend
from ._variances import separate_variances

__all__ = [
    "PARAMETERS",
    "ContrastTest",
    "Fit",
    "FoldScale",
    "LinearScale",
    "Trend",
    "contrast_test",
    "default_outcome",
    "fit_given",
    "fit_levels",
    "fit_scale",
    "scale_of",
    "separate_variances",
    "shrink",
    "unmoderated_test",
]
