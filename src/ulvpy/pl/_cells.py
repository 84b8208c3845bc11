"""Read a few genes' values in the cells that were tested."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._pipeline import GeneNames, Study, cells_by_sample, comparison_at, reopened_study, sample_covariate
from .._store import Result
from ._samples import arranged


@dataclass(frozen=True)
class Expression:
    """One gene in one split."""

    gene: str
    split: str
    unit: str
    samples: pd.DataFrame  # in drawing order, with subject, group, colour, tick, and the covariate if one was asked for
    values: list[np.ndarray]  # of each sample's cells


def read_expression(
    adata: AnnData,
    result: Result,
    names: GeneNames,
    genes: Sequence[str],
    chosen: np.ndarray,
    covariate: str | None = None,
) -> list[Expression]:
    """Read each gene in each split of the chosen tests."""
    in_result = [names.find(gene) for gene in genes]
    with reopened_study(adata, result, needs_all_genes=False) as study:
        splits = {}
        for split, tests in result.table.tests.iloc[chosen].groupby("split", sort=False):
            samples, cells = _samples(study, result, list(tests.index))
            if covariate is not None:
                samples["covariate"] = sample_covariate(study, covariate, cells)
            splits[str(split)] = arranged(adata, result, samples), cells
        columns = [_read_gene(study, names.in_data(gene, study.inputs.genes)) for gene in in_result]
        unit = f"Expression ({result.values})" if result.depth_matched else "Expression"
        if result.depth_matched and result.values == "counts":
            # Raw counts would show the differences in depth that the test took out.
            scale = _to_median_depth(study)
            columns, unit = [np.log1p(column.clip(min=0) * scale) for column in columns], "log1p of normalised counts"

    found = []
    for gene, column in zip(names.shown[in_result], columns, strict=True):
        for split, (samples, cells) in splits.items():
            values = [column[cells[sample]] for sample in samples.index]
            if not np.isfinite(np.concatenate(values)).all():
                raise ValueError(f"{gene!r} holds NaN or infinity, so it cannot be drawn.")
            found.append(Expression(gene, split, unit, samples.reset_index(drop=True), values))
    return found


def _read_gene(study: Study, position: int) -> np.ndarray:
    return study.inputs.matrix.read(1, position, position + 1).to_sparse().toarray()[0].astype(float)


def _samples(study: Study, result: Result, positions: list[int]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The samples of some tests of one split, and the cells of each. One test against the rest pools that rest."""
    indices, comparisons = zip(*(comparison_at(study, result, position) for position in positions), strict=True)
    split, first = study.design.splits[indices[0]], comparisons[0]
    used = np.any([comparison.sample_of >= 0 for comparison in comparisons], axis=0)
    groups = study.design.labels[split.samples]
    if len(comparisons) == 1 and first.n_cases is not None:
        groups = np.where(first.sample_of < first.n_cases, first.group, first.reference)
    subjects = np.asarray(study.design.samples.subject, object)[split.samples]
    sample_of = np.full(len(used), -1)
    sample_of[used], distinct = pd.MultiIndex.from_arrays([subjects[used], groups[used]]).factorize()
    return pd.DataFrame(list(distinct), columns=["subject", "group"]), cells_by_sample(study, split, sample_of)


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
