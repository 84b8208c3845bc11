"""Corrections for multiple testing. statsmodels has them too, but takes longer to import than a test to run."""

from __future__ import annotations

import numpy as np


def _benjamini_hochberg(pvals: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(-pvals), np.empty(len(pvals))
    adjusted[order] = np.minimum.accumulate(pvals[order] * len(pvals) / np.arange(len(pvals), 0, -1))
    return adjusted


def _bonferroni(pvals: np.ndarray) -> np.ndarray:
    return np.minimum(pvals * len(pvals), 1)


CORRECTIONS = {"benjamini-hochberg": _benjamini_hochberg, "bonferroni": _bonferroni}
