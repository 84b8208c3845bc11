"""From obs columns to samples, comparisons and models, with every check on them."""

from ._balance import balance_weights, unbalanced_cells
from ._comparison import REST, Comparison, ComparisonSamples, Hypothesis, pooled_variables
from ._contrast import Contrast
from ._formula import FormulaPlanner
from ._groups import GroupPlanner
from ._labels import Label, Labels, as_labels, find_level, find_levels, is_numeric, joined_labels, text, with_first
from ._model import Model, RandomTerm, pairing, sum_by
from ._plan import NO_JOINT_TEST, Design, Planner, Split, plan
from ._samples import Samples, find_samples

__all__ = [
    "NO_JOINT_TEST",
    "REST",
    "Comparison",
    "ComparisonSamples",
    "Contrast",
    "Design",
    "FormulaPlanner",
    "GroupPlanner",
    "Hypothesis",
    "Label",
    "Labels",
    "Model",
    "Planner",
    "RandomTerm",
    "Samples",
    "Split",
    "as_labels",
    "balance_weights",
    "find_level",
    "find_levels",
    "find_samples",
    "is_numeric",
    "joined_labels",
    "pairing",
    "plan",
    "pooled_variables",
    "sum_by",
    "text",
    "unbalanced_cells",
    "with_first",
]
