"""Test whether subjects, or the cells within them, spread more in one group (equations 24 to 26)."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._compare import Spreads
from ..._design import Model
from ..._utils.threads import Threads
from .._outcome import Test
from ..default import Fit, FoldScale, LinearScale, Trend, contrast_test, fit_scale, shrink

_MOST_NOISE = 0.25  # A level with fewer than about four counts says little of its subject.
_LEAST_NET_SHARE = 0.1  # of the total variance, so that a ratio stays finite
_SPREAD_NOISE = 0.5  # Times the cells, this is the variance of the log spread of normal values.


class Variability(NamedTuple):
    """The genes that could be tested, and their results."""

    genes: np.ndarray  # a mask
    log2_ratio: np.ndarray  # of standard deviations
    test: Test


def subject_variability(fit: Fit) -> Variability | None:
    """Levene's test on residuals that are standardised by the cells' noise and one common latent variance."""
    model, residuals = fit.model, fit.residuals()
    noise = 1 / fit.scale.likelihood(np.ones(1), np.zeros(1)).working(fit.eta()).weights  # of the cells alone
    annihilator = np.eye(len(model.x)) - model.x @ np.linalg.pinv(model.x)
    freedom = np.diag(annihilator)
    genes = np.quantile(noise, 0.75, axis=0) < _MOST_NOISE
    # The two residuals of a group of two are always equal in size.
    if not genes.any() or np.bincount(model.group).min() < 3 or freedom.min() < 1e-6:
        return None
    squares, noise = residuals.y[:, genes] ** 2 / freedom[:, None], noise[:, genes]
    latent = np.maximum(np.mean(squares - noise, axis=0), 0)
    for _ in range(3):  # Precise samples say most about it.
        latent = np.maximum(np.average(squares - noise, axis=0, weights=(noise + latent) ** -2), 0)
    # A residual also holds a little of the noise of the samples that share its fit.
    expected = annihilator**2 @ noise / freedom[:, None] + latent
    sizes = np.sqrt(squares / expected)

    # The sizes of two residuals correlate by about the square of their own correlation.
    covariance = np.eye(len(freedom))
    if model.is_paired:
        between = fit.variances.random[:, genes].sum(axis=0)
        shared = np.median(between / (between + np.mean(1 / residuals.weights[:, genes], axis=0)))
        covariance = (1 - shared) * covariance + shared * (model.subject[:, None] == model.subject)
    covariance = annihilator @ covariance @ annihilator
    correlation = covariance**2 / np.outer(np.diag(covariance), np.diag(covariance))
    correlation = np.where(np.eye(len(freedom)), 1, 0.9 * correlation)
    x = model.x[:, : model.tested.stop]
    whitening = np.linalg.inv(np.linalg.cholesky(correlation))
    inverse = np.linalg.pinv(whitening @ x)
    coefficients = inverse @ whitening @ sizes
    df = len(x) - x.shape[1]
    variance = np.sum((whitening @ (sizes - x @ coefficients)) ** 2, axis=0) / df
    posterior, _ = shrink(np.maximum(variance, 1e-30), df, Trend.along(fit.scale.abundance[genes]))

    slopes = coefficients[model.tested]
    precision = np.linalg.inv(inverse[model.tested] @ inverse[model.tested].T)
    root = np.sqrt(np.einsum("ag,ab,bg->g", slopes, precision, slopes))
    test = posterior.test(np.copysign(root, slopes[0]), model.n_tested)
    fitted = np.maximum(x @ coefficients, np.maximum(0.1 * coefficients[0], 1e-30))
    total = (np.array([fitted.min(axis=0), fitted.max(axis=0)]) / fitted.mean(axis=0)) ** 2 * expected.mean(axis=0)
    low, high = np.maximum(total - noise.mean(axis=0), _LEAST_NET_SHARE * total)
    direction = np.sign(slopes[0]) / np.ptp(model.columns_of(model.contrast)) if model.n_tested == 1 else 1
    return Variability(genes, direction * np.log2(high / low) / 2, test)


def cell_variability(spreads: Spreads, model: Model, threads: Threads) -> Variability | None:
    """Test each sample's spread with the default's model."""
    if not spreads.is_usable.any():
        return None
    genes, spreads = spreads.is_usable, spreads.genes(spreads.is_usable)
    if spreads.relative is None:
        assert spreads.noise is not None
        assert spreads.unit is not None
        centred = (spreads.spread - spreads.spread.mean(axis=0)) / spreads.unit
        scale = LinearScale(centred, spreads.noise / spreads.unit**2, spreads.unit, spreads.abundance, 0 * spreads.unit)
        tested = contrast_test(fit_scale(scale, model, threads), model.contrast, threads)
        # The spread is a variance. Its change is taken as symmetric around the mean.
        change = tested.effect * spreads.unit / spreads.spread.mean(axis=0)
        return Variability(genes, np.arctanh((change / 2).clip(-0.99, 0.99)) / np.log(2), tested.test)

    # A changed mean may shift the values or multiply them. Only a spread that neither explains counts as changed.
    (ratio, test), (relative_ratio, relative_test) = (
        _test_of_distances(distances, spreads, model, threads) for distances in (spreads.spread, spreads.relative)
    )
    is_weaker = relative_test.pvals > test.pvals
    weaker = Test(*np.where(is_weaker, relative_test, test))
    return Variability(genes, np.where(is_weaker, relative_ratio, ratio), weaker)


def _test_of_distances(
    distances: np.ndarray, spreads: Spreads, model: Model, threads: Threads
) -> tuple[np.ndarray, Test]:
    mean = distances.mean(axis=0)
    noise = np.full(len(mean), _SPREAD_NOISE)
    scale = FoldScale.of(distances, 0.05 * mean, noise, spreads.per_cell, spreads.per_cell)
    fit = fit_scale(replace(scale, abundance=spreads.abundance), model, threads)
    tested = contrast_test(fit, model.contrast, threads)
    return tested.effect / np.log(2), tested.test
