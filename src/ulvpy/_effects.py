"""Fold changes and detection rates, which describe a comparison but play no part in its test."""

from __future__ import annotations

import numpy as np

from ._compare import Outcome, Status, pool
from ._design import Comparison


def fold_changes(comparison: Comparison, outcome: Outcome) -> dict[str, np.ndarray]:
    """Compare the means of the subjects' means. Half of the smallest step is added, so that zero is no obstacle."""
    sample_of, model, n_cases = comparison.sample_of, comparison.model, comparison.n_cases
    sizes = pool(sample_of, outcome.sizes)
    is_case = np.arange(len(sizes)) < (len(sizes) if n_cases is None else n_cases)

    def total(shares: np.ndarray, table: np.ndarray) -> np.ndarray:
        return np.einsum("s,sg->g", np.append(shares, 0)[sample_of], table)

    def mean(side: np.ndarray) -> np.ndarray:
        return total(side / sizes / side.sum(), outcome.totals) + outcome.quantum / sizes.sum()

    def detected(side: np.ndarray) -> np.ndarray:
        return np.where(described, total(side * 1.0, outcome.detected) / model.cells[side].sum(), np.nan)

    described = ~np.isin(outcome.status, [Status.masked, Status.not_finite])
    if n_cases is not None:
        change, in_reference = np.log2(mean(is_case) / mean(~is_case)), detected(~is_case)
    else:
        means = pool(sample_of, outcome.totals) / sizes[:, None] + outcome.quantum / 2 / sizes.mean()
        coef = np.linalg.pinv(model.x)[model.tested] @ np.log2(means)
        change = coef[0] / model.scales[1] if len(coef) == 1 else np.ptp(model.x[:, model.tested] @ coef, axis=0)
        in_reference = np.full(len(change), np.nan)
    return {
        "logfoldchanges": np.where(outcome.status == Status.tested, change, np.nan),
        "pct_nz_group": detected(is_case),
        "pct_nz_reference": in_reference,
    }
