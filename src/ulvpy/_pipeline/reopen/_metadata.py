"""Describe the samples of a stored comparison by the columns of obs, with the tested ones as they were tested."""

from __future__ import annotations

import pandas as pd

from ..._design import ComparisonSamples, Model
from ..._store import Result
from ..._utils.messages import inform, listing, warn
from .._inputs import Columns
from .._sample_table import cells_of_samples, constant_columns, sample_names
from ._legacy import fits_model
from ._unchanged import same_values


def sample_metadata(obs: Columns, result: Result, samples: ComparisonSamples, model: Model) -> pd.DataFrame:
    """A row for each sample, under its name."""
    table = pd.DataFrame(_columns(obs, result, samples, model))
    return table.assign(n_cells=model.cells.astype(int)).set_axis(sample_names(samples.table))


def _columns(obs: Columns, result: Result, samples: ComparisonSamples, model: Model) -> dict[str, pd.Series]:
    """Each sample's labels, and its value in every column that is constant within the samples."""
    settings = result.settings
    labels = {settings.sample_key: samples.table["subject"]}
    if settings.groupby:
        labels[settings.groupby] = samples.table["group"]
    tested = {str(name): values for name, values in samples.variables.dropna(axis=1).items()}
    cells = cells_of_samples(obs, result, samples.sample_of)
    if cells is None:
        inform("The cells or their labels have changed since the test, so the levels get only what it stored of them.")
        split = pd.Series(result.samples["split"][samples.sample_of.index[0]], samples.table.index, object)
        return tested | labels | ({settings.split_by: split} if settings.split_by else {})
    names = list(obs)
    columns = labels | constant_columns(obs, [name for name in names if names.count(name) == 1], cells)

    def is_as_tested(name: str) -> bool:
        if name not in samples.variables:
            return name not in columns or fits_model(name, columns[name], model)
        if name in tested and name in columns:
            return same_values(tested[name], columns[name])
        return name not in tested and name not in columns

    edited = [name for name in settings.covariates if not is_as_tested(name)]
    if any(name in obs for name in edited):
        fate = "The levels get the tested values." if set(edited) <= tested.keys() else "The levels go without them."
        warn([f"The values of {listing(edited)} have changed since the test was run. {fate}"])
    kept = {name: values for name, values in columns.items() if name not in edited}
    return kept | {name: tested[name] for name in edited if name in tested}
