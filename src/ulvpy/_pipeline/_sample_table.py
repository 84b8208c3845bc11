"""Name the samples of a comparison, and find their cells and metadata in obs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._design import REST, Comparison, Split, as_labels, is_numeric, text
from .._store import ComparisonLevels, Result
from ._inputs import Columns
from ._study import Study


def comparison_samples(study: Study, split: Split, comparison: Comparison) -> tuple[pd.DataFrame, np.ndarray]:
    """Each sample's subject and group, and its samples × variables values as text, with "" where they were pooled."""
    samples, used = study.design.samples, comparison.sample_of >= 0
    members, sample_of = split.samples[used], comparison.sample_of[used]
    first = members[np.unique(sample_of, return_index=True)[1]]
    names = list(samples.values) if study.settings.formula is not None else [study.main_variable]
    variables = np.empty((len(first), len(names)), object)
    for column, name in enumerate(names):
        labels = np.array([text(value) for value in samples.values[name].iloc[members]], object)
        variables[sample_of, column] = labels
        variables[sample_of[labels != variables[sample_of, column]], column] = ""
    if study.settings.formula is not None:  # A variable that was pooled over names no sample.
        groups = [", ".join(row) for row in variables[:, (variables != "").all(axis=0)]]
    else:
        groups = list(variables[:, 0])
        if comparison.reference == REST and comparison.n_cases is not None and comparison is not split.joint:
            groups[comparison.n_cases :] = [REST] * (len(first) - comparison.n_cases)
    table = pd.DataFrame({"subject": np.asarray(samples.subject[first], object), "group": np.array(groups, object)})
    return table, variables


def cells_of_samples(obs: Columns, result: Result, split: str, found: ComparisonLevels) -> list[np.ndarray] | None:
    """The cells that carry each sample's labels, or None if obs no longer has them all."""
    settings = result.settings
    keys = [settings.sample_key, *result.variables, *([settings.split_by] if settings.split_by else [])]
    if not all(name in obs for name in keys):
        return None
    # A formula reads numbers as float64, which spells a float32 with more digits.
    widened = [name for name in result.variables if settings.formula is not None and is_numeric(obs[name])]
    labels = {name: as_labels(obs[name].astype("Float64") if name in widened else obs[name]) for name in keys}
    in_split = labels[settings.split_by] == split if settings.split_by else np.ones(len(labels[keys[0]]), bool)
    candidates = np.flatnonzero(in_split)
    by_subject = pd.Series(candidates).groupby(labels[settings.sample_key][candidates], observed=True).indices
    cells = []
    for (subject, group), values in zip(found.samples.itertuples(index=False), found.variables, strict=True):
        members = candidates[by_subject.get(subject, [])]
        for name, value in zip(result.variables, values, strict=True):
            if value:
                members = members[labels[name][members] == value]
            elif group == REST:
                members = members[
                    (labels[name][members] != found.samples["group"].iloc[0]) & (labels[name].codes[members] >= 0)
                ]
        if not len(members):
            return None
        cells.append(members)
    return cells


def constant_columns(obs: Columns, names: Iterable[str], cells: list[np.ndarray]) -> dict[str, pd.Series]:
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
