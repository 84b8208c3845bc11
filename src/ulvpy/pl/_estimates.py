"""Which column of a result shows a gene's change, with its name and its interval."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from anndata import AnnData
from scipy import special

from .._pipeline import with_model_fold_changes
from .._store import Result
from .._utils.messages import listing, warn

FOLD_COLUMNS = ("logfoldchanges", "lfc_shrunk")
_CHOICES = (*FOLD_COLUMNS, "pi", "effect", "shift")
_MODEL_COLUMNS = ("logfoldchanges", "lfc_se", "lfc_ci_low", "lfc_ci_high", "lfc_shrunk", "mean_expression")
_REFITTED = (
    "These fold changes were fitted again, and differ from the ratios of means in the table of this result, which is "
    "from ulvpy 0.1.0. The p-values are the stored ones."
)


def null_of(column: str) -> float:
    """The value of a column where there is no effect."""
    return 0.5 if column == "pi" else 0.0


def tested_column(result: Result) -> str:
    """The column that shows what was tested. A formula's effect is per unit, which makes no PI."""
    scale = result.table.tests["scale"].iloc[0]
    if scale == "fold":
        return "logfoldchanges"
    if scale == "shift" and "shift" in result.table.columns:
        return "shift"
    return "pi" if result.settings.formula is None and result.settings.metric == "pi" else "effect"


def with_estimate(adata: AnnData, result: Result, column: str | None, argument: str = "x") -> tuple[Result, str]:
    """Choose the column for a plot with intervals: the fold change if every tested gene has one, or what was tested."""
    if column is not None:
        if column in FOLD_COLUMNS:
            result = with_fold_columns(adata, result)
        check_column(result, column, argument)
        return result, column
    try:
        result = with_fold_columns(adata, result)
    except ValueError as error:
        warn([f"This result is from ulvpy 0.1.0, and its fold changes cannot be given intervals. {error}"])
        return result, tested_column(result)
    folds = result.table.column("logfoldchanges")[result.table.has_status("tested")]
    if tested_column(result) == "shift" or np.isnan(folds).any():
        return result, tested_column(result)
    return result, "logfoldchanges"


def with_fold_columns(adata: AnnData, result: Result) -> Result:
    """Give a result of release 0.1.0 the model's fold changes. Its p-values stay those that the user has seen."""
    if result.has_model_fold_changes:
        return result
    again = with_model_fold_changes(adata, result)
    kept = [name for name in result.table.columns if name not in _MODEL_COLUMNS]
    columns = [result.table.column(name) for name in kept] + [again.table.column(name) for name in _MODEL_COLUMNS]
    table = replace(result.table, columns=[*kept, *_MODEL_COLUMNS], values=np.stack(columns, axis=1))
    return replace(result, table=table, notes=[*result.notes, _REFITTED])


def refit_note(result: Result, column: str) -> str:
    """What a plot must say if it shows the fold changes of `with_fold_columns` in place of the stored ones."""
    return _REFITTED if column in FOLD_COLUMNS and _REFITTED in result.notes else ""


def check_column(result: Result, column: str, argument: str = "x") -> None:
    """Refuse a column that this result cannot show."""
    if column not in _CHOICES:
        raise ValueError(f"{argument} must be one of {listing(_CHOICES)}, not {column!r}.")
    if column == "pi" and result.settings.formula is not None:
        raise ValueError(f"A term of a formula has an effect per unit, which is no PI. Use {argument}='effect'.")
    if np.isnan(result.table.column("pvals")).all():
        raise ValueError("No gene was tested. The `status` column of ulvpy.get.rank_genes_ulv_df says why.")
    if column not in result.table.columns or np.isnan(result.table.column(column)).all():
        reason = ""
        if column in FOLD_COLUMNS and np.isnan(result.table.column("logfoldchanges")).all():
            reason = ": values that are negative, or on an unknown scale, have no fold change"
        raise ValueError(f"No gene has a value in {column!r}{reason}. Leave out {argument}.")


def interval(result: Result, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of a column's 95% interval, as tests × genes. They are NaN where it has none."""
    table = result.table
    if column == "logfoldchanges" and result.has_model_fold_changes:
        return table.column("lfc_ci_low"), table.column("lfc_ci_high")
    errors = {"effect": "se", "shift": "shift_se"}
    if result.settings.metric == "pi":
        errors["pi"] = "se"
    estimate = table.column(column)
    if errors.get(column) not in table.columns:
        return np.full_like(estimate, np.nan), np.full_like(estimate, np.nan)
    margin = special.stdtrit(table.column("df"), 0.975) * table.column(errors[column])
    if column == "pi":
        return (estimate - margin).clip(0, 1), (estimate + margin).clip(0, 1)
    return estimate - margin, estimate + margin


def is_unsigned(result: Result, position: int) -> bool:
    """Whether a test is of several columns at once, so that its estimate has no direction."""
    return bool(result.table.tests["df_num"].iloc[position] > 1)


def short_name(column: str) -> str:
    """Name a column where there is little space."""
    return {"logfoldchanges": "log₂FC", "lfc_shrunk": "log₂FC", "pi": "PI", "shift": "shift"}.get(column, "effect")


def axis_name(result: Result, column: str, position: int) -> str:
    """Name a column, with its unit in one of the tests."""
    settings = result.settings
    metric = settings.metric.replace("_", " ").replace("pi", "PI")
    name = {
        "pi": "Probabilistic index",
        "logfoldchanges": "log₂ fold change",
        "lfc_shrunk": "Shrunken log₂ fold change",
        "shift": "Shift in the values",
        "effect": f"Effect ({metric})",
    }[column]
    if is_unsigned(result, position):
        return f"{name}, highest − lowest level"
    description = result.table.tests["comparison"].iloc[position]
    is_slope = "per unit of" in description or description == settings.term  # Release 0.1.0 stored only the term.
    is_slope &= settings.formula is not None
    return f"{name} per unit" if is_slope else name
