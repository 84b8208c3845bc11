"""Pack each comparison's numbers into a block of bytes, within the size of the report. assets/data.js unpacks it."""

from __future__ import annotations

import base64
import json
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data import Estimates, SplitLevels, each_levels, minus_log10, sets_of_test
from .._drawing import palette

_ROW_BYTES = 33  # of a gene in `_table_arrays`
_DESCRIPTION_BYTES, _SAMPLE_BYTES = 700, 16  # of JSON, apart from names
_TABLE_SHARE = 0.95  # of the space, at most. The rest keeps the subjects of the leading genes.
_MOST_SETS = 10
_FLOATS = {"effect": "estimate", "low": "low", "high": "high", "logP": "log_p"}
_FLOATS |= {"logAdjusted": "log_adjusted", "mean": "mean_expression"}
_FINDINGS = {"Not significant": 0, "Higher": 1, "Lower": 2, "Differs": 3}
_STEPS = 65534  # between a gene's lowest and highest level


@dataclass
class Packed:
    """The data of the page, and what they lack."""

    descriptions: list[dict[str, Any]] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)  # in base64
    left_out: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # what is left out for another reason than size


def pack_comparisons(estimates: Estimates, spare_bytes: int) -> Packed:
    """The table of all genes comes first. The space that remains goes to the subjects of the leading genes."""
    chosen, result, tests, packed = estimates.chosen, estimates.chosen.result, estimates.chosen.tests, Packed()
    ranked = [chosen.ranked(position) for position in tests.index]
    n_tested = np.array([len(genes) for genes in ranked])
    n_samples = (tests["n_group"] + tests["n_reference"]).to_numpy()
    packed.descriptions = [_describe(estimates, position) for position in tests.index]
    longest_name = max(len(json.dumps(name)) for name in result.samples["subject"]) * 2  # Markup is escaped.
    spare_bytes -= len(json.dumps(packed.descriptions)) + _DESCRIPTION_BYTES * len(tests)
    spare_bytes -= int(n_samples.sum()) * (_SAMPLE_BYTES + longest_name)
    space = max(spare_bytes, 0) * 3 // 4  # Base64 writes three bytes as four letters.

    is_whole = n_tested.sum() * _ROW_BYTES + result.table.status.size <= _TABLE_SHARE * space
    n_rows = n_tested if is_whole else _shared_out(n_tested, np.full(len(tests), _ROW_BYTES), _TABLE_SHARE * space)
    space -= int(n_rows.sum()) * _ROW_BYTES + (result.table.status.size if is_whole else 0)
    n_leading = _shared_out(n_rows, 8 + 2 * n_samples, space)
    if not is_whole:
        packed.left_out.append(
            f"To keep this file small, it holds only the {n_rows.max():,} tested genes with the smallest p-values in "
            "each comparison. That applies to the volcanoes, the table and its download, but not to the summary."
        )
    if np.any(n_leading < n_rows):
        packed.left_out.append(
            f"To keep this file small, the subjects are shown only for the {n_leading.max():,} genes with the smallest "
            "p-values in each comparison."
        )

    arrays = []
    for position, genes in enumerate(ranked):
        arrays.append(_table_arrays(estimates.table(position, genes[: n_rows[position]])))
        if is_whole:
            arrays[-1]["status"] = result.table.status[position].astype("u1")
    try:
        by = chosen.grouping
        colours = palette(chosen.adata, by.categories, by.groups)
        for position, levels in enumerate(each_levels(chosen, list(chosen.positions[:, None]))):
            if len(levels.samples):
                arrays[position] |= _level_arrays(levels, ranked[position][: n_leading[position]])
                packed.descriptions[position]["samples"] = _samples(levels, by.quantity, colours)
    except ValueError as error:
        packed.problems.append(f"The report cannot show the subjects of a gene. {error}")
    packed.left_out += packed.problems
    for description, named_arrays in zip(packed.descriptions, arrays, strict=True):
        # The widest types go first, so that each array starts at a multiple of its own width.
        ordered = sorted(named_arrays.items(), key=lambda item: -item[1].itemsize)
        description["arrays"] = [[name, array.dtype.str[1:], array.size] for name, array in ordered]
        packed.blocks.append(base64.b64encode(b"".join(array.tobytes() for _, array in ordered)).decode())
    return packed


def _shared_out(wanted: np.ndarray, bytes_each: np.ndarray, space: float) -> np.ndarray:
    """Cap every comparison's number of genes at the largest that lets all of them fit."""
    caps = range(1, int(wanted.max()) + 1)
    return np.minimum(wanted, bisect_right(caps, space, key=lambda cap: np.minimum(wanted, cap) @ bytes_each))


def _describe(estimates: Estimates, position: int) -> dict[str, Any]:
    result, test = estimates.chosen.result, estimates.chosen.tests.loc[position]
    description: dict[str, Any] = {
        **{name: str(test[name]) for name in ("split", "group", "reference", "comparison")},
        "axis": estimates.axis_name(position),
        "short": estimates.short_name,
        "null": estimates.rule.null,
        "unsigned": bool(test["is_unsigned"]),
        "hasSides": bool(test["has_sides"]),
        "samples": None,
        "sets": [],
    }
    if "rank_gene_sets" in result.extras:
        sets = sets_of_test(result, position).head(_MOST_SETS)
        description["sets"] = sets[["source", "n_genes", "direction", "pvals_adj", "leading_genes"]].values.tolist()
    return description


def _table_arrays(genes: pd.DataFrame) -> dict[str, np.ndarray]:
    # Logarithms keep p-values that are too small for single precision.
    genes = genes.assign(log_adjusted=minus_log10(genes["pvals_adj"]))
    with np.errstate(over="ignore", under="ignore"):
        arrays = {name: genes[column].to_numpy("<f4") for name, column in _FLOATS.items()}
    for name, column in (("inGroup", "pct_nz_group"), ("inReference", "pct_nz_reference")):
        arrays[name] = (genes[column] * 10_000).round().fillna(65535).to_numpy("<u2")
    # The calls are sent too, since rounding must not move a gene across the cutoff.
    return arrays | {"gene": genes.index.to_numpy("<u4"), "finding": genes["call"].map(_FINDINGS).to_numpy("u1")}


def _level_arrays(levels: SplitLevels, genes: np.ndarray) -> dict[str, np.ndarray]:
    values = np.nan_to_num(levels.values[:, genes].T)  # genes × samples
    lowest, span = values.min(axis=1), np.ptp(values, axis=1)
    steps = np.rint((values - lowest[:, None]) / np.where(span > 0, span, 1)[:, None] * _STEPS)
    return {"lowest": lowest.astype("<f4"), "step": (span / _STEPS).astype("<f4"), "levels": steps.astype("<u2")}


def _samples(levels: SplitLevels, quantity: str | None, colours: dict[str, str]) -> dict[str, Any]:
    samples = levels.samples
    codes, groups = pd.factorize(samples["group"])
    return {
        "subject": [str(name) for name in samples["subject"]],
        "cells": [round(cells) for cells in samples["n_cells"]],
        "group": codes.tolist(),
        "groups": list(groups),
        "colours": [colours[group] for group in groups],
        "quantityName": quantity,
        "quantity": None if quantity is None else [float(f"{value:.6g}") for value in samples["quantity"]],
        "unit": levels.unit,
        "fromZero": levels.half_count is not None,
    }
