"""Test gene sets by how their scores vary between subjects, in the manner of limma's fry (equation 23)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._design import Model
from ..._utils.threads import Threads
from .._fit import Test
from ..default import Scale, residuals_of, separate_variances, t_tests

_PRIOR_DF = 4  # with which a gene's variance is drawn towards the model's, so that no quiet gene takes a set over


def gene_set_test(
    scale: Scale, model: Model, members: sparse.csr_array, changes: np.ndarray, threads: Threads
) -> tuple[Test, np.ndarray]:
    """Test that the genes of each row of `members`, which holds their weights, do not change on average.

    A set's score in a sample is a mean of its genes' residuals from the null model. Genes that vary together make that
    score vary, and its variance is estimated from the samples, so nothing is assumed of their correlation.

    Each set's estimate is returned too, in the unit of `changes`, which are the genes' own. It has the test's sign.
    """
    null = residuals_of(scale, model, threads, null=True)
    residuals, weights = null.residuals, null.weights
    is_within_subjects = not np.allclose(model.within_subjects(model.x[:, model.tested]), 0)
    if is_within_subjects:
        variances = (model.within_subjects(residuals) ** 2 * weights)[model.repeated]
    else:
        weights = 1 / (1 / weights + (null.subject_variance[model.subject] if model.is_paired else 0))
        variances = residuals**2 * weights
    # The null model knows no labels, so genes can be standardised by it without favouring any set.
    gene_scale = (variances.sum(axis=0) + _PRIOR_DF) / (len(variances) + _PRIOR_DF)
    shares = weights / np.sqrt(gene_scale * weights.mean(axis=0))

    total_share = (abs(members) @ shares.T).T
    scores = (members @ (shares * residuals).T).T / total_share
    independent_noise = (members.power(2) @ (shares**2 / weights).T).T / total_share**2
    scores, independent_noise = np.ascontiguousarray(scores), np.ascontiguousarray(independent_noise)
    of_sets = separate_variances(scores, independent_noise, model, threads)
    test, estimates = t_tests(scores, independent_noise, of_sets, model, threads)

    def mean_size(values: np.ndarray) -> np.ndarray:
        return abs(members) @ (shares.mean(axis=0) * np.abs(values)) / total_share.mean(axis=0)

    if model.n_tested > 1:
        return test, mean_size(changes)
    # Residuals lie on the tangent of the link, which flattens large changes. The set's genes show by how much.
    of_genes = separate_variances(residuals, 1 / weights, model, threads)
    on_tangent = mean_size(t_tests(residuals, 1 / weights, of_genes, model, threads)[1])
    stretch = mean_size(changes) / np.where(on_tangent > 0, on_tangent, np.inf)
    return test, stretch * estimates
