"""Name the samples of a stored comparison, and describe them by what obs says of their cells."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._design import ComparisonSamples, Model, Split, as_labels, is_numeric
from ..._store import Result, distinct
from ..._utils.codes import rows_by_code
from ..._utils.messages import inform, listing, warn
from .._inputs import Columns
from .._study import Study
from ._legacy import fits_model
from ._unchanged import same_values, sample_keys


def sample_metadata(obs: Columns, result: Result, samples: ComparisonSamples, model: Model) -> pd.DataFrame:
    """A row for each sample, under its name. The tested variables are as they were tested."""
    table = pd.DataFrame(_columns(obs, result, samples, model))
    return table.assign(n_cells=model.cells.astype(int)).set_axis(sample_names(samples.table))


def _columns(obs: Columns, result: Result, samples: ComparisonSamples, model: Model) -> dict[str, pd.Series]:
    """Each sample's labels, and its value in every column that is constant within the samples."""
    settings = result.settings
    labels = {settings.sample_key: samples.table["subject"]}
    if settings.groupby:
        labels[settings.groupby] = samples.table["group"]
    tested = {str(name): values for name, values in samples.variables.dropna(axis=1).items()}
    cells = _cells_by_labels(obs, result, samples.sample_of)
    if cells is None:
        inform("The cells or their labels have changed since the test, so the levels get only what it stored of them.")
        split = pd.Series(result.samples["split"][samples.sample_of.index[0]], samples.table.index, object)
        return tested | labels | ({settings.split_by: split} if settings.split_by else {})
    names = list(obs)
    columns = labels | _constant_columns(obs, [name for name in names if names.count(name) == 1], cells)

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


def sample_names(samples: pd.DataFrame) -> pd.Index:
    """A name for each of some samples: its subject, with its group if any subject has several."""
    subjects = samples["subject"]
    return pd.Index(distinct(list(subjects if subjects.is_unique else subjects + "|" + samples["group"])), object)


def sample_covariate(study: Study, name: str, cells: list[np.ndarray]) -> pd.Series:
    """Each sample's value of a column, which must have just one."""
    found = _constant_columns(study.inputs.obs, [name], cells)
    if name in found:
        return found[name]
    varying = [members[0] for members in cells if not _constant_columns(study.inputs.obs, [name], [members])]
    samples = study.design.samples
    raise ValueError(f"{name!r} varies within the samples of {samples.named(samples.of_cell[varying])}.")


def cells_by_sample(study: Study, split: Split, sample_of: np.ndarray) -> list[np.ndarray]:
    """The cells of each sample, after those of a split have been pooled."""
    renumbered = np.full(len(study.design.samples) + 1, -1)
    renumbered[split.samples] = sample_of
    return rows_by_code(renumbered[study.design.samples.of_cell], sample_of.max() + 1)


def _cells_by_labels(obs: Columns, result: Result, sample_of: pd.Series) -> list[np.ndarray] | None:
    """The cells that carry the labels of each sample of a comparison, or None if obs no longer has them all."""
    settings, defining = result.settings, result.design.defining
    keys = sample_keys(result.samples.loc[sample_of.index], result.design.variables[defining])
    needed = filter(None, (settings.split_by, settings.sample_key, *defining))
    if not all(name in obs for name in needed) or not keys.is_unique:
        return None
    # A formula reads numbers as float64, which spells a float32 with more digits.
    widened = [name for name in defining if settings.formula is not None and is_numeric(obs[name])]
    labels = [as_labels(obs[name].astype("Float64") if name in widened else obs[name]) for name in defining]
    subject = as_labels(obs[settings.sample_key])
    split = as_labels(obs[settings.split_by]) if settings.split_by else np.full(len(subject), "")
    member = keys.get_indexer(pd.MultiIndex.from_arrays([split, subject, *labels]))
    cells = rows_by_code(np.append(sample_of, -1)[member], sample_of.max() + 1)
    return cells if all(map(len, cells)) else None


def _constant_columns(obs: Columns, names: Iterable[str], cells: list[np.ndarray]) -> dict[str, pd.Series]:
    """Each sample's value in those of these columns that are constant within every sample."""
    members = np.concatenate(cells)
    first = np.array([sample_cells[0] for sample_cells in cells])
    their_first = np.repeat(first, [len(sample_cells) for sample_cells in cells])
    columns = {}
    for name in names:
        column = obs[name]
        codes = pd.factorize(column.astype(str) if column.dtype == object else column)[0]  # Lists cannot be hashed.
        if np.array_equal(codes[members], codes[their_first]):
            columns[name] = column.iloc[first].reset_index(drop=True)
    return columns
