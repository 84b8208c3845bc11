"""Plots of a stored result."""

from ._compare import compare
from ._expression import expression_by_covariate, subject_boxplot
from ._heatmap import pi_heatmap
from ._pi_by_covariate import pi_by_covariate
from ._pvalues import calibration, pvalue_histogram
from ._sample_sizes import sample_sizes
from ._volcano import volcano

__all__ = [
    "calibration",
    "compare",
    "expression_by_covariate",
    "pi_by_covariate",
    "pi_heatmap",
    "pvalue_histogram",
    "sample_sizes",
    "subject_boxplot",
    "volcano",
]
