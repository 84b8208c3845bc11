"""Each gene's change with its interval and its call: the one table behind every plot of genes, and the report."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from ..._utils.messages import listing, warn
from ._columns import FOLD_COLUMNS, Rule, check_column, with_default_column
from ._selection import NOTHING_TESTED, GeneChoice, Selection, chosen_genes, number_or_names, status_names

_COPIED = ("pvals", "pvals_adj", "scores", "mean_expression", "pct_nz_group", "pct_nz_reference")
_NAMES = {
    "pi": "Probabilistic index",
    "logfoldchanges": "log₂ fold change",
    "lfc_shrunk": "Shrunken log₂ fold change",
    "shift": "Shift in the values",
}
_REFITTED = (
    "These fold changes were fitted again, and differ from the ratios of means in the table of this result, which is "
    "from ulvpy 0.1.0. The p-values are the stored ones."
)


class Estimates:
    """The column of some tests that shows the genes' changes, and the rule that calls them."""

    def __init__(
        self, chosen: Selection, column: str | None = None, min_effect: float | None = 0, argument: str = "x"
    ) -> None:
        """Check a column that the user gave as `argument`. None takes the fold change, or else what was tested."""
        if column is None:
            chosen, column = with_default_column(chosen)
        else:
            check_column(chosen.result, column, argument)
        self.chosen, self.rule = chosen, Rule(column, chosen.pval_cutoff, min_effect)
        self.short_name = "log₂FC" if column in FOLD_COLUMNS else column.replace("pi", "PI")  # for little space
        self.abundance_name = "Mean counts per 10,000" if chosen.result.depth_matched else "Mean value"
        self.note = _REFITTED if chosen.is_refitted and column in FOLD_COLUMNS else ""  # A reader must be told it.

    def table(self, position: int, genes: list[int] | np.ndarray) -> pd.DataFrame:
        """A row for each of these genes in one test, indexed by the gene's position. What the result lacks is NaN.

        A gene `is_finding` by its adjusted p-value alone. If it meets the rule, `call` is its tested direction.
        """
        result, rule = self.chosen.result, self.rule

        def values(name: str | None) -> np.ndarray:
            is_stored = name in result.table.columns
            return result.table.column(str(name))[position, genes] if is_stored else np.full(len(genes), np.nan)

        estimate, low, high = values(rule.column), values("lfc_ci_low"), values("lfc_ci_high")
        if rule.column != "logfoldchanges":
            errors = {"effect": "se", "shift": "shift_se", "pi": "se" if result.settings.metric == "pi" else None}
            margin = special.stdtrit(values("df"), 0.975) * values(errors.get(rule.column))
            low, high = estimate - margin, estimate + margin
        if rule.column == "pi":
            low, high = low.clip(0, 1), high.clip(0, 1)
        columns = {name: values(name) for name in _COPIED}
        columns |= {
            "name": self.chosen.names.shown[genes],
            "estimate": estimate,
            "low": low,
            "high": high,
            "log_p": minus_log10(columns["pvals"]),
            "is_finding": columns["pvals_adj"] < rule.pval_cutoff,
            "call": self._calls(position, estimate, columns["scores"], columns["pvals_adj"]),
            "status": status_names(result)[result.table.status[position, genes]],
        }
        return pd.DataFrame(columns, pd.Index(genes, int))

    def _calls(self, position: int, estimate: np.ndarray, scores: np.ndarray, pvals_adj: np.ndarray) -> pd.Categorical:
        is_called = self.rule.calls(estimate, pvals_adj)
        calls = {"Lower": is_called & ~(scores > 0), "Higher": is_called}
        if self.chosen.tests["is_unsigned"][position]:
            calls = {"Differs": is_called}
        if self.rule.min_effect:
            calls[f"{self.chosen.cutoff_name} only"] = pvals_adj < self.rule.pval_cutoff
        calls["Not significant"] = ~np.isnan(pvals_adj)
        return pd.Categorical.from_codes(np.select(list(calls.values()), range(len(calls)), -1), list(calls))

    def clouds(self, labels: GeneChoice, x: str, y: str) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
        """Each test's genes and those to name, with two columns as `x` and `y`. It warns of any with no estimate."""
        if not self.chosen.result.table.has_status("tested").any():
            raise ValueError(NOTHING_TESTED)
        choice, names, found, notes = number_or_names(labels, "labels"), self.chosen.names, [], []
        for position in self.chosen.positions:
            genes = self.table(position, self.chosen.ranked(position))
            drawn = genes.assign(x=genes[x], y=genes[y]).dropna(subset="estimate")
            wanted = chosen_genes(choice, names, drawn.index.to_numpy())
            found.append((drawn.sort_index(), drawn.loc[wanted[np.isin(wanted, drawn.index)]]))
            lost = np.setdiff1d(np.union1d(genes.index, wanted), drawn.index)
            if len(lost):
                where = self.chosen.result.labels()[position]
                notes.append(f"Not drawn in {where!r}, for lack of {self.rule.column!r}: {listing(names.shown[lost])}.")
        warn(notes)
        return found

    def axis_name(self, position: int) -> str:
        """Name the column, with its unit in one of the tests."""
        metric = self.chosen.result.settings.metric.replace("_", " ").replace("pi", "PI")
        name, test = _NAMES.get(self.rule.column, f"Effect ({metric})"), self.chosen.tests.loc[position]
        if test["is_unsigned"]:
            return f"{name}, highest − lowest level"
        return f"{name} per unit" if test["is_slope"] else name


def minus_log10(pvals: np.ndarray) -> np.ndarray:
    """A p-value's height in a plot, which stays finite if it has underflowed to 0."""
    return -np.log10(np.maximum(np.asarray(pvals, float), np.finfo(float).tiny))
