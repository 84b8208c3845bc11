"""Stage 2 of the default, written slowly from the equations of docs/method.md. It shares no code with the package."""

import numpy as np
from scipy import optimize, special, stats

from plain_levels import levels_of


def basis(abundance):
    """The knots × genes weights of equation 13."""
    knots = []
    for knot in np.quantile(
        abundance, 1 - np.linspace(0.98, 0.1, min(round(np.sqrt(len(abundance) / 150)) + 1, 8)) ** 1.5
    ):
        if not knots or knot > knots[-1] + 0.1:
            knots.append(knot)
    return np.array([np.interp(abundance, knots, peak) for peak in np.eye(len(knots))])


def smooth(values, b, weights=1.0):
    return ((b * weights) @ values / (b * weights).sum(axis=1)) @ b


def strata(y, x, w, z, between):
    """Equation 12: for each stratum its squares, their expectations, its weights, and its part of the covariance."""
    totals = z.T @ w
    means = (z * w[:, None]).T / totals[:, None]
    rows = (
        [(np.eye(len(y)), w)]
        if between is None
        else [(np.eye(len(y)) - z @ means, w), (means, 1 / (1 / totals + between))]
    )
    v = np.diag(1 / w) + (0 if between is None else (z * between) @ z.T)
    cov = np.linalg.inv(x.T @ np.linalg.solve(v, x))
    residuals = y - x @ cov @ x.T @ np.linalg.solve(v, y)
    return [
        (
            u * (m @ residuals) ** 2,
            u * np.diag(m @ (v - x @ cov @ x.T) @ m.T),
            u,
            cov @ (m @ x).T @ (u[:, None] * (m @ x)) @ cov,
        )
        for m, u in rows
    ]


def learn_variances(y, noise, b, x, z, group):
    """Equation 13: samples × genes factors, and strata × genes components. A paired design must be wholly so."""
    paired = z.shape[1] < len(z)
    factors, components = np.ones((len(x), len(b))), np.full((1 + paired, y.shape[1]), 0.03)
    for round_number in range(3):
        sums = np.zeros((len(components), 3, y.shape[1]))
        seen, expected, trust = *np.zeros((2, len(x), len(b))), np.zeros(y.shape[1])
        for g in range(y.shape[1]):
            f = factors @ b[:, g]
            row_factors = [f, z.T @ f / z.sum(axis=0)]
            w = 1 / (np.maximum(f, 1) * noise[:, g] + f * components[0, g])
            given = w, z, row_factors[1] * components[1, g] if paired else None
            for k, (squares, freedom, weights, _) in enumerate(strata(y[:, g] - 1, x, *given)):
                sums[k, :, g] = squares.sum(), freedom.sum(), np.sum(freedom * weights * row_factors[k])
            v = np.diag(1 / given[0]) + ((z * given[2]) @ z.T if paired else 0)
            fitted = x @ np.linalg.solve(x.T @ np.linalg.solve(v, x), x.T @ np.linalg.solve(v, y[:, g]))
            trust[g] = 1 / (1 + (fitted.var() / 0.3) ** 4) + 0.01
            judged = strata(y[:, g] - 1, np.delete(x, 1, axis=1) if round_number else x, *given)
            total, df = sums[:, :2, g].sum(axis=0)
            change = (sum(stratum[0].sum() for stratum in judged) - total) * (df + 4) / (total + 4)
            (squares, freedom, *_), share = judged[0], b[:, g] / (1 + (change / 18) ** 4)
            seen += np.outer(squares * (freedom.sum() + 4) / (squares.sum() + 4), share)
            expected += np.outer(freedom, share)
        for component, (squares, freedom, response) in zip(components, sums, strict=True):
            cap = 4 * np.maximum(freedom, smooth(np.minimum(squares, np.quantile(squares, 0.9)), b))
            estimates = component + (np.minimum(squares, cap) - freedom) / response
            estimate = smooth(estimates, b, trust * response**2 / smooth(response**2, b))
            component[:] = np.maximum(estimate, 0.1 * smooth(noise.min(axis=0), b))
        seen *= expected.sum(axis=0) / seen.sum(axis=0)
        if round_number == 0:
            seen, expected = ((group[:, None] == group) @ sums for sums in (seen, expected))
        overall = (seen.sum(axis=1, keepdims=True) + 20) / (expected.sum(axis=1, keepdims=True) + 20)
        factors *= (seen + 20 * overall) / (expected + 20)
    return factors @ b, components


def maximise(y, a, b, x, z, between):
    """Equations 10 and 11: the coefficients, the linear predictor, the subject effects and the maximum."""
    design = x if between is None else np.hstack([x, z])
    penalty = np.r_[np.zeros(x.shape[1]), [] if between is None else 1 / between]

    def loss(theta):
        eta = design @ theta
        mean = np.exp(eta)
        value = -np.sum(y / a * eta - (y / a + 1 / b) * np.log(a + b * mean)) + penalty @ theta**2 / 2
        return value, penalty * theta - design.T @ ((y - mean) / (a + b * mean))

    theta = optimize.minimize(loss, np.zeros(design.shape[1]), jac=True).x
    theta = optimize.root(lambda theta: loss(theta)[1], theta, tol=1e-12).x
    return theta[: x.shape[1]], design @ theta, -loss(theta)[0]


def moderate(variances, df, b, unevenness):
    """Equation 14: for the usual and the outlying prior, its chance, the posterior variance, and its strength."""

    def bias(d):
        return special.digamma(d / 2) - np.log(d / 2)

    logs = np.log(np.maximum(variances, 1e-5 * np.median(variances))) - bias(df)
    predictors = np.vstack([b, b * (unevenness - smooth(unevenness, b))]).T if len(logs) >= 100 * len(b) else b.T
    centre = predictors @ np.linalg.lstsq(predictors, logs)[0]
    genes, sampling = b.sum(axis=1), special.polygamma(1, df / 2)
    spread = b @ (logs - centre) ** 2 / genes * len(logs) / (len(logs) - predictors.shape[1])
    margin = np.maximum(spread, sampling) * np.maximum(np.sqrt(0.5 / genes), 4.5 / genes)
    excess = np.maximum(spread - sampling, 0) + margin
    knot_df = np.array([optimize.brentq(lambda d, e=e: special.polygamma(1, d / 2) - e, 1e-3, 1e3) for e in excess])
    strong, prior = 1 / (1 / knot_df @ b), np.exp(centre + bias(knot_df) @ b)
    priors, prior_df = np.array([prior, 4 * prior]), np.array([strong, np.minimum(strong, 4)])
    evidence = [[0.99], [0.01]] * stats.f.pdf(variances, df, prior_df, scale=priors)
    return evidence / evidence.sum(axis=0), (prior_df * priors + df * variances) / (prior_df + df), prior_df


def default_test(counts, x, subject, group):
    """Test column 1 of x, given each sample's cells × genes counts. Returns log2 fold changes, scores, df and p."""
    levels, phi, c, a = levels_of(counts)
    levels += 1 / np.sum(1 / a)  # equation 9
    mean = np.average(levels, axis=0, weights=1 / a)
    y, counting, between_cells = levels / mean, np.outer(a, 1 / mean), np.outer(c, phi)
    b, z = basis(np.log(mean)), (subject[:, None] == np.unique(subject)) * 1.0
    factors, components = learn_variances(y, counting + between_cells, b, x, z, group)

    estimates, deviances = np.zeros((2, len(mean)))
    squares, df, shares = np.zeros((3, len(components), len(mean)))
    from_cells = np.zeros_like(df)
    for g, f in enumerate(factors.T):
        between = z.T @ f / z.sum(axis=0) * components[1, g] if len(components) > 1 else None
        variance = np.maximum(f, 1) * counting[:, g], np.maximum(f, 1) * between_cells[:, g] + f * components[0, g]
        coefficients, eta, maximum = maximise(y[:, g], *variance, x, z, between)
        estimates[g] = coefficients[1]
        deviances[g] = 2 * (maximum - maximise(y[:, g], *variance, np.delete(x, 1, axis=1), z, between)[2])
        w = 1 / (variance[0] / np.exp(eta) + variance[1])
        for k, stratum in enumerate(strata(eta + y[:, g] / np.exp(eta) - 1, x, w, z, between)):
            squares[k, g], df[k, g], shares[k, g] = stratum[0].sum(), stratum[1].sum(), stratum[3][1, 1]
            from_cells[k, g] = 0 if k else np.sum(stratum[1] * (1 - w * f * components[0, g]))

    chances, parts, dfs = np.zeros((3, len(df), 2, len(mean)))  # equation 15
    for k, share in enumerate(shares / shares.sum(axis=0)):
        chance, posterior, prior_df = moderate(squares[k] / df[k], df[k].mean(), b, np.log1p(phi))
        chances[k], dfs[k] = share * chance, df[k] + prior_df
        parts[k] = share * np.maximum(posterior, 0.7 * from_cells[k] / df[k])
    chance, scale = chances.sum(axis=0), parts.sum(axis=0)
    nu = scale**2 / np.sum(parts**2 / dfs, axis=0)
    pvals, test_df = np.sum(chance * stats.f.sf(deviances / scale, 1, nu), axis=0), 1 / np.sum(chance / nu, axis=0)
    return estimates / np.log(2), np.sign(estimates) * stats.t.isf(pvals / 2, test_df), test_df, pvals
