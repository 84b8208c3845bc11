"""Pack each comparison's numbers into a block of bytes, within the size of the report. assets/data.js unpacks it."""

from __future__ import annotations

import base64
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._store import Result
from .._estimates import axis_name, interval, is_unsigned, null_of, short_name
from .._gene_sets import sets_of_test
from .._genes import by_significance
from .._levels import SplitLevels, each_levels
from .._samples import grouping

_ROW_BYTES = 33  # of a gene in `_table_arrays`
_DESCRIPTION_BYTES, _SAMPLE_BYTES = 700, 16  # of JSON, apart from names
_TABLE_SHARE = 0.95  # of the space, at most. The rest keeps the subjects of the leading genes.
_MOST_SETS = 10
_STEPS = 65534  # between a gene's lowest and highest level


@dataclass
class Packed:
    """The data of the page, and what they lack."""

    descriptions: list[dict[str, Any]] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)  # in base64
    left_out: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # what is left out for another reason than size


def pack_comparisons(adata: AnnData, result: Result, column: str, pval_cutoff: float, spare_bytes: int) -> Packed:
    """The table of all genes comes first. The space that remains goes to the subjects of the leading genes."""
    tests, packed = result.table.tests, Packed()
    ranked = [by_significance(result, position) for position in range(len(tests))]
    n_tested = np.array([len(genes) for genes in ranked])
    n_samples = (tests["n_group"] + tests["n_reference"]).to_numpy()
    packed.descriptions = [_describe(result, position, column, pval_cutoff) for position in range(len(tests))]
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
    bounds = interval(result, column)
    for position, genes in enumerate(ranked):
        arrays.append(_table_arrays(result, position, genes[: n_rows[position]], column, bounds, pval_cutoff))
        if is_whole:
            arrays[-1]["status"] = result.table.status[position].astype("u1")
    try:
        for position, levels in enumerate(each_levels(adata, result, list(np.arange(len(tests))[:, None]))):
            if len(levels.samples):
                arrays[position] |= _level_arrays(levels, ranked[position][: n_leading[position]])
                packed.descriptions[position]["samples"] = _samples(adata, result, levels)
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
    low, high = 0, int(wanted.max())
    while low < high:
        cap = (low + high + 1) // 2
        if np.minimum(wanted, cap) @ bytes_each <= space:
            low = cap
        else:
            high = cap - 1
    return np.minimum(wanted, low)


def _describe(result: Result, position: int, column: str, pval_cutoff: float) -> dict[str, Any]:
    test = result.table.tests.iloc[position]
    description: dict[str, Any] = {
        **{name: str(test[name]) for name in ("split", "group", "reference", "comparison")},
        "axis": axis_name(result, column, position),
        "short": short_name(column),
        "null": null_of(column),
        "unsigned": is_unsigned(result, position),
        "samples": None,
        "sets": [],
    }
    if "rank_gene_sets" in result.extras:
        sets = sets_of_test(result, position).head(_MOST_SETS).astype({"source": str})
        description["sets"] = sets[["source", "n_genes", "direction", "pvals_adj", "leading_genes"]].values.tolist()
    return description


def _table_arrays(
    result: Result, position: int, genes: np.ndarray, column: str, bounds: tuple[np.ndarray, np.ndarray], cutoff: float
) -> dict[str, np.ndarray]:
    def values(name: str) -> np.ndarray:
        if name not in result.table.columns:
            return np.full(len(genes), np.nan)
        return result.table.column(name)[position, genes]

    # Logarithms keep p-values that are too small for single precision.
    log_p, log_adjusted = (-np.log10(np.maximum(values(name), np.finfo(float).tiny)) for name in ("pvals", "pvals_adj"))
    numbers = {
        "effect": values(column),
        "low": bounds[0][position, genes],
        "high": bounds[1][position, genes],
        "logP": log_p,
        "logAdjusted": log_adjusted,
        "mean": values("mean_expression"),
    }
    with np.errstate(over="ignore", under="ignore"):
        arrays = {name: array.astype("<f4") for name, array in numbers.items()}
    for name, source in (("inGroup", "pct_nz_group"), ("inReference", "pct_nz_reference")):
        arrays[name] = np.nan_to_num(np.rint(values(source) * 10_000), nan=65535).astype("<u2")
    # The findings are decided here, since rounding must not move a gene across the cutoff.
    direction = 3 if is_unsigned(result, position) else np.where(values("scores") > 0, 1, 2)
    finding = np.where(values("pvals_adj") < cutoff, direction, 0)
    return arrays | {"gene": genes.astype("<u4"), "finding": finding.astype("u1")}


def _level_arrays(levels: SplitLevels, genes: np.ndarray) -> dict[str, np.ndarray]:
    values = np.nan_to_num(levels.values[:, genes].T)  # genes × samples
    lowest, span = values.min(axis=1), np.ptp(values, axis=1)
    steps = np.rint((values - lowest[:, None]) / np.where(span > 0, span, 1)[:, None] * _STEPS)
    return {"lowest": lowest.astype("<f4"), "step": (span / _STEPS).astype("<f4"), "levels": steps.astype("<u2")}


def _samples(adata: AnnData, result: Result, levels: SplitLevels) -> dict[str, Any]:
    samples, quantity = levels.samples, grouping(adata, result).quantity
    codes, groups = pd.factorize(samples["group"])
    return {
        "subject": [str(name) for name in samples["subject"]],
        "cells": [round(cells) for cells in samples["n_cells"]],
        "group": codes.tolist(),
        "groups": list(groups),
        "colours": list(samples["colour"][~samples["group"].duplicated()]),
        "quantityName": quantity,
        "quantity": None if quantity is None else [float(f"{value:.6g}") for value in samples["quantity"]],
        "unit": levels.unit,
        "fromZero": levels.half_count is not None,
    }
