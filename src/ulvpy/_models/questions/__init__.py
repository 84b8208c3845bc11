"""The questions that follow a test. Each is one file on top of the table of sample levels."""

from ._gene_sets import gene_set_test
from ._outliers import outlier_scores
from ._resemblance import resemblance
from ._splits import SplitEffect, differences_between_splits, split_effect
from ._variability import Variability, cell_variability, subject_variability

__all__ = [
    "SplitEffect",
    "Variability",
    "cell_variability",
    "differences_between_splits",
    "gene_set_test",
    "outlier_scores",
    "resemblance",
    "split_effect",
    "subject_variability",
]
