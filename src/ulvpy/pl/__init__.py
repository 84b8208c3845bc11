"""Plots of a stored result, and its report."""

from ._calibration import calibration
from ._compare import compare
from ._expression_by_covariate import expression_by_covariate
from ._forest import forest
from ._gene_heatmap import gene_heatmap
from ._gene_sets import gene_sets
from ._ma import ma
from ._pi_by_covariate import pi_by_covariate
from ._pi_heatmap import pi_heatmap
from ._pvalue_histogram import pvalue_histogram
from ._report import report
from ._sample_pca import sample_pca
from ._sample_sizes import sample_sizes
from ._subject_boxplot import subject_boxplot
from ._subject_means import subject_means
from ._summary import summary
from ._volcano import volcano

__all__ = [
    "calibration",
    "compare",
    "expression_by_covariate",
    "forest",
    "gene_heatmap",
    "gene_sets",
    "ma",
    "pi_by_covariate",
    "pi_heatmap",
    "pvalue_histogram",
    "report",
    "sample_pca",
    "sample_sizes",
    "subject_boxplot",
    "subject_means",
    "summary",
    "volcano",
]
