"""The comparisons and genes of a stored result that a plot was asked for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._design import Labels
from ..._pipeline import GeneNames, summarise
from ..._store import Result, read_result
from ..._utils.checks import check_cutoff, check_whole
from ..._utils.messages import counted, listing
from ._samples import Grouping

Genes = str | Iterable[str]
GeneChoice = int | Genes  # that many of the top genes, or these

NOTHING_TESTED = "No gene was tested. The `status` column of ulvpy.get.rank_genes_ulv_df says why."


@dataclass(frozen=True)
class Selection:
    """Some tests of a result. A test is known by its position in the result, and so is a gene."""

    adata: AnnData
    key: str
    result: Result
    positions: np.ndarray
    names: GeneNames
    pval_cutoff: float  # for a finding
    is_refitted: bool = False  # Its fold changes are not the stored ones.

    @classmethod
    def of(
        cls, adata: AnnData, key: str, group: Labels, split: Labels, symbols: str | None = None, cutoff: float = 0.1
    ) -> Selection:
        check_cutoff(cutoff)
        result = read_result(adata, key)
        return cls(adata, key, result, result.select(group, split), GeneNames.of(adata, key, result, symbols), cutoff)

    @cached_property
    def grouping(self) -> Grouping:
        return Grouping(self.result)

    @property
    def adjusted_name(self) -> str:
        """What `pvals_adj` holds."""
        return "adjusted p" if self.result.settings.corr_method == "bonferroni" else "FDR"

    @property
    def cutoff_name(self) -> str:
        return f"{self.adjusted_name} < {self.pval_cutoff:g}"

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each test, indexed by its position. A test of several columns at once `is_unsigned`."""
        tests = self.result.table.tests.iloc[self.positions].set_axis(self.positions)
        hypotheses = [self.result.design.hypotheses[position] for position in self.positions]
        for name in ("has_sides", "versus_rest", "is_slope", "is_plain_slope"):
            tests[name] = [getattr(hypothesis, name) for hypothesis in hypotheses]
        tests["title"] = list(map(within, tests["comparison"], tests["split"]))
        return tests.assign(is_unsigned=tests["df_num"] > 1)

    def test_names(self) -> tuple[str, list[str]]:
        """What the tests have in common, for a title, and what tells each from the others."""
        splits, comparisons = list(self.tests["split"]), list(self.tests["comparison"])
        if len(set(splits)) == 1:
            return splits[0], comparisons
        if len(set(comparisons)) == 1:
            return comparisons[0], splits
        return "", [f"{split}: {comparison}" for split, comparison in zip(splits, comparisons, strict=True)]

    def summary(self) -> pd.DataFrame:
        """The rows of `get.summary`. `who` says how many subjects were compared, and whether they are paired."""
        table = summarise(self.result, self.pval_cutoff).iloc[self.positions]
        return table.assign(who=list(map(_who_was_compared, table.to_dict("records"), self.tests["has_sides"])))

    def ranked(self, position: int) -> np.ndarray:
        """The tested genes of one test, in the order of its table."""
        pvals = self.result.table.column("pvals")[position]
        order = np.lexsort((-np.abs(self.result.table.column("scores")[position]), pvals))
        return order[~np.isnan(pvals[order])]

    def leading_genes(self, genes: GeneChoice) -> np.ndarray:
        """The genes that were named, or that many from each test in turn, with the higher ones first."""
        choice, best_rank = number_or_names(genes, "genes"), np.full(len(self.result.genes), np.inf)
        for turn, position in enumerate(self.positions):
            ranked = self.ranked(position)
            best_rank[ranked] = np.minimum(best_rank[ranked], np.arange(len(ranked)) + turn / len(self.positions))
        found = chosen_genes(choice, self.names, np.argsort(best_rank, kind="stable")[: np.isfinite(best_rank).sum()])
        if not len(found):
            raise ValueError("There is no gene to draw: none was asked for, or none was tested.")
        self.require_tested(found)
        if isinstance(choice, list):
            return found
        mean_scores = np.nanmean(self.result.table.column("scores")[np.ix_(self.positions, found)], axis=0)
        return found[np.argsort(-mean_scores, kind="stable")]

    def find(self, gene: Genes) -> list[int]:
        """The positions of one gene or several."""
        return [self.names.find(name) for name in name_list(gene)]

    def require_tested(self, genes: list[int] | np.ndarray) -> None:
        """Refuse genes of which none has anything to show."""
        table = self.result.table
        if not table.has_status("tested")[self.positions][:, genes].any():
            reasons = dict.fromkeys(status_names(self.result)[table.status[self.positions[0], genes]])
            raise ValueError(
                f"There is no result for {listing(self.names.shown[genes])}, whose status is {listing(reasons)}. "
                "ulvpy.pl.subject_boxplot draws the cells of any gene."
            )


def status_names(result: Result) -> pd.Index:
    """Each status in words."""
    return pd.Index([status.replace("_", " ") for status in result.table.statuses], object)


def within(name: str, split: str) -> str:
    """Put a title below its split, if there is one."""
    return "\n".join(filter(None, (split, name)))


def name_list(names: Genes, noun: str = "gene") -> list[str]:
    """Take one name or several."""
    found = list(names) if pd.api.types.is_list_like(names) else [names]
    if not found:
        raise ValueError(f"Name at least one {noun}.")
    return found  # type: ignore[return-value]


def number_or_names(choice: GeneChoice, argument: str, noun: str = "gene", fewest: int = 0) -> int | list[str]:
    """Take a number, or names. An iterator is read here, as it would serve only the first panel."""
    if isinstance(choice, Integral | float):
        check_whole(argument, choice, fewest)
        return int(choice)
    return name_list(choice, noun)  # type: ignore[arg-type]


def chosen_genes(choice: int | list[str], names: GeneNames, ranked: np.ndarray) -> np.ndarray:
    """The positions of the genes that were named, or of that many from the top."""
    return ranked[:choice] if isinstance(choice, int) else np.array([names.find(gene) for gene in choice])


def _who_was_compared(row: dict, has_sides: bool) -> str:
    if not has_sides:
        subjects = counted(row["n_subjects"], "subject")
        return f"{counted(row['n_group'], 'sample')} of {subjects}" if row["n_paired"] else f"{subjects}, unpaired"
    pairing = f"{row['n_paired']} paired" if row["n_paired"] else "unpaired"
    return f"{row['n_group']} vs {counted(row['n_reference'], 'subject')}, {pairing}"
