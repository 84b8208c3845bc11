"""A fit and a contrast give a test: the change in deviance, over a moderated variance (equations 14 and 15)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._compare import PerGene, SampleLevels
from ..._utils.threads import Threads
from ..._utils.tuning import TUNING
from .._outcome import SMALLEST_P, Coefficients, Outcome, Test
from ._fit import Fit, fit_given
from ._posterior import Posterior
from ._regression import Regression, map_genes
from ._scales import level_variance, scale_of
from ._shrink import shrink
from ._stacks import diagonal
from ._strata import Strata, Stratum, contrast_shares


@dataclass(frozen=True)
class ContrastTest:
    """A contrast's estimate and test, on the scale of the link. Arrays run over genes."""

    effect: np.ndarray  # the estimate, or with several rows the gap between the highest and the lowest fitted value
    se: np.ndarray  # of the first row
    expected_se: np.ndarray  # the same, if the gene were typical of its abundance and did not change
    signed_root: np.ndarray  # of the change in deviance from zero
    posterior: Posterior  # of the variance that the change is measured against
    against_zero: Test
    test: Test  # against the threshold, if there is one
    converged: np.ndarray  # the fit, and those under the null hypothesis


@dataclass(frozen=True)
class _Error(PerGene):
    """What the residuals say of an estimate's variance, as a multiple of the model's."""

    mean_square: np.ndarray
    df: np.ndarray  # Satterthwaite's
    from_cells: np.ndarray  # what the cells alone would make of the mean square


@dataclass(frozen=True)
class _Evidence(_Error):
    """A contrast before moderation."""

    variance: np.ndarray  # of the first row, by the observed information
    expected_variance: np.ndarray  # the same, with every level at the gene's mean
    deviance_changes: np.ndarray  # null values × genes
    converged: np.ndarray


@dataclass(frozen=True)
class _ColumnErrors(_Error):
    """Every coefficient before moderation. Arrays are columns × genes."""

    variance: np.ndarray


def contrast_test(fit: Fit, contrast: np.ndarray, threads: Threads, threshold: float = 0.0) -> ContrastTest:
    """Test that all rows of a contrast are zero, or that its one row lies within ±threshold."""
    estimate = contrast @ fit.coefficients()
    evidence = _evidence(fit, contrast, [0.0, threshold, -threshold] if threshold else [0.0], threads)
    posterior, prior = _moderate(fit, evidence.mean_square, evidence.df, TUNING.cell_floor * evidence.from_cells)
    root, *threshold_roots = np.sqrt(evidence.deviance_changes)
    signed_root = np.sign(estimate[0]) * root
    against_zero = posterior.test(signed_root, len(contrast))
    return ContrastTest(
        effect=fit.model.effect(contrast, estimate),
        se=np.sqrt(evidence.variance * posterior.scale),
        expected_se=np.sqrt(evidence.expected_variance * prior),
        signed_root=signed_root,
        posterior=posterior,
        against_zero=against_zero,
        test=_threshold_test(estimate[0], threshold, threshold_roots, posterior) if threshold else against_zero,
        converged=evidence.converged,
    )


def unmoderated_test(fit: Fit, contrast: np.ndarray, threads: Threads) -> Test:
    """Test features that share nothing, each with its own residual variance."""
    evidence = _evidence(fit, contrast, [0.0], threads)
    own = Posterior(np.ones((1, len(evidence.df))), evidence.mean_square[None], evidence.df[None])
    return own.test(np.sign(contrast[0] @ fit.coefficients()) * np.sqrt(evidence.deviance_changes[0]), len(contrast))


def default_outcome(fit: Fit, tested: ContrastTest, levels: SampleLevels, is_metric: bool, threads: Threads) -> Outcome:
    """Add the coefficients to the default's test: as they were tested, and on the scale of the metric."""
    as_tested, between_subjects = _coefficients(fit, TUNING.cell_floor, threads)
    coefficients, metric = as_tested, scale_of(levels, "metric")
    if not is_metric:  # The weights stay those of the test. Their noise is then in other units, and sets no floor.
        scale = replace(metric, noise=fit.scale.noise, unevenness=fit.scale.unevenness)
        coefficients, _ = _coefficients(fit_given(scale, fit.model, fit.variances, threads), 0.0, threads)
    coefficients = coefficients._replace(estimate=coefficients.estimate * metric.unit, se=coefficients.se * metric.unit)
    var_subject = fit.variances.components.sum(axis=0) * between_subjects * metric.unit**2
    return Outcome(tested.test, coefficients, as_tested, {"var_subject": var_subject}, converged=tested.converged)


def _evidence(fit: Fit, contrast: np.ndarray, null_values: list[float], threads: Threads) -> _Evidence:
    model, full, variances = fit.model, fit.regression, fit.variances
    design, null = Strata.of(model), Regression(model.without(contrast).x, model.random)
    column = model.columns_of(contrast)[:, :1]

    def weigh(genes: slice) -> _Evidence:
        likelihood, estimate, eta = fit.likelihood(genes), fit.estimate.genes(genes), fit.eta(genes)
        random, factors, sample = variances.random[:, genes], variances.factors_of(genes), variances.sample[genes]
        changes, converged = [], estimate.converged
        for value in null_values:
            held = null.fit(likelihood, random, value * column)
            gain = likelihood.gain(eta, null.eta(held) + value * column)
            changes.append(2 * gain - full.penalty(estimate, random) + null.penalty(held, random))
            converged = converged & held.converged

        def variance(information: np.ndarray) -> np.ndarray:
            return np.einsum("a,abg,b->g", contrast[0], full.covariance(information, random), contrast[0])

        strata = design.split(likelihood.working(eta), factors, random)
        return _Evidence(
            *_combined(strata, contrast_shares(contrast, strata), variances.components[design.sources, genes]),
            variance=variance(likelihood.derivatives(eta).information),
            expected_variance=variance(1 / level_variance(fit.scale.noise[:, genes], factors, sample)),
            deviance_changes=np.maximum(changes, 0),
            converged=converged,
        )

    return _Evidence.joined(map_genes(weigh, model, len(fit.scale.unit), threads))


def _coefficients(fit: Fit, floor: float, threads: Threads) -> tuple[Coefficients, np.ndarray]:
    """Every coefficient with its moderated error, and each gene's scale between subjects."""
    model, variances, design = fit.model, fit.variances, Strata.of(fit.model)

    def errors_of(genes: slice) -> _ColumnErrors:
        working = fit.likelihood(genes).working(fit.eta(genes))
        strata = design.split(working, variances.factors_of(genes), variances.random[:, genes])
        so_far = np.array([diagonal(stratum.fit.covariance) for stratum in strata])
        shares = np.diff(so_far[-1] / so_far, axis=0, prepend=0)
        return _ColumnErrors(*_combined(strata, shares, variances.components[design.sources, genes]), so_far[-1])

    errors = _ColumnErrors.joined(map_genes(errors_of, model, len(fit.scale.unit), threads))
    columns = range(len(model.names) if len(design.dfs) > 1 else 1)  # One stratum has one variance for all.
    posteriors = [_moderate(fit, errors.mean_square[k], errors.df[k], floor * errors.from_cells[k])[0] for k in columns]
    scale, df = np.array([one.scale for one in posteriors]), np.array([one.df for one in posteriors])
    estimate, se = (one / model.scales[:, None] for one in (fit.coefficients(), np.sqrt(errors.variance * scale)))
    return Coefficients(estimate, se, np.broadcast_to(df, se.shape)), scale[0]  # Only subjects inform the intercept.


def _combined(
    strata: list[Stratum], shares: np.ndarray, components: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of an `_Error`, from the strata's shares of the information and their own variance components."""
    mean_square, per_df, from_cells = np.zeros((3, *shares.shape[1:]))
    of_cells = 1.0  # A stratum holds its own component, and the rest of it is made up as the stratum before.
    for share, stratum, component in zip(shares, strata, components, strict=True):
        of_cells *= 1 - component * stratum.response
        mean_square += share * stratum.mean_square
        per_df += share**2 / stratum.df
        from_cells += share * of_cells
    return mean_square, 1 / per_df, from_cells


def _moderate(fit: Fit, mean_square: np.ndarray, df: np.ndarray, floor: np.ndarray) -> tuple[Posterior, np.ndarray]:
    """Each gene's posterior, and its prior. Samples cannot vary less than their cells alone would make them."""
    posterior, prior = shrink(mean_square, df.mean(), fit.variances.trend, fit.scale.unevenness)
    return Posterior(posterior.chances, np.maximum(posterior.scales, floor), posterior.dfs - df.mean() + df), prior


def _threshold_test(estimate: np.ndarray, threshold: float, roots: list[np.ndarray], posterior: Posterior) -> Test:
    """McCarthy and Smyth's TREAT, with signed roots in place of t: the chance of so large an estimate at the bound."""
    near = np.where(estimate > 0, roots[0], roots[1]) * np.sign(np.abs(estimate) - threshold)
    far = np.where(estimate > 0, roots[1], roots[0])
    pvals = (posterior.tail(near) + posterior.tail(far)).clip(SMALLEST_P, 1)
    return Test(np.sign(estimate) * np.maximum(near, 0) / np.sqrt(posterior.scale), posterior.df, pvals)
