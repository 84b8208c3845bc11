"""A hurdle model, with or without subject effects: our stand-in for MAST, and not MAST itself.

Detection is logistic, the log-normalised values of detecting cells are normal, and the two likelihood ratios of the
group are added. Subject effects are a random intercept in each part, fitted as by lme4's `glmer(nAGQ=0)` and
`lmer(REML=FALSE)`. Unlike MAST, it has no priors and no term for a cell's detection rate. Every predictor is thus
constant within a subject, so sums by subject suffice, and all genes are fitted at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from anndata import AnnData
from scipy import special, stats

from peers import design_matrix, find_samples, normalised

_NEWTON_STEPS = 8
_SEARCH_STEPS = 16
_LARGEST_SD = 10.0
_RIDGE = 1e-9  # keeps a gene solvable when a group has no detecting cell
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Sums:
    """What the likelihoods need. Arrays are genes × subjects, unless marked."""

    cells: np.ndarray  # by subject
    detecting: np.ndarray
    mean: np.ndarray  # of the detecting cells
    within: np.ndarray  # by gene: their squares around those means


def hurdle(
    adata: AnnData, covariates: Sequence[str] = (), *, subject_effects: bool, genes: np.ndarray | None = None
) -> np.ndarray:
    """Test the genes at the positions `genes`, or all. Input and output are as in peers.py."""
    genes = np.arange(adata.n_vars) if genes is None else genes
    sums, design = summarise(adata, covariates, genes)
    is_case, total = design[:, -1] > 0, sums.detecting.sum(axis=1)
    in_both = sums.detecting[:, is_case].any(axis=1) & sums.detecting[:, ~is_case].any(axis=1)
    estimable = np.array([(total > 0) & (total < sums.cells.sum()), in_both & (sums.within > 1e-9)])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [likelihood_ratio(part, sums, design, subject_effects) for part in (detection, level)]
    pvals = np.full(adata.n_vars, np.nan)
    pvals[genes] = stats.chi2.sf(np.where(estimable, ratios, 0).sum(axis=0), estimable.sum(axis=0))
    return pvals


def summarise(adata: AnnData, covariates: Sequence[str], genes: np.ndarray) -> tuple[Sums, np.ndarray]:
    """The sums, and the subjects' design matrix."""
    membership, samples = find_samples(adata, covariates)
    if samples["subject"].duplicated().any():
        raise ValueError("This hurdle model needs each subject to be in one group.")
    values = normalised(adata)[:, genes].log1p()
    detecting, first, second = ((membership @ part).toarray().T for part in (values > 0, values, values.power(2)))
    mean = first / np.maximum(detecting, 1)
    sums = Sums(membership.sum(axis=1), detecting, mean, (second - first * mean).sum(axis=1))
    return sums, design_matrix(samples, covariates)


def likelihood_ratio(part: Callable, sums: Sums, design: np.ndarray, subject_effects: bool) -> np.ndarray:
    """Twice the gain in one part's log likelihood from the design's last column."""

    def fitted(x: np.ndarray) -> np.ndarray:
        without = part(sums, x, np.zeros((len(sums.mean), 1)))
        if not subject_effects:
            return without
        return np.fmin(without, _lowest(lambda sd: part(sums, x, sd[:, None] ** 2), len(without)))

    return np.maximum(fitted(design[:, :-1]) - fitted(design), 0)


def detection(sums: Sums, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The logistic part's deviance, by Laplace's approximation, given the subjects' variance."""
    logit = special.logit((sums.detecting + 0.5) / (sums.cells + 1))
    for _ in range(_NEWTON_STEPS):
        share = special.expit(logit)
        weight = sums.cells * share * (1 - share)
        working = logit + (sums.detecting - sums.cells * share) / weight
        residual, precision = _regress(working, weight, x, variance)
        pull = precision * residual  # the subject's effect over the variance
        logit = np.clip(working - residual + variance * pull, -30, 30)
    weight = sums.cells * special.expit(logit) * special.expit(-logit)
    binomial = -2 * (sums.detecting * logit - sums.cells * np.logaddexp(0, logit))
    return (binomial + variance * pull**2 + np.log1p(variance * weight)).sum(axis=1)


def level(sums: Sums, x: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The normal part's deviance, given the subjects' variance relative to the cells'."""
    residual, precision = _regress(sums.mean, sums.detecting, x, variance)
    squares = sums.within + (precision * residual**2).sum(axis=1)
    return sums.detecting.sum(axis=1) * np.log(squares) + np.log1p(variance * sums.detecting).sum(axis=1)


def _regress(y: np.ndarray, weight: np.ndarray, x: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Residuals and precisions of least squares, where y has the variance 1 / weight + variance."""
    precision, width = weight / (1 + variance * weight), x.shape[1]
    information = (precision @ (x[:, :, None] * x[:, None]).reshape(len(x), -1)).reshape(-1, width, width)
    coefficients = np.linalg.solve(information + _RIDGE * np.eye(width), ((precision * y) @ x)[..., None])
    return y - coefficients[..., 0] @ x.T, precision


def _lowest(deviance: Callable[[np.ndarray], np.ndarray], n_genes: int) -> np.ndarray:
    """Each gene's lowest deviance over the standard deviation, by a golden-section search on sd / (1 + sd)."""
    near, far = np.zeros(n_genes), np.full(n_genes, _LARGEST_SD / (1 + _LARGEST_SD))
    best = near + _GOLDEN * (far - near)
    lowest = deviance(best / (1 - best))
    for _ in range(_SEARCH_STEPS):
        trial = near + _GOLDEN * (best - near)
        value = deviance(trial / (1 - trial))
        better = value < lowest
        near, far = np.where(better, near, far), np.where(better, best, trial)
        best, lowest = np.where(better, trial, best), np.where(better, value, lowest)
    return lowest
