"""Read a few genes' values in the cells that were tested."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._messages import listing
from .._rerun import comparison_at, gene_position, reopen
from .._results import Result
from .._study import Study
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
    adata: AnnData, result: Result, genes: Sequence[str], chosen: np.ndarray, covariate: str | None = None
) -> list[Expression]:
    """Read each gene in each split of the chosen tests."""
    with reopen(adata, result) as study:
        positions = [gene_position(study.inputs.genes, gene) for gene in genes]
        splits = {}
        for split, tests in result.table.tests.iloc[chosen].groupby("split", sort=False):
            samples, cells = _samples(study, result, list(tests.index))
            if covariate is not None:
                samples["covariate"] = _per_sample(study.inputs.obs[covariate], samples, cells)
            splits[str(split)] = arranged(adata, result, samples), cells
        values = [study.inputs.matrix.read(1, at, at + 1).to_sparse().toarray()[0].astype(float) for at in positions]
        unit = f"Expression ({result.values})" if result.depth_matched else "Expression"
        if result.depth_matched and result.values == "counts":
            # Raw counts would show the differences in depth that the test took out.
            scale = _to_median_depth(study)
            values, unit = [np.log1p(own * scale) for own in values], "log1p of normalised counts"
    found = [
        Expression(gene, split, unit, samples.reset_index(drop=True), [own[cells[i]] for i in samples.index])
        for gene, own in zip(genes, values, strict=True)
        for split, (samples, cells) in splits.items()
    ]
    if broken := {one.gene: None for one in found if not np.isfinite(np.concatenate(one.values)).all()}:
        raise ValueError(f"{listing(broken)} holds NaN or infinity, so it cannot be drawn.")
    return found


def _samples(study: Study, result: Result, positions: list[int]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The samples of some tests of one split, and the cells of each. One test against the rest pools that rest."""
    design, found = study.design, [comparison_at(study, result, position) for position in positions]
    analysis, first = found[0]
    used = np.any([comparison.sample_of >= 0 for _, comparison in found], axis=0)
    groups = design.labels[analysis.samples]
    if len(found) == 1 and first.n_cases is not None:
        groups = np.where(first.sample_of < first.n_cases, first.group, first.reference)
    members = analysis.samples[used]
    labels = pd.MultiIndex.from_arrays([np.asarray(design.samples.subject, object)[members], groups[used]])
    codes, distinct = labels.factorize()
    renumbered = np.full(len(design.samples) + 1, -1)
    renumbered[members] = codes
    cells = pd.DataFrame({"sample": renumbered[design.samples.of_cell]}).groupby("sample").indices
    return pd.DataFrame(list(distinct), columns=["subject", "group"]), [cells[i] for i in range(len(distinct))]


def _per_sample(column: pd.Series, samples: pd.DataFrame, cells: list[np.ndarray]) -> pd.Series:
    codes = pd.factorize(column)[0]
    if any(varying := [np.ptp(codes[own]) > 0 for own in cells]):
        raise ValueError(
            f"{column.name!r} varies within the samples of {listing(samples['subject'][varying].unique())}."
        )
    return column.iloc[[own[0] for own in cells]].reset_index(drop=True)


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
