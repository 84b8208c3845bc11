"""Signs that unchanged genes do not lie at a fold change of one, which moves every gene the same way."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._compare import Matched, Status
from ..._utils.messages import in_split
from .._study import Study, Tested
from ._depth import FEWEST_GENES, TRANSCRIPTOME, per_cell, sample_effects

_LEAST_SHIFT = np.log(1.05)
_PRECISE_GENES = 1000
_CLEARLY_CHANGED = 2.5  # standard errors
_LOPSIDED = 1 / 6  # of those genes. Real subjects in random groups reach a ninth.
_HARMLESS = 0.2  # standard errors of a gene, which is about one of a set of 25
_EM_STEPS = 50


def notes_on_baseline(study: Study, tested: Tested) -> list[str]:
    """Doubt the user's size factors, or else the assumption behind the composition factors."""
    if not isinstance(study.source, Matched):
        return []
    where = f"In the comparison {tested.comparison.description!r}{in_split(tested.split.name)}"
    if study.settings.size_factor_key is not None:
        return _skipped_composition(study, study.source, tested, where)
    return _one_sided_change(tested, where)


def _skipped_composition(study: Study, source: Matched, tested: Tested, where: str) -> list[str]:
    if len(study.inputs.genes) < TRANSCRIPTOME:  # The features of a panel may well move together.
        return []
    logs = per_cell(tested, np.log(source.depths[tested.split_index].composition) * tested.split.cells)
    shifts, se = map(np.abs, sample_effects(tested.comparison.model, logs))
    if not np.any((shifts > _LEAST_SHIFT) & (shifts > 3 * se)):
        return []
    return [
        f"The size factors leave a shift in composition. {where}, the typical abundant gene differs by "
        f"{np.expm1(shifts.max()):.0%} relative to {study.settings.size_factor_key!r}, and every fold change holds "
        "that shift. Unless it is real, drop size_factor_key, which turns off the correction for composition."
    ]


def _one_sided_change(tested: Tested, where: str) -> list[str]:
    # Genes that the user chose may all change one way, while the factors rest on all genes.
    is_selection = (tested.status == Status.masked).mean() > 0.5
    folds = tested.tests.get("fold")
    if folds is None or tested.has_fold.sum() < FEWEST_GENES or tested.comparison.model.n_tested > 1 or is_selection:
        return []
    genes = np.argsort(folds.expected_se)[:_PRECISE_GENES]
    estimate, se = folds.effect[genes], folds.se[genes]
    baseline = _unchanged_level(estimate, se**2)
    scores = (estimate - baseline) / se
    higher, lower = np.mean(scores > _CLEARLY_CHANGED), np.mean(scores < -_CLEARLY_CHANGED)
    if abs(higher - lower) < _LOPSIDED or abs(baseline) < _HARMLESS * np.median(se):
        return []
    return [
        f"Many genes change in one direction. {where}, about {higher:.0%} of the abundant genes are higher and "
        f"{lower:.0%} lower. The correction for composition assumes that most do not change, so the others can look "
        f"slightly {'lower' if higher > lower else 'higher'}. Distrust small changes and gene sets on that side, or "
        "pass size_factor_key from spike-ins or genes that are known to be stable."
    ]


def _unchanged_level(estimate: np.ndarray, variance: np.ndarray) -> float:
    """Fit a mixture of genes that share one value and genes that scatter around another. Return the shared value."""
    level, centre, scatter, share = np.median(estimate), estimate.mean(), estimate.var(), 0.7
    for _ in range(_EM_STEPS):
        wide = variance + scatter
        log_odds = ((estimate - centre) ** 2 / wide - (estimate - level) ** 2 / variance + np.log(wide / variance)) / 2
        unchanged = special.expit(special.logit(share) + log_odds).clip(1e-9, 1 - 1e-9)
        share, weights = unchanged.mean(), (1 - unchanged) / wide
        level, centre = np.average(estimate, weights=unchanged / variance), np.average(estimate, weights=weights)
        scatter = max(np.average((estimate - centre) ** 2 - variance, weights=weights / wide), np.median(variance))
    return float(level)
