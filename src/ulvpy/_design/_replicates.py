"""The model of a formula after samples that are no replicates of its term have been pooled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._messages import log
from ._model import Column, Model, build_model


def pooled_model(
    tested: Sequence[Column], others: Sequence[Column], subjects: np.ndarray, model: Model, sample_of: np.ndarray
) -> Model:
    """Average each column over the pooled cells. A level is such an average too, so the model stays linear."""
    first, cells = np.unique(sample_of, return_index=True)[1], np.bincount(sample_of, model.cells)
    shares = model.cells / cells[sample_of]
    basis, kept = [np.ones(len(cells))], []
    for column in others:
        values = np.bincount(sample_of, column.values * shares)
        scaled = (values - values.mean()) / np.ptp(column.values)
        if np.linalg.matrix_rank(np.column_stack([*basis, scaled]), tol=1e-6) > len(basis):
            basis.append(scaled)
            kept.append(replace(column, values=values))
        else:
            log.info("%r is balanced over the pooled samples, and needs no coefficient.", column.name)
    tested = [replace(column, values=column.values[first]) for column in tested]
    return build_model(tested, kept, subjects[first], model.group[first], cells)
