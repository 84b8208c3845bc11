"""From obs columns to samples, groups and covariates, with every check on them."""

from ._formula import FormulaQuestion
from ._groups import GroupQuestion
from ._labels import as_labels, find_level, find_levels, is_numeric, text
from ._model import Comparison, Model
from ._plan import Analysis, Design, Question, plan
from ._samples import Samples, find_samples

__all__ = [
    "Analysis",
    "Comparison",
    "Design",
    "FormulaQuestion",
    "GroupQuestion",
    "Model",
    "Question",
    "Samples",
    "as_labels",
    "find_level",
    "find_levels",
    "find_samples",
    "is_numeric",
    "plan",
    "text",
]
