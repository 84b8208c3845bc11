"""Tools: tests that write their result to an AnnData, and the questions that follow them."""

from ._check_samples import check_samples
from ._compare_splits import compare_splits
from ._cond import cond
from ._gene_sets import rank_gene_sets
from ._permutation_check import permutation_check
from ._rank_genes import rank_genes_formula, rank_genes_ulv
from ._variability import rank_genes_variability

__all__ = [
    "check_samples",
    "compare_splits",
    "cond",
    "permutation_check",
    "rank_gene_sets",
    "rank_genes_formula",
    "rank_genes_ulv",
    "rank_genes_variability",
]
