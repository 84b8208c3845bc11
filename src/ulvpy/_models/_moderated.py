"""The default method: weighted least squares of the latent levels, with moderated variances."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._threads import Threads
from ._fit import Fit, Problem, two_sided, wald
from ._passes import estimate_pass
from ._shrink import shrink
from ._weights import Weights

_SEPARATING = 0.45  # From this distance between PI and 0.5, the groups hardly overlap.
_CELL_FLOOR = 0.7  # The share of the cell-level variance that is surely there, since it is an estimate too.


def fit(problem: Problem, threads: Threads) -> Fit:
    """Fit, moderate each stratum's variance, and test."""
    model, weights = problem.model, Weights(problem, threads)
    scales, dfs = _moderated_scales(weights)
    tested, back = slice(-model.n_tested, None), np.argsort(weights.order)

    def tests(genes: slice, arrays: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        (coef, plain), cov, among = estimate_pass(*arrays, weights.plain[genes])
        # Each stratum's part of the covariance takes its own scale.
        parts = [cov] if len(scales) == 1 else [cov - (between := cov @ among @ cov), between]
        covs = np.array(parts) * scales[:, genes, None, None]
        variances = np.einsum("kgcc->kgc", covs).clip(min=1e-300)[..., back]
        found = coef[:, back], plain[:, back], variances.sum(axis=0), _satterthwaite(variances, dfs[:, genes, None])
        if model.n_tested == 1:
            return found
        precision = np.linalg.inv(covs.sum(axis=0)[:, tested, tested])
        f = np.einsum("gc,gcd,gd->g", coef[:, tested], precision, coef[:, tested]) / model.n_tested
        shares = np.einsum("gcd,kgdc->kg", precision, covs[:, :, tested, tested]).clip(min=1e-300)
        return *found, f, _satterthwaite(shares, dfs[:, genes])

    coef, plain, variance, df, *f_test = (np.concatenate(part).T for part in zip(*weights.map(tests), strict=True))
    separation = _separation(problem)
    if not np.isnan(problem.levels.lowest).any():  # Where all pairs agree, no weighting can change the PI.
        plain[1] += separation * np.nan_to_num((problem.levels.pi - 0.5) * model.scales[1] - plain[1])
    unit = _back_to_levels(coef, plain, variance, weights.unit)
    if (complete := separation > 0.98).any():
        leading = _leading_t(coef[1], variance[1], df[1], complete)
        variance[1, complete] = np.minimum(variance[1, complete], (coef[1, complete] / leading) ** 2)
    components = {"var_subject": weights.variances.sum(axis=1) * scales[-1] * weights.unit**2}
    return wald(model, coef * unit, variance * unit**2, df, f_test, variances=components)


def precision_weights(problem: Problem, threads: Threads) -> np.ndarray:
    """The inverse variance of each latent level, before each gene's own scale."""
    return Weights(problem, threads).precision()


def _separation(problem: Problem) -> np.ndarray:
    """How nearly each gene separates two groups, from 0 to 1. It is 0 where a covariate accounts for the gap."""
    model, gap = problem.model, np.nan_to_num(problem.levels.pi - 0.5)
    separation = ((np.abs(gap) - _SEPARATING) / (0.5 - _SEPARATING)).clip(0, 1) * (model.n_tested == 1)
    near = np.flatnonzero(separation)
    if not np.isnan(problem.levels.lowest).any():
        separation[near] *= np.linalg.pinv(model.x)[1] @ problem.levels.y[:, near] / gap[near] > 0.8
    return separation


def _leading_t(coef: np.ndarray, variance: np.ndarray, df: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """The t that puts the genes that separate completely just ahead of all those whose groups overlap."""
    others = ~complete
    t = np.abs(coef[others]) / np.sqrt(variance[others])
    best = two_sided(t, df[others]).min(initial=0.5)
    return 1.001 * np.maximum(-special.stdtrit(df[complete], best / 2), t.max(initial=0))


def _moderated_scales(weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """Each stratum's variance relative to its weights, and the degrees of freedom of that."""
    totals = weights.residual_sums()[0]
    if totals[:, 1].mean(axis=1).min() < 0.9:  # too little to estimate a variance from
        totals = totals.sum(axis=0, keepdims=True)
    scales, dfs = [], []
    for squares, freedom, _, from_cells in totals:
        shrunk = shrink(np.maximum(squares / freedom, 1e-30), freedom.mean(), weights.trend)
        # Subjects cannot vary less than their cells alone would make them.
        scales.append(np.maximum(shrunk.posterior, _CELL_FLOOR * from_cells / freedom))
        dfs.append(freedom + shrunk.prior_df)
    return np.array(scales), np.array(dfs)


def _satterthwaite(variances: np.ndarray, dfs: np.ndarray) -> np.ndarray:
    return 1 / np.sum((variances / variances.sum(axis=0)) ** 2 / dfs, axis=0)


def _back_to_levels(coef: np.ndarray, plain: np.ndarray, variance: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The factor that takes a coefficient and its error from the testing scale back to that of the levels.

    For a clear effect it is the ratio to the same fit on the plain levels. Near zero, where that ratio is
    noise, it is the slope of the scale.
    """
    clarity = coef**2 / variance
    secant = plain / np.where(coef == 0, np.inf, coef)
    return np.maximum(secant + (unit - secant) * np.exp(-clarity), unit / 20)
