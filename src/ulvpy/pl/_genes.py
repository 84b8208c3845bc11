"""What the plots of all genes share: the rule that calls a gene, the genes' colours, and which of them get a name."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._pipeline import GeneNames
from .._store import Result
from .._utils.checks import check_cutoff, check_whole
from .._utils.messages import listing, warn
from ._colours import DARK, GREY, HIGHER, LOWER
from ._estimates import is_unsigned, null_of
from ._figure import dots, gene_list

GeneChoice = int | str | Iterable[str]

_PAPER_MARGIN = 0.05


@dataclass(frozen=True)
class Rule:
    """A gene is called if its adjusted p-value is below a cutoff, and its effect is large enough."""

    column: str
    pval_cutoff: float
    min_effect: float

    @classmethod
    def on(cls, column: str, pval_cutoff: float, min_effect: float | None) -> Rule:
        """Make the rule for a column. Only the PI has a customary margin."""
        check_cutoff(pval_cutoff)
        if min_effect is None:
            min_effect = _PAPER_MARGIN if column == "pi" else 0.0
        if not isinstance(min_effect, Real) or not 0 <= min_effect < np.inf:
            raise ValueError(f"min_effect is a distance from no effect, so 0 or more, not {min_effect!r}.")
        if column == "pi" and min_effect >= 0.5:
            raise ValueError(f"min_effect is the PI's distance from 0.5, such as 0.05 for 0.55, not {min_effect!r}.")
        return cls(column, pval_cutoff, min_effect)

    def calls(self, effect: np.ndarray, pvals_adj: np.ndarray) -> np.ndarray:
        passing = pvals_adj < self.pval_cutoff
        if not self.min_effect:
            return passing
        return passing & (np.abs(effect - null_of(self.column)) > self.min_effect)


def adjusted_name(result: Result) -> str:
    """What `pvals_adj` holds."""
    return "adjusted p" if result.settings.corr_method == "bonferroni" else "FDR"


def cutoff_name(result: Result, pval_cutoff: float) -> str:
    """Write "FDR < 0.1"."""
    return f"{adjusted_name(result)} < {pval_cutoff:g}"


def why_untested(result: Result, position: int, gene: int) -> str:
    """A gene's status in words."""
    return result.table.statuses[result.table.status[position, gene]].replace("_", " ")


def require_tested(result: Result, chosen: np.ndarray, genes: list[int], names: GeneNames) -> None:
    """Refuse genes of which none has anything to show."""
    if not result.table.has_status("tested")[chosen][:, genes].any():
        reasons = listing(dict.fromkeys(why_untested(result, chosen[0], gene) for gene in genes))
        raise ValueError(
            f"There is no result for {listing(names.shown[genes])}, whose status is {reasons}. "
            "ulvpy.pl.subject_boxplot draws the cells of any gene."
        )


def by_significance(result: Result, position: int) -> np.ndarray:
    """The tested genes of one test, in the order of its table."""
    pvals = result.table.column("pvals")[position]
    order = np.lexsort((-np.abs(result.table.column("scores")[position]), pvals))
    return order[~np.isnan(pvals[order])]


def chosen_genes(choice: GeneChoice, names: GeneNames, ranked: np.ndarray, argument: str = "labels") -> np.ndarray:
    """The positions of the genes that the user named, or of that many from the top."""
    if isinstance(choice, Integral | float):
        check_whole(argument, choice, 0)
        return ranked[: int(choice)]
    return np.array([names.find(gene) for gene in gene_list(choice)])  # type: ignore[arg-type]


def genes_to_name(
    result: Result, chosen: np.ndarray, column: str, labels: GeneChoice, names: GeneNames
) -> list[np.ndarray]:
    """The genes to name in each test. It warns of those that were tested or asked for, and cannot be drawn."""
    if not isinstance(labels, Integral | float):
        labels = gene_list(labels)  # type: ignore[arg-type]  # An iterator would serve only the first panel.
    named, notes = [], []
    for position in chosen:
        has_value = ~np.isnan(result.table.column(column)[position])
        ranked = by_significance(result, position)
        wanted = chosen_genes(labels, names, ranked[has_value[ranked]])
        named.append(wanted[has_value[wanted]])
        expected = np.union1d(ranked, wanted)
        lost = expected[~has_value[expected]]
        if len(lost):
            where = result.labels()[position]
            notes.append(f"Not drawn in {where!r}, for lack of {column!r}: {listing(names.shown[lost])}.")
    warn(notes)
    return named


def scatter_genes(ax: Axes, result: Result, position: int, rule: Rule, x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """Draw a test's genes, coloured by the rule, and return the entries of the legend."""
    effect, pvals_adj = result.table.column(rule.column)[position], result.table.column("pvals_adj")[position]
    passing, called = pvals_adj < rule.pval_cutoff, rule.calls(effect, pvals_adj)
    if is_unsigned(result, position):
        classes = {"Differs": (called, DARK)}
    else:
        is_lower = effect < null_of(rule.column)
        classes = {"Lower": (called & is_lower, LOWER), "Higher": (called & ~is_lower, HIGHER)}
    if rule.min_effect:
        colour = "0.5" if "Differs" in classes else DARK
        classes[f"{cutoff_name(result, rule.pval_cutoff)} only"] = passing & ~called, colour
    classes["Not significant"] = ~passing, GREY

    drawn = ~np.isnan(x + y + pvals_adj)
    entries = {}
    for depth, (name, (members, colour)) in enumerate(classes.items()):
        shown = members & drawn
        # A few findings among many genes must not shrink with the rest.
        among = drawn.sum() if colour == GREY else min(drawn.sum(), max(passing.sum(), 400))
        points = dots(ax, x[shown], y[shown], among, color=colour, label=name, zorder=2 - depth / 10)
        entries[f"{name} ({shown.sum():,})"] = points
    return entries
