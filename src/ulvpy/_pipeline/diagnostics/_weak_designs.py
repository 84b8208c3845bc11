"""The designs in which docs/calibration.md measures too many false positives. The call and the report name them."""

from __future__ import annotations

import numpy as np

from ..._counts import is_panel
from ..._store import Result
from ..._utils.messages import in_split, phrases

_FEW_SUBJECTS, _FEW_FOR_A_PANEL = 3, 5
_SAMPLES_PER_COEFFICIENT = 10  # With fewer, maximum likelihood underestimates a variance by over a tenth.
_UNEQUAL = 3  # the ratio of the groups' sizes


def weaknesses(result: Result) -> list[str]:
    """A sentence or two for each way in which a result's p-values may be too small."""
    method, tests = result.settings.method, result.table.tests
    smallest = tests["n_smallest"].to_numpy()
    n_samples = (tests["n_group"] + tests["n_reference"]).to_numpy()
    n_covariates = sum(name.startswith("coef_") for name in result.table.columns)
    n_groups = tests.groupby("split")["group"].transform("size").to_numpy() + 1
    is_ranked_panel = not result.depth_matched and is_panel(len(result.genes))
    cases = {
        "A group has only two or three subjects{where}. The smallest p-values are then often too small, so there may "
        "be more false findings than the adjusted p-values say. Confirm them in more subjects.": (
            (smallest <= _FEW_SUBJECTS) & (method != "permutation")
        ),
        "A group has only four or five subjects{where}, and a small panel has few features to learn variances from. "
        "The smallest p-values are then often too small. Confirm the findings in more subjects.": (
            (smallest > _FEW_SUBJECTS) & (smallest <= _FEW_FOR_A_PANEL) & (is_ranked_panel and method == "moderated")
        ),
        "method='ml' underestimates the variances when few subjects fit covariates{where}, which can double the false "
        "positives. Use 'reml' or the default.": (
            (n_samples < _SAMPLES_PER_COEFFICIENT * (2 + n_covariates)) & (method == "ml" and n_covariates > 0)
        ),
        "The joint test of method='ml' underestimates the variances of small groups{where}, which can double its false "
        "positives. Use 'reml' or the default for it.": (
            (smallest < _SAMPLES_PER_COEFFICIENT) & (n_groups > 2) & (method == "ml")
        ),
        f"One group has at least {_UNEQUAL} times the subjects of the other{{where}}. method={method!r} can then give "
        "twice the false positives, above all if the smaller group varies more. Use 'reml' or the default.": (
            (n_samples >= (1 + _UNEQUAL) * smallest) & (method in ("closed_form", "permutation"))
        ),
    }
    return [text.format(where=_where(result, is_weak)) for text, is_weak in cases.items() if is_weak.any()]


def _where(result: Result, is_weak: np.ndarray) -> str:
    """Name the weak comparisons, unless all are."""
    weak = result.table.tests[is_weak]
    names = (f"{test.comparison!r}{in_split(test.split)}" for test in weak.itertuples())
    return "" if is_weak.all() else f" (for {phrases(names, 3)})"
