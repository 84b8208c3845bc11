"""Rank-based differential expression across subjects, for scanpy."""
