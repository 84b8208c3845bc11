"""Name the samples of a comparison, and find their cells and metadata in obs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._design import as_labels, is_numeric, text
from .._store import Result, distinct
from ._inputs import Columns


def sample_names(samples: pd.DataFrame) -> pd.Index:
    """A name for each of some samples: its subject, with its group if any subject has several."""
    subjects = samples["subject"]
    return pd.Index(distinct(list(subjects if subjects.is_unique else subjects + "|" + samples["group"])), object)


def cells_of_samples(obs: Columns, result: Result, sample_of: pd.Series) -> list[np.ndarray] | None:
    """The cells that carry the labels of each sample of a comparison, or None if obs no longer has them all."""
    settings, defining = result.settings, result.design.defining
    keys = sample_keys(result.samples.loc[sample_of.index], result.design.variables[defining])
    if (
        not all(name in obs for name in (settings.split_by, settings.sample_key, *defining) if name)
        or not keys.is_unique
    ):
        return None
    # A formula reads numbers as float64, which spells a float32 with more digits.
    widened = [name for name in defining if settings.formula is not None and is_numeric(obs[name])]
    labels = [as_labels(obs[name].astype("Float64") if name in widened else obs[name]) for name in defining]
    subject = as_labels(obs[settings.sample_key])
    split = as_labels(obs[settings.split_by]) if settings.split_by else np.full(len(subject), "")
    member = keys.get_indexer(pd.MultiIndex.from_arrays([split, subject, *labels]))
    cells = cells_by_code(np.append(sample_of, -1)[member], sample_of.max() + 1)
    return cells if all(map(len, cells)) else None


def sample_keys(samples: pd.DataFrame, defining: pd.DataFrame) -> pd.MultiIndex:
    """What tells some samples apart: their split, their subject, and their rows of the defining variables, as text."""
    values = ([text(value) for value in defining[name][samples.index]] for name in defining)
    return pd.MultiIndex.from_arrays([samples["split"], samples["subject"], *values])


def cells_by_code(codes: np.ndarray, n_codes: int) -> list[np.ndarray]:
    """The cells that have each code. Those with -1 are left out."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes + 1, minlength=n_codes + 1)))[1:-1]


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
