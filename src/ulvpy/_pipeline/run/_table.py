"""Reduce tested comparisons to what a result keeps of them, and stack those into a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._compare import Status
from ..._models import adjust, fit_levels
from ..._store import ComparisonLevels, Table
from .._study import Compared, Study, Tested
from ..diagnostics import notes_on_comparison
from . import _columns
from ._description import describe_comparison


@dataclass(frozen=True)
class Tabulated:
    """What the result keeps of one comparison."""

    split_index: int
    is_joint: bool
    description: dict[str, Any]  # its row of the table of tests
    status: np.ndarray
    columns: dict[str, np.ndarray]  # each over all genes, or over the tested ones
    against_zero: dict[str, np.ndarray] | None  # the columns of its joint test, if a threshold sets the two apart
    levels: ComparisonLevels | None
    detected_per_cell: np.ndarray  # in each sample of the split
    notes: list[str]


def tabulate(study: Study, compared: Compared, *, keep_levels: bool) -> Tabulated:
    """Reduce a comparison to its columns, its notes, and perhaps its levels with their fit."""
    settings, comparison = study.settings, compared.comparison
    columns = {} if compared.is_joint else _columns.description_columns(compared)
    against_zero: dict[str, np.ndarray] | None = None
    if settings.lfc_threshold and len(compared.split.comparisons) == 1:
        against_zero = _columns.columns_against_zero(study, compared) if isinstance(compared, Tested) else {}
    levels, notes = None, []
    if isinstance(compared, Tested):
        columns = _columns.test_columns(study, compared) | columns
        if not compared.is_joint:
            columns |= _columns.effect_columns(study, compared)
            notes = notes_on_comparison(study, compared)
        if keep_levels:
            levels = _stored_levels(study, compared)
    scale = study.scale(comparison) if settings.method == "moderated" else "metric"
    return Tabulated(
        split_index=compared.split_index,
        is_joint=compared.is_joint,
        description=describe_comparison(study, compared.split_index, comparison) | {"scale": scale},
        status=compared.status,
        columns=columns,
        against_zero=against_zero,
        levels=levels,
        detected_per_cell=compared.genes.detected.sum(axis=1) / compared.split.cells,
        notes=notes,
    )


def table_of(study: Study, comparisons: Sequence[Tabulated], leading: Sequence[str]) -> Table:
    """Stack the comparisons' columns, and correct their p-values."""
    names = list(dict.fromkeys([*leading, *(name for one in comparisons for name in one.columns)]))
    status = np.array([one.status for one in comparisons])
    values = np.full((len(comparisons), len(names), status.shape[1]), np.nan)
    for rows, one in zip(values, comparisons, strict=True):
        tested = np.flatnonzero(one.status == Status.tested)
        for name, column in one.columns.items():
            rows[names.index(name), slice(None) if len(column) == len(one.status) else tested] = column
    tests = pd.DataFrame([one.description for one in comparisons])
    table = Table(tests[["split", "df_num"]] if comparisons[0].is_joint else tests, names, values, status)

    pvals, method = table.column("pvals"), study.settings.corr_method
    weights = table.column("fdr_weight") if "fdr_weight" in names else None
    adjusted = table.column("pvals_adj")
    for position in range(len(pvals)):
        adjusted[position] = adjust(pvals[position], method, None if weights is None else weights[position])
    table.column("pvals_adj_global")[:] = adjust(pvals, method, weights) if len(pvals) > 1 else adjusted
    return table


def _stored_levels(study: Study, tested: Tested) -> ComparisonLevels:
    """The later questions start from the default's fit, whatever the method. Weights are never those of shifts."""
    levels, model, scale, plain = tested.levels, tested.comparison.model, study.scale(tested.comparison), study.scale()
    fits = {name: tested.fits.get(name) or fit_levels(levels, model, name, study.threads) for name in {scale, plain}}
    genes, sample_of = np.flatnonzero(tested.status == Status.tested), tested.split.sample_of(tested.comparison)
    return ComparisonLevels(levels, fits[plain].weights(), model, genes, sample_of, scale, fits[scale].parameters())
