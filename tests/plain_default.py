"""Stage 2 of the default, written with dense matrices from the equations of docs/method.md.

It shares no code with the package. Genes run along the first axis, and samples along the second.
"""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, special, stats

from plain_levels import levels_of


def fold_scale(counts):
    """Equations 9 and 10, from each sample's cells × genes counts."""
    levels, phi, c, a = levels_of(counts)
    levels = levels.T + 1 / np.sum(1 / a)
    mean = np.average(levels, axis=1, weights=1 / a)
    y, counting, between_cells = levels / mean[:, None], np.outer(1 / mean, a), np.outer(phi, c)

    def at(eta, psi, tau):
        """The working values, their weights, and the quasi-likelihood."""
        mu, a, b = np.exp(eta), np.maximum(psi, 1) * counting, np.maximum(psi, 1) * between_cells + psi * tau[:, None]
        return eta + y / mu - 1, mu / (a + b * mu), np.sum(y / a * eta - (y / a + 1 / b) * np.log(a + b * mu), axis=1)

    noise = counting + between_cells
    return SimpleNamespace(at=at, centre=0 * y, noise=noise, abundance=np.log(mean), unevenness=np.log1p(phi))


def rank_scale(values):
    """The logit model of PI, from each sample's cells × genes values."""
    n = np.array([len(x) for x in values])
    placements = [np.mean([(np.sign(x[:, None] - other) + 1).mean(axis=1) / 2 for other in values], 0) for x in values]
    lowest = np.min([u.min(axis=0) for u in placements], axis=0)[:, None]
    pi = np.array([u.mean(axis=0) for u in placements]).T
    y = ((pi - lowest) / (1 - lowest) + 1 / n.sum()) / (1 + 2 / n.sum())
    mean, even = np.average(y, axis=1, weights=n)[:, None], y.mean(axis=1)[:, None]
    dispersion = np.mean([u.var(axis=0) for u in placements], axis=0)[:, None] / ((1 - lowest) ** 2 * even * (1 - even))
    noise = dispersion / (n * mean * (1 - mean))

    def at(eta, psi, tau):
        mu, trials = special.expit(eta), 1 / ((np.maximum(psi, 1) * noise + psi * tau[:, None]) * mean * (1 - mean))
        slope = mu * (1 - mu)
        return eta + (y - mu) / slope, trials * slope, np.sum(trials * (y * eta + np.log(1 - mu)), axis=1)

    centre, abundance = special.logit(mean) + 0 * y, np.log(1 - 2 * lowest[:, 0])
    return SimpleNamespace(at=at, centre=centre, noise=noise, abundance=abundance, unevenness=None)


def basis(abundance):
    """The knots × genes weights of equation 13."""
    n = max(int(np.ceil(np.log2(len(abundance) / 100))), 1)
    knots = sorted(
        {round(np.quantile(abundance, 1 - ((k + 0.5) / (n - 0.5)) ** 2, method="nearest"), 1) for k in range(n)}
    )
    return np.array([np.interp(abundance, knots, peak) for peak in np.eye(len(knots))])


def smooth(values, b, weights=1.0):
    return ((b * weights) @ values / (b * weights).sum(axis=1)) @ b


def gls(y, w, x, z=None, upsilon=None):
    """Generalised least squares, through the matrix P that takes the values to their weighted residuals."""
    v = np.eye(len(x)) / w[:, None] + (0 if upsilon is None else upsilon[:, None, None] * (z @ z.T))
    precision = np.linalg.inv(v)
    covariance = np.linalg.pinv(x.T @ precision @ x, rcond=1e-12, hermitian=True)
    p = precision - precision @ x @ covariance @ x.T @ precision
    py, beta = np.einsum("gst,gt->gs", p, y), np.einsum("gcs,gs->gc", covariance @ x.T @ precision, y)
    fit = {"p": p, "beta": beta, "fitted": y - py / w, "total": np.sum(y * py, axis=1)}
    return SimpleNamespace(**fit, squares=py**2 / w, expected=np.einsum("gss->gs", p) / w)


def strata(y, w, psi, x, z, upsilon):
    """Equation 12: each stratum's mean square, degrees of freedom and response."""
    whole, df = gls(y, w, x, z, upsilon), len(x) - x.shape[1]
    if upsilon is None:
        return [(whole.total / df, df, np.sum(whole.expected * w * psi, axis=1) / df)]
    fixed = np.hstack([x, z])
    within, df_within = gls(y, w, fixed), len(x) - np.linalg.matrix_rank(fixed)
    df_between, trace = df - df_within, np.einsum("sj,gst,tj->g", z, whole.p, z)
    return [
        (within.total / df_within, df_within, np.sum(within.expected * w * psi, axis=1) / df_within),
        ((whole.total - within.total) / df_between, df_between, trace / df_between),
    ]


def learn_variances(scale, b, x, null, z, group):
    """Equation 13: genes × samples factors, and the variances between samples and between subjects."""
    q, df = x.shape[1] - null.shape[1], len(x) - x.shape[1] + 4
    factors, eta, null_eta = np.ones((len(b), len(x))), scale.centre, scale.centre
    components = [np.full(len(eta), 0.03), np.full(len(eta), 0.03) if z.shape[1] < len(z) else None]
    for alike in (group[:, None] == group, *[np.eye(len(x))] * 3):
        psi, (tau, upsilon) = b.T @ factors, components
        y, w, _ = scale.at(eta, psi, tau)
        full, unlabelled = gls(y, w, x, z, upsilon), gls(*scale.at(null_eta, psi, tau)[:2], null, z, upsilon)
        eta = eta + np.clip(full.fitted - eta, -1.5, 1.5)
        null_eta = null_eta + np.clip(unlabelled.fitted - null_eta, -1.5, 1.5)
        for k, (mean_square, d, response) in enumerate(strata(y, w, psi, x, z, upsilon)):
            weights = response**2 / smooth(response**2, b) / (d * mean_square / smooth(mean_square, b) + 4)
            estimate = smooth(components[k] + (mean_square * (d + 4) / (d + 2) - 1) / response, b, weights)
            components[k] = np.maximum(estimate, 0.1 * smooth(scale.noise.min(axis=1), b))
        say = b * np.minimum(stats.f.sf((unlabelled.total - full.total) / q * df / (full.total + 4), q, df) / 0.003, 1)
        gene_scale = (unlabelled.squares.sum(axis=1) + 4) / (unlabelled.expected.sum(axis=1) + 4)
        seen, expected = (say / gene_scale) @ unlabelled.squares @ alike, say @ unlabelled.expected @ alike
        seen *= ((expected / alike.sum(axis=0)).sum(axis=1) / (seen / alike.sum(axis=0)).sum(axis=1))[:, None]
        overall = (seen.sum(axis=0) + 20) / (expected.sum(axis=0) + 20)
        factors = factors * (seen + 20 * overall) / (expected + 20)
    return b.T @ factors, *components


def maximise(scale, psi, tau, x, z, upsilon):
    """Equation 11, by Fisher's scoring in short steps: the coefficients, the linear predictor and the maximum."""
    eta = scale.centre
    for _ in range(200):
        y, w, likelihood = scale.at(eta, psi, tau)
        fit = gls(y, w, x, z, upsilon)
        if np.abs(fit.fitted - eta).max() < 1e-8:
            break
        eta = eta + 0.7 * np.clip(fit.fitted - eta, -1, 1)
    return fit.beta, eta, likelihood - (fit.total - fit.squares.sum(axis=1)) / 2


def moderate(variances, df, b, unevenness):
    """Equation 14: for the usual and the outlying prior, its chance, the posterior variance, and its strength."""

    def bias(d):
        return special.digamma(d / 2) - np.log(d / 2)

    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances))) - bias(df)
    has_slope = unevenness is not None and len(b) > 1
    predictors = np.vstack([b, b * (unevenness - smooth(unevenness, b))]).T if has_slope else b.T
    centre = predictors @ np.linalg.lstsq(predictors, logs)[0]
    genes, sampling = b.sum(axis=1), special.polygamma(1, df / 2)
    spread = b @ (logs - centre) ** 2 / genes * len(logs) / (len(logs) - predictors.shape[1])
    excess = np.maximum(spread - sampling, 0) + np.maximum(spread, sampling) * np.sqrt(0.5 / genes)
    knot_df = np.array([optimize.brentq(lambda d, e=e: special.polygamma(1, d / 2) - e, 1e-3, 1e3) for e in excess])
    knot_df = np.minimum(knot_df, genes)
    strong, prior = 1 / (1 / knot_df @ b), np.exp(centre + bias(knot_df) @ b)
    priors, prior_df = np.array([prior, 4 * prior]), np.array([strong, np.minimum(strong, 4)])
    evidence = [[0.99], [0.01]] * stats.f.pdf(variances, df, prior_df, scale=priors)
    return evidence / evidence.sum(axis=0), (prior_df * priors + df * variances) / (prior_df + df), prior_df


def default_test(scale, tested, others, subject, group):
    """Test some columns beside others. Returns the first one's log2 coefficient, and the scores, df and p-values."""
    x, q = np.hstack([tested, others]), tested.shape[1]
    b, z = basis(scale.abundance), (subject[:, None] == np.unique(subject)) * 1.0
    psi, tau, upsilon = learn_variances(scale, b, x, others, z, group)
    beta, eta, maximum = maximise(scale, psi, tau, x, z, upsilon)
    deviance = 2 * (maximum - maximise(scale, psi, tau, others, z, upsilon)[2])

    y, w, _ = scale.at(eta, psi, tau)  # equation 15
    shares = np.ones((1, len(y)))
    if upsilon is not None:
        within, whole = (
            tested.T @ fit.p @ tested for fit in (gls(y, w, np.hstack([others, z])), gls(y, w, others, z, upsilon))
        )
        share = np.einsum("gaa->g", np.linalg.solve(whole, within)) / q
        shares = np.array([share, 1 - share])
    mean_squares, dfs, responses = map(np.array, zip(*strata(y, w, psi, x, z, upsilon), strict=True))
    df = 1 / np.sum(shares**2 / dfs[:, None], axis=0)
    chance, posterior, prior_df = moderate(np.sum(shares * mean_squares, axis=0), df.mean(), b, scale.unevenness)
    of_cells = np.cumprod(1 - np.array([tau, upsilon][: len(dfs)]) * responses, axis=0)
    posterior = np.maximum(posterior, 0.7 * np.sum(shares * of_cells, axis=0))
    pvals = np.sum(chance * stats.f.sf(deviance / q / posterior, q, df + prior_df), axis=0)
    test_df = 1 / np.sum(chance / (df + prior_df), axis=0)
    scores = np.sign(beta[:, 0]) * stats.t.isf(pvals / 2, test_df) if q == 1 else stats.f.isf(pvals, q, test_df)
    return beta[:, 0] / np.log(2), scores, test_df, pvals
