"""Find the true replicates of what a formula tests, and pool the samples that are only pseudo-replicates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._utils.messages import listing
from ._labels import is_numeric
from ._model import Column, Model, build_model, without_redundant
from ._samples import Samples

_MOST_VISITS = 20


def replicates(
    samples: Samples, which: np.ndarray, name: str, tested: Sequence[str], crossing: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """Give one number to the samples that must be pooled, and any note on what pooling cannot cure.

    Two lanes of one donor and day share that day's own deviation, which the subject's random effect does not
    cover. Counted apart, they would be false replicates for a term that varies within subjects.
    """

    def units(variables: Sequence[str]) -> np.ndarray:
        keys = [samples.subject.codes, *(pd.factorize(samples.values[variable])[0] for variable in variables)]
        return pd.MultiIndex.from_arrays([key[which] for key in keys]).factorize()[0]

    by_subject, by_tested, by_crossing = units([]), units(tested), units(crossing)
    notes = []
    if by_subject.max() < by_tested.max() < by_crossing.max():
        partners = listing(variable for variable in crossing if variable not in tested)
        notes.append(
            f"{name!r} interacts with {partners}, and both vary within subjects, so its test can be liberal. "
            "Leave out the interaction, or use split_by."
        )
    varies_within_subjects = by_crossing.max() > by_subject.max()
    return (by_crossing if varies_within_subjects else np.arange(len(which))), notes


def pooled_model(
    tested: Sequence[Column], others: Sequence[Column], subjects: np.ndarray, model: Model, sample_of: np.ndarray
) -> Model:
    """Pool a model's samples, and leave out the columns that are then balanced."""
    first = np.unique(sample_of, return_index=True)[1]
    pooled = [column.pooled(sample_of, model.cells) for column in others]
    why = "is balanced over the pooled samples, and needs no coefficient"
    kept = without_redundant(pooled, [np.ptp(column.values) for column in others], why)
    tested = [replace(column, values=column.values[first]) for column in tested]
    return build_model(tested, kept, subjects[first], model.group[first], np.bincount(sample_of, model.cells))


def refuse_cell_variables(samples: Samples, members: np.ndarray) -> None:
    """Refuse a number that was measured on cells, which would make each cell a sample."""
    subject = samples.subject.codes[members]
    cells = np.bincount(subject, samples.n_cells()[members])
    for name, values in samples.values.items():
        if not is_numeric(values):
            continue
        distinct = values.iloc[members].groupby(subject).nunique()
        # A few values are visits. A subject that has one for every few cells was measured by the cell.
        by_cell = distinct > np.maximum(cells[distinct.index] / 5, 4)
        if by_cell.mean() > 0.5 or (distinct[by_cell] > _MOST_VISITS).any():
            subjects = listing(samples.subject.categories[distinct.index[by_cell]])
            raise ValueError(
                f"{name!r} varies from cell to cell within {subjects}. "
                "A formula takes variables of the subject or its samples: average it first."
            )
