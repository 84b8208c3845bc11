"""Test whether a gene's effect in one split differs from its mean effect in the others (equation 22)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._design import sum_by
from ..default import Fit, Trend, shrink

_HIGHEST_LEVERAGE = 0.75


class SplitEffect(NamedTuple):
    """One split's estimates, and each subject's part in their errors."""

    genes: np.ndarray  # positions among all genes
    subjects: np.ndarray  # positions among the subjects of all splits
    estimate: np.ndarray  # genes
    deviations: np.ndarray  # subjects × genes: how far the subject moved the estimate
    variances: np.ndarray  # subjects × genes: what the model expects of their squares
    abundance: np.ndarray  # genes
    residual_share: float  # of its subjects' degrees of freedom


def split_effect(fit: Fit, genes: np.ndarray, subjects: np.ndarray, unit: np.ndarray | float) -> SplitEffect:
    """Take one split's fit apart. `subjects` numbers each sample's subject, and `unit` converts from the link's."""
    model, contrast, residuals = fit.model, fit.model.contrast, fit.residuals()
    influence = unit * fit.influence(contrast, residuals.weights)
    variances = sum_by(model.subject, influence**2 / residuals.weights)
    variances += fit.variances.random.sum(axis=0) * sum_by(model.subject, influence) ** 2
    within = model.within_subjects(model.x)
    if np.allclose(within[:, model.tested], 0):
        n_fitted = np.linalg.matrix_rank(sum_by(model.subject, model.x))
    else:  # Each subject's own change has one degree of freedom.
        by_subject = sum_by(model.subject, within * within[:, model.tested])
        n_fitted = np.linalg.matrix_rank(by_subject, tol=1e-9) + (not model.repeated.all())
    n_free = len(variances)
    # A fit draws the estimate towards each subject, and so makes its residual too small.
    leverage = np.minimum(n_fitted * variances / variances.sum(axis=0), max(_HIGHEST_LEVERAGE, n_fitted / (n_free + 1)))
    deviations = sum_by(model.subject, influence * residuals.y) / np.sqrt(1 - leverage)
    numbers = subjects[np.unique(model.subject, return_index=True)[1]]
    residual_share = max(n_free - n_fitted, 1) / n_free
    estimate = unit * (contrast[0] @ fit.coefficients())
    return SplitEffect(genes, numbers, estimate, deviations, variances, fit.scale.abundance, residual_share)


def differences_between_splits(effects: Sequence[SplitEffect], n_genes: int) -> dict[str, np.ndarray]:
    """Splits × genes columns. They are NaN where a split did not test the gene, or no other did."""
    n_subjects = max(effect.subjects.max() for effect in effects) + 1
    n_splits, total = np.zeros((2, n_genes))
    total_deviations, total_variances = np.zeros((2, n_subjects, n_genes))
    for effect in effects:
        n_splits[effect.genes] += 1
        total[effect.genes] += effect.estimate
        total_deviations[np.ix_(effect.subjects, effect.genes)] += effect.deviations
        total_variances[np.ix_(effect.subjects, effect.genes)] += effect.variances

    names = ("estimate", "mean_of_others", "difference", "se", "scores", "df", "pvals")
    columns = {name: np.full((len(effects), n_genes), np.nan) for name in names}
    for row, effect in enumerate(effects):
        shared = n_splits[effect.genes] > 1
        genes, estimate = effect.genes[shared], effect.estimate[shared]
        if not len(genes):
            continue
        n_others = n_splits[genes] - 1
        mean_of_others = (total[genes] - estimate) / n_others
        # A subject's deviations are added up over the splits before they are squared. What it has in common between
        # them then cancels, as it does in the difference itself.
        deviations = -total_deviations[:, genes] / n_others
        deviations[effect.subjects] += effect.deviations[:, shared] * (1 + 1 / n_others)
        variances = total_variances[:, genes] / n_others**2
        variances[effect.subjects] += effect.variances[:, shared] * (1 - 1 / n_others**2)
        expected = variances.sum(axis=0)
        df = float(np.median(expected**2 / np.sum(variances**2, axis=0))) * effect.residual_share
        ratios = np.maximum(np.sum(deviations**2, axis=0) / expected, 1e-30)
        posterior, _ = shrink(ratios, df, Trend.along(effect.abundance[shared]))
        difference = estimate - mean_of_others
        test = posterior.test(difference / np.sqrt(expected))
        found = (estimate, mean_of_others, difference, np.sqrt(posterior.scale * expected), *test)
        for name, values in zip(names, found, strict=True):
            columns[name][row, genes] = values
    columns["n_splits"] = np.broadcast_to(n_splits, (len(effects), n_genes))
    columns["pvals_any"] = np.broadcast_to(_simes(columns["pvals"], n_splits), (len(effects), n_genes))
    return columns


def _simes(pvals: np.ndarray, n_splits: np.ndarray) -> np.ndarray:
    """Simes's p-value that no split differs from the others. It needs no variance that they share."""
    ranked = np.sort(pvals, axis=0) * n_splits / np.arange(1, len(pvals) + 1)[:, None]
    return np.fmin.reduce(ranked, axis=0)
