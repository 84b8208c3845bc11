"""The PI of each pair of samples, for a few genes of a stored result."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._compare import Status
from ..._design import Comparison, Label, Split
from ..._store import read_result
from ..._utils.messages import listing
from .._study import Study
from ..run import measure, request_for
from ._gene_names import GeneNames
from ._metadata import cells_by_sample, sample_covariate, sample_names
from ._reopening import comparison_at, reopened_study


class PairTables(NamedTuple):
    """Some genes' PIs, and the samples that are their rows and columns."""

    genes: list[str]  # as they are shown
    tables: list[pd.DataFrame]
    rows: pd.DataFrame  # with the subject, and the covariate if one was asked for
    columns: pd.DataFrame


def pair_tables(
    adata: AnnData, key: str, genes: list[str], group: Label, split: Label, symbols: str | None, covariate: str | None
) -> PairTables:
    """Compute the tables of several genes in one run."""
    result = read_result(adata, key)
    position, names = result.select_one(group, split), GeneNames.of(adata, key, result, symbols)
    in_result = [names.find(gene) for gene in genes]
    with reopened_study(adata, result, needs_all_genes=False) as study:
        index, comparison = comparison_at(study, result, position)
        in_data = [names.in_data(gene, study.inputs.genes) for gene in in_result]
        plain = replace(request_for(comparison, study.settings), metric="pi", sided=True)
        plain.check_pairs()
        rows, columns = _sides(study, study.design.splits[index], comparison, covariate)
        wanted = np.isin(np.arange(len(study.inputs.genes)), in_data)
        unfiltered = replace(study, settings=replace(study.settings, min_pct=0))
        ((_, summary, pairs),) = measure(unfiltered, [(index, comparison)], [plain.pairs], wanted)
    broken = [gene for gene, at in zip(genes, in_data, strict=True) if summary.status[at] == Status.not_finite]
    if broken:
        raise ValueError(f"{listing(broken)} holds NaN or infinity, so it has no PI.")
    computed = np.flatnonzero(summary.status == Status.tested).tolist()
    centred = {at: pairs.differences[..., k] for k, at in enumerate(computed)}
    # A constant gene was not computed: all its pairs are tied.
    tables = [pd.DataFrame(centred.get(gene, 0.0) + 0.5, rows.index, columns.index).clip(0, 1) for gene in in_data]
    return PairTables(list(names.shown[in_result]), tables, rows, columns)


def _sides(
    study: Study, split: Split, comparison: Comparison, covariate: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    samples = study.design.samples_of(split, comparison).table
    table = pd.DataFrame({study.settings.sample_key: samples["subject"]})
    if covariate is not None and covariate not in table:
        table[covariate] = sample_covariate(study, covariate, cells_by_sample(study, split, comparison.sample_of))
    sides = slice(comparison.n_cases), slice(comparison.n_cases, None)
    rows, columns = (table[side].set_axis(sample_names(samples[side])) for side in sides)
    return rows.rename_axis(comparison.group), columns.rename_axis(comparison.reference or None)
