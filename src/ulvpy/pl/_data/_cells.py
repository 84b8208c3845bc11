"""Read a few genes' values in the cells that were tested."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._pipeline import Study, cells_by_sample, comparison_at, reopened_study, sample_covariate
from ..._store import Result
from ._samples import Grouping, covariate_values
from ._selection import Genes, Selection, within


@dataclass(frozen=True)
class Expression:
    """One gene in one split."""

    title: str
    unit: str
    samples: pd.DataFrame  # as `Grouping.arranged` gives them, with their `mean`, and the `covariate` if there is one
    values: list[np.ndarray]  # of each sample's cells


def read_expression(chosen: Selection, gene: Genes, covariate: str | None = None) -> list[Expression]:
    """Read each gene in each split of the chosen tests."""
    result, genes, by = chosen.result, chosen.find(gene), Grouping.of(chosen.result)
    with reopened_study(chosen.adata, result, needs_all_genes=False) as study:
        splits = {}
        for split, tests in chosen.tests.groupby("split", sort=False):
            samples, variables, cells = _samples(study, result, list(tests.index))
            if covariate is not None:
                samples = samples.assign(covariate=covariate_values(sample_covariate(study, covariate, cells)).array)
            splits[str(split)] = by.arranged(samples, variables), cells
        columns = [_read_gene(study, chosen.names.in_data(position, study.inputs.genes)) for position in genes]
        unit = f"Expression ({result.values})" if result.depth_matched else "Expression"
        if result.depth_matched and result.values == "counts":
            # Raw counts would show the differences in depth that the test took out.
            scale = _to_median_depth(study)
            columns, unit = [np.log1p(column.clip(min=0) * scale) for column in columns], "log1p of normalised counts"

    found = []
    for name, column in zip(chosen.names.shown[genes], columns, strict=True):
        for split, (samples, cells) in splits.items():
            values = [column[cells[sample]] for sample in samples.index]
            if not np.isfinite(np.concatenate(values)).all():
                raise ValueError(f"{name!r} holds NaN or infinity, so it cannot be drawn.")
            with_means = samples.assign(mean=[cell_values.mean() for cell_values in values]).reset_index(drop=True)
            found.append(Expression(within(name, split), unit, with_means, values))
    return found


def _read_gene(study: Study, position: int) -> np.ndarray:
    return study.inputs.matrix.read(1, position, position + 1).to_sparse().toarray()[0].astype(float)


def _samples(study: Study, result: Result, positions: list[int]) -> tuple[pd.DataFrame, pd.DataFrame, list[np.ndarray]]:
    """The samples of some tests of one split, with their variables and cells. One test pools as its model does."""
    indices, comparisons = zip(*(comparison_at(study, result, position) for position in positions), strict=True)
    split, design = study.design.splits[indices[0]], study.design
    if len(comparisons) == 1:
        own = design.samples_of(split, comparisons[0])
        return own.table, own.variables, cells_by_sample(study, split, comparisons[0].sample_of)
    used = np.any([comparison.sample_of >= 0 for comparison in comparisons], axis=0)
    members, cells = split.samples[used], cells_by_sample(study, split, np.where(used, np.cumsum(used) - 1, -1))
    return design.samples.table().iloc[members], design.variables.iloc[members], cells


def _to_median_depth(study: Study) -> np.ndarray:
    """Each cell's factor, as in scanpy's normalize_total."""
    matrix, used = study.inputs.matrix, study.design.samples.of_cell >= 0
    sizes = study.inputs.sizes(study.settings.size_factor_key, np.zeros_like(used))
    if sizes is None:
        sums = []
        for block in matrix.blocks(0, matrix.ranges(0), study.threads):
            rows = block.to_sparse()
            rows.data[~np.isfinite(rows.data)] = 0
            sums.append(rows @ np.ones(rows.shape[1]))
        sizes = np.concatenate(sums)
    used &= sizes > 0
    return np.divide(np.median(sizes[used]), sizes, out=np.zeros(len(sizes)), where=used)
