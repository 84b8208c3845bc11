"""Tables from a stored result."""

from ._levels import latent_levels
from ._pairs import pairwise_pi
from ._tables import omnibus_df, rank_genes_ulv_df, score_matrix, summary

__all__ = ["latent_levels", "omnibus_df", "pairwise_pi", "rank_genes_ulv_df", "score_matrix", "summary"]
