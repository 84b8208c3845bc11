"""From obs columns to samples, comparisons and models, with every check on them."""

from ._balance import balance_weights, unbalanced_cells
from ._comparison import Comparison
from ._contrast import Contrast
from ._formula import FormulaPlanner
from ._groups import REST, GroupPlanner
from ._labels import as_labels, find_level, find_levels, is_numeric, text
from ._model import Model, sum_by
from ._plan import Design, Planner, Split, plan
from ._samples import Samples, find_samples

__all__ = [
    "REST",
    "Comparison",
    "Contrast",
    "Design",
    "FormulaPlanner",
    "GroupPlanner",
    "Model",
    "Planner",
    "Samples",
    "Split",
    "as_labels",
    "balance_weights",
    "find_level",
    "find_levels",
    "find_samples",
    "is_numeric",
    "plan",
    "sum_by",
    "text",
    "unbalanced_cells",
]
