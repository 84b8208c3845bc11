"""Describe the comparisons and samples of a study, as its result stores them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._compare import Matched
from ..._design import Comparison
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
    }


def describe_design(study: Study, detected_per_cell: Mapping[int, np.ndarray]) -> dict[str, Any]:
    """The fields of a result that say who was compared. `detected_per_cell` has the samples of each split."""
    design = study.design
    left_out = pd.DataFrame(list(design.samples.cells_left_out.items()), columns=["reason", "n_cells"])
    return {
        "samples": _samples(study, detected_per_cell),
        "skipped": pd.DataFrame(design.omissions.skipped, columns=["split", "group", "reason"]),
        "cells_left_out": left_out.astype({"n_cells": int}),
        "variables": [study.main_variable] if study.settings.formula is None else list(design.samples.values),
        "main_variable": study.main_variable,
    }


def _samples(study: Study, detected_per_cell: Mapping[int, np.ndarray]) -> pd.DataFrame:
    design = study.design
    depth, detected = np.full((2, len(design.samples)), np.nan)
    for index, means in detected_per_cell.items():
        members = design.splits[index].samples
        detected[members] = means
        if isinstance(study.source, Matched):
            depth[members] = study.source.depths[index].mean_sizes
    return pd.DataFrame(
        {
            "split": np.asarray(design.samples.split, object),
            "subject": np.asarray(design.samples.subject, object),
            "group": design.labels,
            "n_cells": design.samples.n_cells(),
            "depth": depth,
            "detected": detected,
            "used": design.omissions.reasons == "",
            "reason": design.omissions.reasons,
        }
    )
