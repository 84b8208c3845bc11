"""Which column of a result shows a gene's change, and what makes a gene a finding in it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._pipeline import table_again
from ..._store import Result
from ..._utils.checks import is_number
from ..._utils.messages import inform, listing, warn
from ._selection import NOTHING_TESTED, Selection

FOLD_COLUMNS = ("logfoldchanges", "lfc_shrunk")
_CHOICES = (*FOLD_COLUMNS, "pi", "effect", "shift")
_MODEL_COLUMNS = ("logfoldchanges", "lfc_se", "lfc_ci_low", "lfc_ci_high", "lfc_shrunk", "mean_expression")
_PAPER_MARGIN = 0.05


class Rule:
    """A gene is called if its adjusted p-value is below a cutoff, and its effect is large enough."""

    def __init__(self, column: str, pval_cutoff: float, min_effect: float | None) -> None:
        """A `min_effect` of None takes the column's customary margin, which only the PI has."""
        if min_effect is None:
            min_effect = _PAPER_MARGIN if column == "pi" else 0.0
        if not is_number(min_effect) or not 0 <= min_effect < np.inf:
            raise ValueError(f"min_effect is a distance from no effect, so 0 or more, not {min_effect!r}.")
        if column == "pi" and min_effect >= 0.5:
            raise ValueError(f"min_effect is the PI's distance from 0.5, such as 0.05 for 0.55, not {min_effect!r}.")
        self.column, self.pval_cutoff, self.min_effect = column, pval_cutoff, min_effect
        self.null = 0.5 if column == "pi" else 0.0  # the column's value where there is no effect

    def calls(self, effect: np.ndarray, pvals_adj: np.ndarray) -> np.ndarray:
        passing = pvals_adj < self.pval_cutoff
        return passing & (np.abs(effect - self.null) > self.min_effect) if self.min_effect else passing


def tested_column(result: Result) -> str:
    """The column that shows what was tested. A formula's effect is per unit, which makes no PI."""
    scale = result.table.tests["scale"].iloc[0]
    if scale == "fold":
        return "logfoldchanges"
    if scale == "shift" and "shift" in result.table.columns:
        return "shift"
    return "pi" if result.settings.formula is None and result.settings.metric == "pi" else "effect"


def with_default_column(chosen: Selection) -> tuple[Selection, str]:
    """The fold change if every tested gene has one, or else what was tested."""
    column, is_tested = tested_column(chosen.result), chosen.result.table.has_status("tested")
    if not is_tested.any():
        return chosen, column
    try:
        chosen = refitted(chosen)
    except ValueError as error:
        warn([f"This result is from ulvpy 0.1.0, and its fold changes cannot be given intervals. {error}"])
        return chosen, column
    has_folds = column != "shift" and not np.isnan(chosen.result.table.column("logfoldchanges")[is_tested]).any()
    return chosen, "logfoldchanges" if has_folds else column


def refitted(chosen: Selection) -> Selection:
    """Give a result of release 0.1.0 the model's fold changes. Its p-values stay those that the user has seen."""
    result = chosen.result
    if "mean_expression" in result.table.columns:  # That release had only ratios of means.
        return chosen
    inform("This result is from ulvpy 0.1.0, which had no model of fold changes. They are computed again from X.")
    again = table_again(chosen.adata, result)
    kept = [name for name in result.table.columns if name not in _MODEL_COLUMNS]
    columns = [result.table.column(name) for name in kept] + [again.column(name) for name in _MODEL_COLUMNS]
    table = replace(result.table, columns=[*kept, *_MODEL_COLUMNS], values=np.stack(columns, axis=1))
    return replace(chosen, result=replace(result, table=table), is_refitted=True)


def check_column(result: Result, column: str, argument: str = "x") -> None:
    """Refuse a column that this result cannot show."""
    if column not in _CHOICES:
        raise ValueError(f"{argument} must be one of {listing(_CHOICES)}, not {column!r}.")
    if column == "pi" and result.settings.formula is not None:
        raise ValueError(f"A term of a formula has an effect per unit, which is no PI. Use {argument}='effect'.")
    if np.isnan(result.table.column("pvals")).all():
        raise ValueError(NOTHING_TESTED)
    if column not in result.table.columns or np.isnan(result.table.column(column)).all():
        reason = ""
        if column in FOLD_COLUMNS and np.isnan(result.table.column("logfoldchanges")).all():
            reason = ": values that are negative, or on an unknown scale, have no fold change"
        raise ValueError(f"No gene has a value in {column!r}{reason}. Leave out {argument}.")
