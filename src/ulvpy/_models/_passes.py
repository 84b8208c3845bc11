"""The default method's two passes over genes: residuals to learn weights from, and the final estimates.

A sample's level varies by `factor * (noise + within)`, and a repeated subject's mean by `factor * between` more. The
factors are knots × samples, and `basis` takes them to each gene. Tested columns come last in `x`.
"""

from __future__ import annotations

import numpy as np

from .._kernels import vector_helper, vector_kernel
from ._gls import information, residuals, solve, stack

_PRIOR_DF = 4  # in a gene's own scale, by which its residuals are divided before samples are compared


@vector_helper
def _weigh(
    g: int,
    noise: np.ndarray,
    variances: np.ndarray,
    basis: np.ndarray,
    factors: np.ndarray,
    factor: np.ndarray,
    weight: np.ndarray,
    between: np.ndarray,
) -> None:
    n, within = noise.shape[1], variances[g, 0]
    for r in range(len(factor)):
        factor[r] = 0.0
    for knot in range(len(factors)):
        share = basis[g, knot]
        if share:
            for r in range(len(factor)):
                factor[r] += share * factors[knot, r]
    for s in range(n):
        weight[s] = 1 / (factor[s] * (noise[g, s] + within))
    for j in range(len(between)):
        between[j] = factor[n + j] * variances[g, 1]


@vector_kernel
def residual_pass(
    levels: np.ndarray,
    noise: np.ndarray,
    variances: np.ndarray,
    basis: np.ndarray,
    factors: np.ndarray,
    x: np.ndarray,
    subject: np.ndarray,
    n_judging: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Sum the residuals by gene, and by row.

    For each gene and stratum: the weighted squares, their expectation, its derivative in the stratum's variance, and
    the part of it that is due to cells. For each knot and row: the squares and their expectation, in a fit on the
    first `n_judging` columns, if any.
    """
    (p, n), size = x.shape, factors.shape[1]
    by_gene, by_row = np.zeros((len(levels), variances.shape[1], 4)), np.zeros((2, len(factors), size))
    factor, weight, squares, freedom = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    rows, between, coef = np.empty((p + 1, size)), np.empty(size - n), np.empty(p)
    covs = np.empty((p, p)), np.empty((n_judging, n_judging))
    for g in range(len(levels)):
        _weigh(g, noise, variances, basis, factors, factor, weight, between)
        stack(x, levels[g], subject, between, weight, rows)
        for judging in range(2 if n_judging else 1):
            if not judging or n_judging < p:
                solve(rows, weight, covs[judging], coef)
                residuals(rows, weight, subject, between, covs[judging], coef, squares, freedom)
            for stratum in range(variances.shape[1]):
                start, stop = np.uint64(n * stratum), np.uint64(size if stratum else n)
                seen, expected, response = 0.0, 0.0, 0.0
                for r in range(start, stop):
                    seen, expected = seen + squares[r], expected + freedom[r]
                    response += freedom[r] * weight[r] * factor[r]
                if not judging:
                    by_gene[g, stratum, 0], by_gene[g, stratum, 1], by_gene[g, stratum, 2] = seen, expected, response
                    by_gene[g, stratum, 3] = 0.0 if stratum else expected - response * variances[g, 0]
                    continue
                for knot in range(len(factors)):
                    share = basis[g, knot]
                    if share:
                        scaled = share * (expected + _PRIOR_DF) / (seen + _PRIOR_DF)
                        for r in range(start, stop):
                            by_row[0, knot, r] += scaled * squares[r]
                            by_row[1, knot, r] += share * freedom[r]
    return by_gene, by_row


@vector_kernel
def estimate_pass(
    levels: np.ndarray,
    noise: np.ndarray,
    variances: np.ndarray,
    basis: np.ndarray,
    factors: np.ndarray,
    x: np.ndarray,
    subject: np.ndarray,
    plain: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients of the levels and of the `plain` ones, their covariance, and the subject means' information."""
    (p, n), size = x.shape, factors.shape[1]
    coefs, cov, among = np.empty((2, len(levels), p)), np.empty((len(levels), p, p)), np.empty((len(levels), p, p))
    factor, weight, rows, between = np.empty(size), np.empty(size), np.empty((p + 1, size)), np.empty(size - n)
    for g in range(len(levels)):
        for which in range(2):
            _weigh(g, noise, variances, basis, factors, factor, weight, between)
            stack(x, plain[g] if which else levels[g], subject, between, weight, rows)
            solve(rows, weight, cov[g], coefs[which, g])
        information(rows, weight, n, among[g])
    return coefs, cov, among
