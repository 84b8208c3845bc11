"""Describe the samples of a stored comparison by the columns of obs, with the tested ones as they were tested."""

from __future__ import annotations

import pandas as pd

from ..._store import ComparisonLevels, Result
from ..._utils.messages import inform, listing, warn
from .._inputs import Columns
from .._sample_table import cells_of_samples, constant_columns
from ._unchanged import fits_model, same_values


def sample_metadata(obs: Columns, result: Result, split: str, found: ComparisonLevels) -> dict[str, pd.Series]:
    """Each sample's labels, and its value in every column that is constant within the samples."""
    settings = result.settings
    labels = {settings.sample_key: found.samples["subject"]}
    if settings.groupby:
        labels[settings.groupby] = found.samples["group"]
    tested = {}
    if result.fingerprint is not None:
        stored = Columns(result.fingerprint.obs)
        rows = cells_of_samples(stored, result, split, found)
        tested = constant_columns(stored, stored, rows) if rows else {}
    cells = cells_of_samples(obs, result, split, found)
    if cells is None:
        inform("The cells or their labels have changed since the test, so the levels get only what it stored of them.")
        variables = dict(zip(result.variables, map(pd.Series, found.variables.T), strict=True))
        return variables | tested | labels
    names = list(obs)
    columns = labels | constant_columns(obs, [name for name in names if names.count(name) == 1], cells)

    def is_as_tested(name: str) -> bool:
        if result.fingerprint is None:
            return name not in columns or fits_model(name, columns[name], found.model)
        if name in tested and name in columns:
            return same_values(tested[name], columns[name])
        return name not in tested and name not in columns

    edited = [name for name in settings.covariates if not is_as_tested(name)]
    if any(name in obs for name in edited):
        fate = "The levels get the tested values." if set(edited) <= tested.keys() else "The levels go without them."
        warn([f"The values of {listing(edited)} have changed since the test was run. {fate}"])
    kept = {name: values for name, values in columns.items() if name not in edited}
    return kept | {name: tested[name] for name in edited if name in tested}
