"""Tools: tests that write their result to an AnnData."""

from ._permutation_check import permutation_check
from ._rank_genes import rank_genes_formula, rank_genes_ulv

__all__ = ["permutation_check", "rank_genes_formula", "rank_genes_ulv"]
