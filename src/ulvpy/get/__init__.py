"""Tables from a stored result."""

from ._subjects import latent_levels, pairwise_pi
from ._tables import omnibus_df, rank_genes_ulv_df, score_matrix

__all__ = ["latent_levels", "omnibus_df", "pairwise_pi", "rank_genes_ulv_df", "score_matrix"]
