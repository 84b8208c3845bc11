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
    sizes = np.array([len(set(model.subject[model.group == group])) for group in np.unique(model.group)])
    return int(sizes.min() if len(sizes) > 1 else sizes.sum() // 2)


def describe_design(study: Study, detected_per_cell: Mapping[int, np.ndarray]) -> dict[str, Any]:
    """The fields of a result that say who was compared. `detected_per_cell` has the samples of each split."""
    design, samples, omissions = study.design, study.design.samples, study.design.omissions
    depth, detected = np.full((2, len(samples)), np.nan)
    for index, means in detected_per_cell.items():
        detected[design.splits[index].samples] = means
        if isinstance(study.source, Matched):
            depth[design.splits[index].samples] = study.source.depths[index].mean_sizes
    measured = {"n_cells": samples.n_cells(), "depth": depth, "detected": detected}
    left_out = pd.DataFrame(list(samples.cells_left_out.items()), columns=["reason", "n_cells"])
    hypotheses = [comparison.hypothesis for split in design.splits for comparison in split.comparisons]
    no_joint_test = " ".join(omissions.sentences(NO_JOINT_TEST))
    return {
        "samples": samples.table().assign(**measured, used=omissions.reasons == "", reason=omissions.reasons),
        "skipped": pd.DataFrame(omissions.skipped, columns=["split", "group", "reason"]),
        "cells_left_out": left_out.astype({"n_cells": int}),
        "design": StoredDesign(design.variables, samples.defining, hypotheses, no_joint_test),
    }
