"""Group rows by their integer codes."""

from __future__ import annotations

import numpy as np


def rows_by_code(codes: np.ndarray, n_codes: int) -> list[np.ndarray]:
    """The rows that have each code, in their order. Those with -1 are left out."""
    keys = (codes + 1).astype(np.min_scalar_type(n_codes))  # Narrow keys get a radix sort.
    return np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys, minlength=n_codes + 1)))[1:-1]
