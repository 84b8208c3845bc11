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
    """Pool a model's samples, and leave out the columns that are then balanced."""
    first, cells = np.unique(sample_of, return_index=True)[1], np.bincount(sample_of, model.cells)
    basis, kept = [np.ones(len(cells))], []
    for column in others:
        pooled = column.pooled(sample_of, model.cells)
        scaled = (pooled.values - pooled.values.mean()) / np.ptp(column.values)
        if np.linalg.matrix_rank(np.column_stack([*basis, scaled]), tol=1e-6) > len(basis):
            basis.append(scaled)
            kept.append(pooled)
        else:
            log.info("%r is balanced over the pooled samples, and needs no coefficient.", column.name)
    tested = [replace(column, values=column.values[first]) for column in tested]
    return build_model(tested, kept, subjects[first], model.group[first], cells)
