"""The PI of each pair of samples in one comparison, beside a covariate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._design import Label
from ..._pipeline import pair_tables
from ..._store import read_result
from ._samples import covariate_values
from ._selection import Genes, gene_list, within


@dataclass(frozen=True)
class Pairs:
    """Cases against controls, or after a formula all samples against all."""

    titles: list[str]  # of the genes
    pi: np.ndarray  # genes × rows × columns
    rows: pd.DataFrame  # indexed by the samples' names, with `subject`, and `covariate` if there is one
    columns: pd.DataFrame
    sides: tuple[str, str] | None  # the names of the rows and columns, unless they are the same samples
    covariate: str | None

    @classmethod
    def of(
        cls,
        adata: AnnData,
        key: str,
        gene: Genes,
        group: Label,
        split: Label,
        gene_symbols: str | None,
        covariate: str | None,
    ) -> Pairs:
        """Compute the pairs of one test. After a formula, the covariate is by default the tested variable."""
        result = read_result(adata, key)
        position = result.select_one(group, split)
        test, has_sides = result.table.tests.iloc[position], result.design.hypotheses[position].has_sides
        if covariate is None and not has_sides:
            covariate = result.main_variable
        genes, tables, rows, columns = pair_tables(adata, key, gene_list(gene), group, split, gene_symbols, covariate)
        both = pd.concat([rows, columns])
        samples = both[result.settings.sample_key].to_frame("subject")
        if covariate is not None:
            samples["covariate"] = covariate_values(both[covariate]).array
        titles = [within(name, test["split"]) for name in genes]
        sides = (test["group"], test["reference"]) if has_sides else None
        return cls(titles, np.array(tables), samples.iloc[: len(rows)], samples.iloc[len(rows) :], sides, covariate)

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
