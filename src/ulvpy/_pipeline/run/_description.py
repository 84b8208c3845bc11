"""Describe the comparisons and samples of a study, as its result stores them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._compare import Matched
from ..._design import NO_JOINT_TEST, Comparison, Model
from ..._store import StoredDesign
from .._study import Study


def describe_comparison(study: Study, split_index: int, comparison: Comparison) -> dict[str, object]:
    """Its row of the table of tests."""
    model = comparison.model
    n_group = len(model.x) if comparison.n_cases is None else comparison.n_cases
    return {
        "split": study.design.splits[split_index].name,
        "group": comparison.group,
        "reference": comparison.reference,
        "n_group": n_group,
        "n_reference": len(model.x) - n_group,
        "n_paired": len(np.unique(model.subject[model.repeated])),
        "df_num": model.n_tested,
        "common_depth": study.common_depth(split_index),
        "comparison": comparison.description,
        "n_subjects": int(model.subject.max()) + 1,
        "n_cells": int(model.cells.sum()),
        "n_smallest": _smallest_group(model),
    }


def _smallest_group(model: Model) -> int:
    """The subjects in the smallest group. A slope has no groups, and counts as two halves."""
    sizes = pd.Series(model.subject).groupby(model.group).nunique()
    return int(sizes.min() if len(sizes) > 1 else sizes.sum() // 2)


def describe_design(study: Study, detected_per_cell: Mapping[int, np.ndarray]) -> dict[str, Any]:
    """The fields of a result that say who was compared. `detected_per_cell` has the samples of each split."""
    design = study.design
    left_out = pd.DataFrame(list(design.samples.cells_left_out.items()), columns=["reason", "n_cells"])
    return {
        "samples": _samples(study, detected_per_cell),
        "skipped": pd.DataFrame(design.omissions.skipped, columns=["split", "group", "reason"]),
        "cells_left_out": left_out.astype({"n_cells": int}),
        "design": StoredDesign(
            design.variables,
            {name: "covariate" if name in design.samples.covariates else "defining" for name in design.samples.values},
            [comparison.hypothesis for split in design.splits for comparison in split.comparisons],
            " ".join(design.omissions.sentences(NO_JOINT_TEST)),
        ),
    }


def _samples(study: Study, detected_per_cell: Mapping[int, np.ndarray]) -> pd.DataFrame:
    design = study.design
    depth, detected = np.full((2, len(design.samples)), np.nan)
    for index, means in detected_per_cell.items():
        members = design.splits[index].samples
        detected[members] = means
        if isinstance(study.source, Matched):
            depth[members] = study.source.depths[index].mean_sizes
    reasons = design.omissions.reasons
    return design.samples.table().assign(
        n_cells=design.samples.n_cells(), depth=depth, detected=detected, used=reasons == "", reason=reasons
    )
