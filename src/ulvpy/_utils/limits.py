"""Sizes past which a request is refused before anything is allocated. All lie well above real use."""

from __future__ import annotations

SUBJECT_PAIRS = 4_000_000  # where pairs are listed: 2,000 cases against 2,000 controls
GROUPS = 200
SPLITS = 10_000
STATES = 500
MIXED_MODEL_GROUPS = 50
MODEL_COLUMNS = 250
CONTRAST_CELLS = 100_000
PERMUTATIONS = 1_000_000
SHUFFLES = 10_000
SAMPLE_GENE_PAIRS = 1_000_000_000


def enforce(size: int, limit: int, what: str, hint: str) -> None:
    """Refuse a size past its limit."""
    if size > limit:
        raise ValueError(f"This needs {size:,} {what}, and the limit is {limit:,}. {hint}")
