"""What only results of releases 0.1.0 and 0.2.0 need, which have no fingerprint and no values of covariates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._compare import Status
from ..._design import Model, as_labels, is_numeric, pooled_variables
from ..._store import Result
from ..._utils.messages import listing
from .._study import Study
from ..run import description_columns, stage_one
from ._unchanged import changed, check_depths, paired_genes, rows_in_result, values_changed


def fits_model(name: str, values: pd.Series, model: Model) -> bool:
    """Whether a covariate gives the columns that a stored model has for it, which are centred."""
    for column, stored in zip(model.names, (model.x * model.scales).T, strict=True):
        if column == name and is_numeric(values):
            coded = values.to_numpy(float, na_value=np.nan)
        elif column.startswith(f"{name}[") and not is_numeric(values):
            coded = np.array([column.startswith((f"{name}[{v}]", f"{name}[{v} vs ")) for v in as_labels(values)], float)
        elif column == name or column.startswith(f"{name}["):
            return False
        else:
            continue
        if not np.allclose(coded - coded.mean(), stored, rtol=0, atol=2**-22 * np.abs(coded).max()):
            return False
    return True


def _check_against_models(study: Study, result: Result, rows: pd.Series) -> None:
    """The covariates show in the stored models. `rows` has the row in the result of each used sample of the study."""
    if result.levels is None or not result.settings.covariates:
        return
    covariates = study.design.variables.loc[rows.index, list(result.settings.covariates)].set_axis(rows.to_numpy())
    for position in range(len(result.table.tests)):
        found = result.levels.get(str(position))
        if found is not None:
            columns = pooled_variables(covariates, found.sample_of).dropna(axis=1)
            edited = [name for name in columns if not fits_model(name, columns[name], found.model)]
            if edited:
                raise changed(f"The values of {listing(edited)}")


def check_without_fingerprint(study: Study, result: Result, needs_all_genes: bool) -> np.ndarray:
    """Stand in for `check_unchanged`. Stage 1 runs again, and must give what the table says of each gene."""
    rows = rows_in_result(study, result)
    _check_against_models(study, result, rows)
    check_depths(study, result, rows)
    genes, table, splits = study.inputs.genes, result.table, study.design.splits
    in_result = paired_genes(genes, np.zeros(len(genes)), result.genes, np.zeros(len(result.genes)))
    lacks_genes = np.delete(~table.has_status("constant").all(axis=0), in_result[in_result >= 0]).any()
    if needs_all_genes and lacks_genes:
        raise changed("The genes")
    wanted = (in_result >= 0) & ~table.has_status("masked")[0][in_result]
    positions = {test: at for at, test in enumerate(zip(table.tests["split"], table.tests["group"], strict=True))}

    chosen = [(index, comparison) for index, split in enumerate(splits) for comparison in split.comparisons]
    for _, compared in stage_one(study, chosen, wanted):
        position, columns = positions[compared.split.name, compared.comparison.group], description_columns(compared)
        columns["checksum"] = np.full(len(genes), np.nan)
        if compared.levels is not None:
            columns["checksum"][compared.status == Status.tested] = compared.levels.checksum()
        if lacks_genes:  # It is a share of all genes.
            del columns["mean_expression"]
        for name in columns.keys() & set(table.columns):
            now, then = columns[name][wanted], table.column(name)[position, in_result[wanted]]
            # A gene has a checksum only if it passes the filter, whose rule is that of the release.
            known = ~np.isnan(now + then) if name == "checksum" else slice(None)
            # The mean of centred values is all rounding.
            rounding = 1e-6 if name == "mean_expression" else 0
            if not np.allclose(now[known], then[known], rtol=1e-4, atol=rounding, equal_nan=True):
                raise values_changed()
    return in_result
