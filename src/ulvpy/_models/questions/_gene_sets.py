"""Test gene sets by how their scores vary between subjects, in the manner of limma's fry (equation 23)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._utils.threads import Threads
from ..._utils.tuning import TUNING
from .._outcome import Test
from ..default import Fit, LinearScale, fit_given, separate_variances, unmoderated_test


def gene_set_test(
    fit: Fit, members: sparse.csr_array, changes: np.ndarray, threads: Threads
) -> tuple[Test, np.ndarray]:
    """Test that the genes of each row of `members`, which holds their weights, do not change on average.

    A set's score in a sample is a mean of its genes' residuals from the null model. Genes that vary together make that
    score vary, and its variance is estimated from the samples, so nothing is assumed of their correlation.

    Each set's estimate is returned too, in the unit of `changes`, which are the genes' own. It has the test's sign.
    """
    model, contrast, prior_df = fit.model, fit.model.contrast, TUNING.weak_prior_df
    null = fit_given(fit.scale, model.without(contrast), fit.variances, threads).residuals()
    residuals, weights = null.y, null.weights
    is_within_subjects = not np.allclose(model.within_subjects(model.x[:, model.tested]), 0)
    if is_within_subjects:
        variances = (model.within_subjects(residuals) ** 2 * weights)[model.repeated]
    else:
        weights = 1 / (1 / weights + fit.variances.random.sum(axis=0))
        variances = residuals**2 * weights
    # The null model knows no labels, so genes can be standardised by it without favouring any set. Each variance
    # is drawn towards the model's, so that no quiet gene takes a set over.
    gene_scale = (variances.sum(axis=0) + prior_df) / (len(variances) + prior_df)
    shares = weights / np.sqrt(gene_scale * weights.mean(axis=0))

    total_share = (abs(members) @ shares.T).T
    scores = (members @ (shares * residuals).T).T / total_share
    independent_noise = (members.power(2) @ (shares**2 / weights).T).T / total_share**2

    def separate_fit(y: np.ndarray, noise: np.ndarray) -> Fit:
        scale = LinearScale(y, noise, np.ones(y.shape[1]), *np.zeros((2, y.shape[1])))
        return fit_given(scale, model, separate_variances(y, noise, model), threads)

    def mean_size(values: np.ndarray) -> np.ndarray:
        return abs(members) @ (shares.mean(axis=0) * np.abs(values)) / total_share.mean(axis=0)

    of_sets = separate_fit(np.ascontiguousarray(scores), np.ascontiguousarray(independent_noise))
    test = unmoderated_test(of_sets, contrast, threads)
    if len(contrast) > 1:
        return test, mean_size(changes)
    # Residuals lie on the tangent of the link, which flattens large changes. The set's genes show by how much.
    on_tangent = mean_size(contrast[0] @ separate_fit(residuals, 1 / weights).coefficients())
    stretch = mean_size(changes) / np.where(on_tangent > 0, on_tangent, np.inf)
    return test, stretch * (contrast[0] @ of_sets.coefficients())
