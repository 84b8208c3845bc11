"""What is read from the cells again: a few genes' values, the PIs of pairs of samples, and a covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._design import Label, as_labels, is_numeric
from ..._pipeline import Study, cells_by_sample, comparison_at, pair_tables, reopened_study, sample_covariate
from ..._store import Result, read_result
from ..._utils.messages import listing, warn
from ._selection import Genes, Selection, name_list, within


@dataclass(frozen=True)
class Expression:
    """One gene in one split."""

    title: str
    unit: str
    samples: pd.DataFrame  # as `Grouping.arranged` gives them, with their `mean`, and the `covariate` if there is one
    values: list[np.ndarray]  # of each sample's cells


def read_expression(chosen: Selection, gene: Genes, covariate: str | None = None) -> list[Expression]:
    """Read each gene in each split of the chosen tests."""
    result, genes, by = chosen.result, chosen.find(gene), chosen.grouping
    with reopened_study(chosen.adata, result, needs_all_genes=False) as study:
        splits = {}
        for split, tests in chosen.tests.groupby("split", sort=False):
            samples, variables, cells = _samples(study, result, list(tests.index))
            if covariate is not None:
                samples = samples.assign(covariate=_covariate_values(sample_covariate(study, covariate, cells)).array)
            splits[str(split)] = by.arranged(samples, variables), cells
        in_data = [chosen.names.in_data(position, study.inputs.genes) for position in genes]
        columns = [study.inputs.matrix.read(1, at, at + 1).to_sparse().toarray()[0].astype(float) for at in in_data]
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


@dataclass(frozen=True)
class Pairs:
    """Cases against controls, or after a formula all samples against all."""

    titles: list[str]  # of the genes
    pi: np.ndarray  # genes × rows × columns
    rows: pd.DataFrame  # indexed by the samples' names, with `subject`, and `covariate` if there is one
    columns: pd.DataFrame
    sides: tuple[str, str] | None  # the names of the rows and columns, unless they are the same samples
    covariate: str | None

    def by_covariate(self) -> Pairs:
        """Sort both sides by the covariate, if there is one, with missing values last."""
        if self.covariate is None:
            return self
        down, across = (side["covariate"].array.argsort(kind="stable") for side in (self.rows, self.columns))
        pi = self.pi[:, down][:, :, across]
        return replace(self, pi=pi, rows=self.rows.iloc[down], columns=self.columns.iloc[across])

    @property
    def is_paired(self) -> np.ndarray:
        """Where a row and a column are two samples of one subject."""
        is_same = self.rows["subject"].to_numpy()[:, None] == self.columns["subject"].to_numpy()
        return is_same if self.sides else is_same & ~np.eye(len(is_same), dtype=bool)

    def distinct(self) -> tuple[np.ndarray, ...]:
        """The row and column of each pair whose covariate is known. One that the table holds twice is taken once."""
        ranks = pd.concat([self.rows, self.columns])["covariate"].rank(method="dense").to_numpy(float)
        gaps = ranks[: len(self.rows), None] - ranks[len(self.rows) :]
        return np.nonzero(~np.isnan(gaps) if self.sides else (gaps > 0) | np.tril(gaps == 0, -1))


def read_pairs(
    adata: AnnData, key: str, gene: Genes, group: Label, split: Label, symbols: str | None, covariate: str | None
) -> Pairs:
    """Compute the pairs of one test. After a formula, the covariate is by default the tested variable."""
    result = read_result(adata, key)
    position = result.select_one(group, split)
    test, has_sides = result.table.tests.iloc[position], result.design.hypotheses[position].has_sides
    if covariate is None and not has_sides:
        covariate = result.main_variable
    genes, tables, rows, columns = pair_tables(adata, key, name_list(gene), group, split, symbols, covariate)
    both = pd.concat([rows, columns])
    samples = both[result.settings.sample_key].to_frame("subject")
    if covariate is not None:
        samples["covariate"] = _covariate_values(both[covariate]).array
    titles = [within(name, test["split"]) for name in genes]
    sides = (test["group"], test["reference"]) if has_sides else None
    return Pairs(titles, np.array(tables), samples.iloc[: len(rows)], samples.iloc[len(rows) :], sides, covariate)


def _covariate_values(column: pd.Series) -> pd.Series:
    """Read a covariate as floats or as labels. What is not finite is missing."""
    if column.dtype.kind in "mMc":
        raise TypeError(f"{column.name!r} holds {column.dtype} values. Convert it to numbers or to labels.")
    if not is_numeric(column):
        values = pd.Series(as_labels(column), column.index)
    else:
        values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index).replace([np.inf, -np.inf], np.nan)
    if values.isna().all():
        raise ValueError(f"{column.name!r} is missing for all subjects.")
    return values


def report_missing(covariate: str, samples: pd.DataFrame) -> None:
    """Name the subjects that a plot against a covariate cannot place."""
    subjects = samples["subject"][samples["covariate"].isna()].unique()
    if len(subjects):
        warn([f"Not drawn, since {covariate!r} is missing for them: {listing(subjects)}."])
