"""Maximise the mixed model's likelihood, reduced to the m + n latent levels and the interaction.

With variances θ, of which the last is s, the levels have variances v = θz and weights w = 1/v. Then

    -2 log L = (m-1)(n-1) log s + SSE/s + Σ log v + Σ w r² + R,

where r are the weighted residuals. R is log det XᵀWX for REML. For ML it is log(Wa + Wb - Wa·Wb·s/(mn)), with
Wa and Wb the sums of w over the cases and the controls.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._utils.kernels import helper, kernel, vector_helper
from ._inverse import invert

_STEPS = 100
_SAME_MAXIMUM = 0.2  # A search this near the best maximum so far would only find it again.
_FEW_VARIANCES = 6
_LONGEST_STEP = 3.0


class Optimum(NamedTuple):
    """Each gene's fit. Genes run along the first axis."""

    theta: np.ndarray  # the variances
    estimate: np.ndarray
    covariance: np.ndarray  # (XᵀWX)⁻¹
    slopes: np.ndarray  # its derivatives in θ
    hessian: np.ndarray  # of the deviance, in θ
    converged: np.ndarray


def maximise(y: np.ndarray, sse: np.ndarray, x: np.ndarray, z: np.ndarray, m: int, reml: bool) -> Optimum:
    """Fit genes × samples levels, of which the first m are cases."""
    (n_genes, n_samples), p, k = y.shape, x.shape[1], len(z)
    residuals = y - np.einsum("gc,sc->gs", np.einsum("gs,cs->gc", y, np.linalg.pinv(x)), x)
    typical = np.einsum("gs,gs->g", residuals, residuals) / (n_samples - p)
    # With covariates the likelihood has several maxima: a group whose variance is near zero takes all the
    # weight, and the covariates then fit it closely. So the search starts with no group at zero, with all, with
    # each one, and among a few groups with each two.
    sizes = (0, 1, 2, k - 1) if k <= _FEW_VARIANCES else (0, 1, k - 1)
    at_zero = dict.fromkeys(groups for size in sizes for groups in combinations(range(k - 1), size))
    starts = np.array([[group not in groups for group in range(k - 1)] for groups in at_zero], float)
    shapes = (k,), (p,), (p, p), (k, p, p), (k, k)
    found = Optimum._make([*(np.empty((n_genes, *shape)) for shape in shapes), np.empty(n_genes, bool)])
    _maximise(y, sse, typical, np.ascontiguousarray(x.T), z, m, reml, starts, *found)
    return found._replace(slopes=found.slopes @ found.covariance[:, None])


@kernel
def _maximise(
    y: np.ndarray,  # genes × samples
    sse: np.ndarray,  # genes
    typical: np.ndarray,  # genes: the variance of the least-squares residuals
    x: np.ndarray,  # columns × samples
    z: np.ndarray,  # θ × samples
    m: int,
    reml: bool,
    starts: np.ndarray,  # starts × groups: 0 for a variance that starts at zero
    thetas: np.ndarray,  # written, as are the other fields of `Optimum`
    coefs: np.ndarray,
    covs: np.ndarray,
    slopes: np.ndarray,
    hessians: np.ndarray,
    converged: np.ndarray,
) -> None:
    """Projected Newton steps in u, where θ = offset·(eᵘ - 1) for a group, and offset·eᵘ for s."""
    k, n = len(z), y.shape[1] - m
    u, trial, offset, step, gradient = np.empty(k), np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    theta, curvature, scratch = np.empty(k), np.empty((k, k)), np.empty((3, y.shape[1]))
    best_u = np.zeros(k)
    for gene in range(len(y)):
        problem = y[gene], sse[gene], x, z, m, reml
        out = coefs[gene], covs[gene], slopes[gene], gradient, hessians[gene], scratch
        offset[-1] = sse[gene] / ((m - 1) * (n - 1))
        for j in range(k - 1):
            offset[j] = offset[-1] / max(m, n) / z[j].max()
        best = np.inf
        for start in starts:
            for j in range(k - 1):
                u[j] = math.log1p(start[j] * typical[gene] / z[j].max() / offset[j])
            u[-1] = 0.0
            deviance = _deviance(_variances(u, offset, theta), *problem, reml, *out)
            n_steps = 0
            while n_steps < _STEPS:
                gain = _newton_step(u, offset, gradient, hessians[gene], curvature, step)
                length, tried = 1.0, np.inf
                while length > 1e-4 and gain > 1e-13:
                    for j in range(k):
                        # A deviance of the form n·u + c·exp(-u) has its minimum at this correction of Newton's step.
                        moved = u[j] - math.log(max(1 - length * step[j], math.exp(-_LONGEST_STEP)))
                        trial[j] = moved if j == k - 1 else max(moved, 0.0)
                    tried = _deviance(_variances(trial, offset, theta), *problem, reml, *out)
                    length = 0.0 if tried <= deviance + 1e-11 else length / 4
                if not tried <= deviance + 1e-11:
                    break
                u, trial, deviance = trial, u, tried
                distance = 0.0
                for j in range(k):
                    distance = max(distance, abs(u[j] - best_u[j]))
                if gain < 1e-9 or (best < np.inf and deviance > best and distance < _SAME_MAXIMUM):
                    break
                n_steps += 1
            if deviance < best - 1e-8 or best == np.inf:
                best, converged[gene] = deviance, n_steps < _STEPS and np.isfinite(deviance)
                for j in range(k):
                    best_u[j] = u[j]
                _variances(u, offset, thetas[gene])
        _deviance(thetas[gene], *problem, True, *out)


@helper
def _variances(u: np.ndarray, offset: np.ndarray, theta: np.ndarray) -> np.ndarray:
    for j in range(len(u)):
        theta[j] = offset[j] * (math.exp(u[j]) if j == len(u) - 1 else math.expm1(u[j]))
    return theta


@helper
def _newton_step(
    u: np.ndarray,
    offset: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    curvature: np.ndarray,
    step: np.ndarray,
) -> float:
    """Write a descent step, damped until the curvature is positive, and return the gain that it promises."""
    k, damping = len(u), 0.0
    slope, rate = np.empty(k), np.empty(k)
    for j in range(k):
        held = j < k - 1 and u[j] <= 0 and gradient[j] >= 0
        rate[j] = 0.0 if held else offset[j] * math.exp(u[j])
        slope[j] = gradient[j] * rate[j]
    for _ in range(30):
        for i in range(k):
            for j in range(k):
                curvature[i, j] = hessian[i, j] * rate[i] * rate[j]
            curvature[i, i] += slope[i] + damping + (rate[i] == 0)
        if invert(curvature) > -np.inf:
            break
        damping = max(damping * 5, 0.01)
    gain, longest = 0.0, _LONGEST_STEP
    for i in range(k):
        step[i] = 0.0
        for j in range(k):
            step[i] -= curvature[i, j] * slope[j]
        gain -= step[i] * slope[i]
        longest = max(longest, abs(step[i]))
    for i in range(k):
        step[i] *= _LONGEST_STEP / longest
    return gain


@vector_helper
def _deviance(
    theta: np.ndarray,
    y: np.ndarray,
    sse: float,
    x: np.ndarray,
    z: np.ndarray,
    m: int,
    reml: bool,
    with_slopes: bool,
    coef: np.ndarray,
    cov: np.ndarray,
    slopes: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Return -2 log L, and write the fit and the derivatives in θ."""
    (p, size), k, s = x.shape, len(z), theta[-1]
    pair_df = (m - 1) * (size - m - 1)
    w, r, leverage = scratch[0], scratch[1], scratch[2]
    deviance = pair_df * math.log(s) + sse / s
    for i in range(size):
        v = 0.0
        for j in range(k):
            v += theta[j] * z[j, i]
        w[i], r[i], leverage[i] = 1 / v, y[i], 0.0
        deviance += math.log(v)
    for a in range(p):
        for b in range(a + 1):
            total = 0.0
            for i in range(size):
                total += x[a, i] * x[b, i] * w[i]
            cov[a, b] = cov[b, a] = total
    log_determinant = invert(cov)
    if log_determinant == -np.inf:
        return np.inf

    influence = np.zeros((p, size))  # of each level on each coefficient: (XᵀWX)⁻¹XᵀW
    for a in range(p):
        for b in range(p):
            for i in range(size):
                influence[a, i] += cov[a, b] * x[b, i] * w[i]
        total = 0.0
        for i in range(size):
            total += influence[a, i] * y[i]
        coef[a] = total
        for i in range(size):
            r[i] -= total * x[a, i]
            leverage[i] += influence[a, i] * x[a, i] * reml
    for i in range(size):
        deviance += w[i] * r[i] ** 2

    cross = np.zeros((k, p))  # XᵀW z W r
    for j in range(k):
        total = 0.0
        for i in range(size):
            total += z[j, i] * w[i] * (1 - leverage[i] - w[i] * r[i] ** 2)
        gradient[j] = total
        for a in range(p):
            total = 0.0
            for i in range(size):
                total += x[a, i] * z[j, i] * w[i] ** 2 * r[i]
            cross[j, a] = total
            for b in range(p if with_slopes else 0):
                total = 0.0
                for i in range(size):
                    total += influence[a, i] * z[j, i] * x[b, i] * w[i]
                slopes[j, a, b] = total
    for j in range(k):
        for h in range(j + 1):
            total = 0.0
            for i in range(size):
                total += z[j, i] * z[h, i] * w[i] ** 2 * (2 * (w[i] * r[i] ** 2 + leverage[i]) - 1)
            for a in range(p):
                for b in range(p):
                    total -= 2 * cross[j, a] * cov[a, b] * cross[h, b]
                    total -= slopes[j, a, b] * slopes[h, b, a] if reml else 0.0
            hessian[j, h] = hessian[h, j] = total
    gradient[-1] += pair_df / s - sse / s**2
    hessian[-1, -1] += 2 * sse / s**3 - pair_df / s**2
    return deviance + (log_determinant if reml else _intercept_term(w, z, m, s, gradient, hessian))


@vector_helper
def _intercept_term(w: np.ndarray, z: np.ndarray, m: int, s: float, gradient: np.ndarray, hessian: np.ndarray) -> float:
    """Return R for maximum likelihood, and add its derivatives."""
    k, size = z.shape
    per_pair = 1 / (m * (size - m))
    cases, controls = 0.0, 0.0
    d_cases, d_controls, d_shared, d_log_whole = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros(k)  # in θ
    for i in range(size):
        cases, controls = cases + w[i] * (i < m), controls + w[i] * (i >= m)
    for j in range(k):
        of_cases, of_controls = 0.0, 0.0
        for i in range(size):
            change = z[j, i] * w[i] ** 2
            of_cases, of_controls = of_cases - change * (i < m), of_controls - change * (i >= m)
        d_cases[j], d_controls[j] = of_cases, of_controls
    d_shared[-1], shared = per_pair, s * per_pair
    whole = cases + controls - cases * controls * shared
    by_cases, by_controls = 1 - controls * shared, 1 - cases * shared
    for j in range(k):
        d_log_whole[j] = (by_cases * d_cases[j] + by_controls * d_controls[j] - cases * controls * d_shared[j]) / whole
        gradient[j] += d_log_whole[j]
    for j in range(k):
        for h in range(k):
            second = 0.0
            for i in range(size):
                second += 2 * z[j, i] * z[h, i] * w[i] ** 3 * (by_cases if i < m else by_controls)
            second -= shared * (d_cases[j] * d_controls[h] + d_cases[h] * d_controls[j])
            second -= controls * (d_cases[j] * d_shared[h] + d_cases[h] * d_shared[j])
            second -= cases * (d_controls[j] * d_shared[h] + d_controls[h] * d_shared[j])
            hessian[j, h] += second / whole - d_log_whole[j] * d_log_whole[h]
    return math.log(whole)
