"""Judge each sample of a result against fits without it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._models import questions
from ..._store import ComparisonLevels, Result
from ._rerun import levels_at

OUTLYING = 4.0  # times the typical sample's excess of surprising genes
_SUSPECT = "It resembles the other group."
_OUTLIER = "It expresses many genes unlike the other samples."
_UNCHECKED = "Its label was not checked: too few subjects show a clear difference between two groups."
_PARTLY_CHECKED = _UNCHECKED.replace("checked", "checked in every comparison")


def check_table(adata: AnnData, result: Result, positions: np.ndarray | None = None) -> pd.DataFrame:
    """A row for each sample of some tests, or of all. A sample in several comparisons gets its worst."""
    tests = result.table.tests
    positions = np.arange(len(tests)) if positions is None else positions
    tables = []
    for position, found in zip(positions.tolist(), levels_at(adata, result, positions), strict=True):
        if found is not None:
            samples = result.samples_of(found, position).table.assign(split=tests["split"][position])
            tables.append(_judged(samples, found, result.depth_matched)[samples["side"] != "rest"])
    if not tables:
        raise ValueError("No gene was tested, so there is nothing by which to judge the samples.")
    worst = {"n_cells": "first", "weight": "mean", "outlier_score": "max", "resemblance": "max"}
    worst |= {"is_suspect": "max", "share_checked": "mean"}
    table = pd.concat(tables).groupby(["split", "subject", "group"], sort=False).agg(worst).reset_index()
    is_suspect, is_outlier = table.pop("is_suspect").astype(bool), table["outlier_score"] > OUTLYING
    table["flagged"] = is_suspect | is_outlier
    checked = table.pop("share_checked")
    flags = np.select([is_suspect, is_outlier], [_SUSPECT, _OUTLIER], "")
    gaps = np.select([checked == 0, checked < 1], [_UNCHECKED, _PARTLY_CHECKED], "")
    table["reason"] = np.array([f"{flag} {gap}".strip() for flag, gap in zip(flags, gaps, strict=True)], object)
    table["checked"] = checked == 1
    return table if result.settings.split_by else table.drop(columns="split")


def _judged(samples: pd.DataFrame, found: ComparisonLevels, are_counts: bool) -> pd.DataFrame:
    resemblance = questions.resemblance(found.levels, found.model)
    return samples.assign(
        n_cells=found.model.cells.astype(int),
        weight=np.mean(found.weights / found.weights.mean(axis=0), axis=1),
        outlier_score=questions.outlier_scores(found.levels, found.model, are_counts),
        resemblance=resemblance.score,
        share_checked=resemblance.is_checked.astype(float),
        is_suspect=resemblance.is_suspect,
    )
