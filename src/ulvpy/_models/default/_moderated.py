"""Fit each gene, moderate its variance, and test by the change in deviance (equations 11 to 15)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._compare import PerGene
from ..._design import Model
from ..._utils.threads import Threads
from .._fit import SMALLEST_P, Coefficients, ModeratedFit, Test, f_test, two_sided
from ._posterior import Posterior
from ._regression import Estimate, Regression, Stratum, invert
from ._scales import Likelihood, Normal, Scale, level_variance
from ._shrink import shrink
from ._variances import GeneVariances, Variances, learn_variances, map_genes, regression_on, untested_columns

# The share of the cell-level variance that is surely there, since it is an estimate too. Without this floor, sparse
# paired data get twice the false discoveries.
CELL_FLOOR = 0.7


@dataclass(frozen=True)
class _GeneFits(PerGene):
    """The fits before moderation, in which each gene's scale is still one."""

    estimate: np.ndarray  # columns × genes
    variance: np.ndarray  # columns × genes
    shares: np.ndarray  # strata × columns × genes: of each coefficient's variance
    test_shares: np.ndarray  # strata × genes: the same for the tested columns together
    squares: np.ndarray  # strata × genes: Pearson's statistic
    df: np.ndarray  # strata × genes
    from_cells: np.ndarray  # strata × genes: the part of `df` that the cells alone would make
    deviance_changes: np.ndarray  # null values × genes


class _GeneScales(NamedTuple):
    """Each stratum's variances, relative to the weights."""

    posterior: Posterior  # 2 × strata × genes
    prior: np.ndarray  # strata × genes


def fit_moderated(
    scale: Scale, model: Model, threads: Threads, threshold: float = 0.0
) -> tuple[ModeratedFit, Variances]:
    """Test that the tested columns are zero, or that the one tested column lies within ±threshold."""
    variances = learn_variances(scale, model, threads)
    full, reduced = regression_on(model), regression_on(model, untested_columns(model))
    null_values = [0.0, threshold, -threshold] if threshold else [0.0]

    def fit_run(genes: slice) -> _GeneFits:
        gene_variances = variances.of(genes)
        likelihood = scale.genes(genes).likelihood(gene_variances.factors, gene_variances.sample)
        return _fit_genes(likelihood, gene_variances, model, full, reduced, null_values)

    fits = _GeneFits.joined(map_genes(fit_run, model, len(scale.unit), threads))
    scales = _moderate(fits, scale, variances)
    posterior = _across_strata(fits.test_shares, scales.posterior)
    signed_root = np.sign(fits.estimate[1]) * np.sqrt(fits.deviance_changes[0])
    if model.n_tested > 1:
        test = against_zero = posterior.f_test(fits.deviance_changes[0] / model.n_tested, model.n_tested)
    else:
        test = against_zero = posterior.t_test(signed_root)
        if threshold:
            test = _threshold_test(fits.estimate[1], threshold, np.sqrt(fits.deviance_changes[1:]), posterior)

    weights = variances.weights(scale.noise)
    fit = ModeratedFit(
        coefficients=_coefficients(fits, scales),
        test=test,
        pvals_against_zero=against_zero.pvals,
        signed_root=signed_root / np.sqrt(posterior.scale),
        critical_root=posterior.critical_value(0.05) / np.sqrt(posterior.scale),
        expected_se=_expected_se(scale, variances, model, np.sum(fits.test_shares * scales.prior, axis=0)),
        subject_variance=variances.components.sum(axis=0) * scales.posterior.scale[-1],
        weights=weights,
    )
    return fit, variances


def linear_coefficients(
    y: np.ndarray, scale: Scale, variances: Variances, model: Model, threads: Threads
) -> Coefficients:
    """Regress other levels of the same samples on the model, with the weights of this scale."""
    full = regression_on(model)

    def fit_run(genes: slice) -> _GeneFits:
        gene_variances = variances.of(genes)
        variance = level_variance(scale.noise[:, genes], gene_variances.factors, gene_variances.sample)
        return _fit_genes(Normal(y[:, genes], 1 / variance), gene_variances, model, full, full, [])

    fits = _GeneFits.joined(map_genes(fit_run, model, y.shape[1], threads))
    return _coefficients(fits, _moderate(fits, scale, variances, floor=0))


def t_tests(
    y: np.ndarray, noise: np.ndarray, variances: Variances, model: Model, threads: Threads
) -> tuple[Test, np.ndarray]:
    """Test features that share nothing, each by generalised least squares with its own residual variance.

    Each one's coefficient of the first tested column is returned too.
    """
    full, reduced = regression_on(model), regression_on(model, untested_columns(model))

    def fit_run(features: slice) -> _GeneFits:
        given = variances.of(features)
        return _fit_genes(
            Normal(y[:, features], 1 / (noise[:, features] + given.sample)), given, model, full, reduced, [0.0]
        )

    fits = _GeneFits.joined(map_genes(fit_run, model, y.shape[1], threads))
    squares, df, _ = _stratum_sums(fits)
    scale, test_df = _combined(fits.test_shares, np.maximum(squares / df, 1e-30), df)
    ratios = fits.deviance_changes[0] / scale
    if model.n_tested > 1:
        return f_test(ratios / model.n_tested, model.n_tested, test_df), fits.estimate[1]
    t = np.sign(fits.estimate[1]) * np.sqrt(ratios)
    return Test(t, test_df, two_sided(t, test_df)), fits.estimate[1]


def _fit_genes(
    likelihood: Likelihood,
    variances: GeneVariances,
    model: Model,
    full: Regression,
    reduced: Regression,
    null_values: list[float],
) -> _GeneFits:
    estimate = full.fit(likelihood, variances.subject)
    strata = full.strata(likelihood, estimate, variances.subject)
    changes = np.empty((len(null_values), estimate.eta.shape[1]))
    for change, value in zip(changes, null_values, strict=True):
        null = reduced.fit(likelihood, variances.subject, value * model.x[:, [1]])
        gain = likelihood.gain(estimate.eta, null.eta) - _penalty(estimate, variances) + _penalty(null, variances)
        change[:] = 2 * np.maximum(gain, 0)

    parts = np.array([np.einsum("aag->ag", stratum.covariance) for stratum in strata]).clip(min=1e-300)
    df = np.array([stratum.expected.sum(axis=0) for stratum in strata])
    from_cells = np.zeros_like(df)
    within = strata[0]
    from_cells[0] = df[0] - variances.sample * np.einsum(
        "sg,sg,sg->g", within.expected, within.weights, variances.factors
    )
    return _GeneFits(
        estimate=estimate.coefficients,
        variance=np.einsum("aag->ag", estimate.covariance),
        shares=parts / parts.sum(axis=0),
        test_shares=_test_shares(strata, model.tested),
        squares=np.array([stratum.squares.sum(axis=0) for stratum in strata]),
        df=df,
        from_cells=from_cells,
        deviance_changes=changes,
    )


def _penalty(estimate: Estimate, variances: GeneVariances) -> np.ndarray | float:
    """What the subject effects cost in log-likelihood."""
    return 0.0 if variances.subject is None else np.sum(estimate.subject_effects**2 / variances.subject, axis=0) / 2


def _test_shares(strata: list[Stratum], tested: slice) -> np.ndarray:
    if len(strata) == 1:
        return np.ones((1, strata[0].squares.shape[1]))
    parts = np.array([stratum.covariance[tested, tested] for stratum in strata])
    shares = np.einsum("abg,kbag->kg", invert(parts.sum(axis=0)), parts).clip(min=1e-300)
    return shares / shares.sum(axis=0)


def _stratum_sums(fits: _GeneFits) -> np.ndarray:
    """Strata × genes squares, df and df from cells. If a stratum has too few residuals, the two share a variance."""
    sums = np.array([fits.squares, np.maximum(fits.df, 1e-6), fits.from_cells])
    return sums.sum(axis=1, keepdims=True) if fits.df.mean(axis=1).min() < 0.9 else sums


def _moderate(fits: _GeneFits, scale: Scale, variances: Variances, floor: float = CELL_FLOOR) -> _GeneScales:
    """Shrink each stratum's variance."""
    strata, priors = [], []
    for squares, df, from_cells in zip(*_stratum_sums(fits), strict=True):
        shrunk = shrink(np.maximum(squares / df, 1e-30), df.mean(), variances.trend, scale.unevenness)
        posterior = shrunk.posterior
        # Subjects cannot vary less than their cells alone would make them.
        floored = np.maximum(posterior.scales, floor * from_cells / df)
        strata.append([posterior.chances, floored, posterior.dfs - df.mean() + df])
        priors.append(shrunk.prior)
    return _GeneScales(Posterior(*np.stack(strata, axis=2)), np.array(priors))


def _across_strata(shares: np.ndarray, strata: Posterior) -> Posterior:
    """The posterior of a variance that the strata make up in these shares."""
    usual, outlying = (_combined(shares, scales, dfs) for scales, dfs in zip(strata.scales, strata.dfs, strict=True))
    return Posterior(np.sum(shares * strata.chances, axis=1), *np.stack([usual, outlying], axis=1))


def _combined(shares: np.ndarray, scales: np.ndarray, dfs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average the strata's scales by their shares of a variance, with Satterthwaite's degrees of freedom."""
    parts = shares * scales
    scale = parts.sum(axis=0)
    if len(scales) == 1:
        return scale, np.broadcast_to(dfs[0], scale.shape)
    return scale, 1 / np.sum((parts / scale) ** 2 / dfs, axis=0)


def _coefficients(fits: _GeneFits, scales: _GeneScales) -> Coefficients:
    scale, df = _combined(fits.shares, scales.posterior.scale[:, None], scales.posterior.df[:, None])
    return Coefficients(fits.estimate, np.sqrt(fits.variance * scale), df)


def _threshold_test(estimate: np.ndarray, threshold: float, roots: np.ndarray, posterior: Posterior) -> Test:
    """McCarthy and Smyth's TREAT, with signed roots in place of t: the chance of so large an estimate at the bound."""
    near = np.where(estimate > 0, roots[0], roots[1]) * np.sign(np.abs(estimate) - threshold)
    far = np.where(estimate > 0, roots[1], roots[0])
    pvals = (posterior.tail(near) + posterior.tail(far)).clip(SMALLEST_P, 1)
    return Test(np.sign(estimate) * np.maximum(near, 0) / np.sqrt(posterior.scale), posterior.df, pvals)


def _expected_se(scale: Scale, variances: Variances, model: Model, prior: np.ndarray) -> np.ndarray:
    """The error of the first tested column under the prior. A gene's own differences between samples play no part."""
    contrast = np.linalg.pinv(model.x)[1]
    precision = 1 / level_variance(scale.noise, variances.factors @ variances.trend.basis, variances.components[0])
    variance = np.sum(contrast**2) / precision.mean(axis=0)
    variance += np.sum(np.bincount(model.subject, contrast) ** 2) * variances.components[1:].sum(axis=0)
    return np.sqrt(variance * prior)
