"""Stage 1 of the default, written slowly from the equations of docs/method.md. It shares no code with the package."""

import numpy as np
from scipy import optimize, stats

STEP = 2**-0.25
BINS = np.arange(128)


def binomial(rate):
    """Row n is the distribution of a count of n after thinning."""
    return stats.binom.pmf(BINS, BINS[:, None], rate)


def composition(counts):
    """Equation 1: the factors, and their shortfall."""
    sizes = [x.sum(axis=1) for x in counts]
    shares = np.array([np.mean(x / size[:, None], axis=0) for x, size in zip(counts, sizes, strict=True)])
    molecules = np.array([len(size) / np.mean(1 / size) for size in sizes])
    say = np.minimum(molecules / (10 * shares.shape[1]), 1)
    profile = np.average(shares, axis=0, weights=say)
    ratios, poisson = shares / profile, np.outer(1 / molecules, 1 / profile)
    factors, v = np.ones(len(counts)), np.full(len(profile), 0.04)
    for _ in range(12):
        d, q = ratios / factors[:, None] - 1, poisson / factors[:, None]
        e = d * (1 + 2 * q) / (1 + 2 * q + d / 2) + q / (2 + 5 * q)
        threshold = np.sqrt(q + v) + 2 * q
        trust = 1 / (1 + (v / 0.09) ** 2)
        weights = trust * threshold / np.maximum(np.abs(e), threshold) / (q + v)
        factors *= np.exp(np.clip(np.sum(weights * e, axis=1) / weights.sum(axis=1), -1, 1))
        v = np.maximum(say @ ((e**2 - q) / (q + v)) / (say @ (1 / (q + v))), 0) + 0.01
    d, q = ratios / factors[:, None] - 1, poisson / factors[:, None]
    excess = (np.minimum(np.abs(d), 3 * (np.sqrt(q + v) + 2 * q)) ** 2 - q) / (2 + 5 * q)
    shortfall = np.average(excess, axis=1, weights=trust / (q + v))
    return factors / stats.gmean(factors), shortfall - shortfall.mean()


def histograms(counts):
    """Equations 2 and 4: genes × samples × bins, and each sample's c and a."""
    sizes = [x.sum(axis=1) * factor for x, factor in zip(counts, composition(counts)[0], strict=True)]
    depth = min(np.sort(size)[len(size) // 10] for size in sizes)
    found, c, a, peaks = [], [], [], 0
    for x, size in zip(counts, sizes, strict=True):
        w = np.minimum(size, 3 * np.median(size))
        w /= w.sum()
        ceiling = optimize.brentq(
            lambda top, w=w, size=size: w @ np.minimum(size, top) - depth, 0, size.max(), xtol=1e-12
        )
        keep = np.minimum(ceiling / size, 1)
        found.append(np.einsum("i,igk->gk", w, stats.binom.pmf(BINS, x[:, :, None], keep[:, None, None])))
        c.append(w @ w)
        a.append(w @ (w * keep))
        peaks = np.maximum(peaks, np.max((x > 1) * x * ceiling / size[:, None], axis=0))
    h = np.stack(found, axis=1)
    for gene, last in enumerate(np.maximum(np.ceil(peaks + 2 * np.sqrt(peaks)), 1).astype(int)):
        h[gene, :, last] += h[gene, :, last + 1 :].sum(axis=1)
        h[gene, :, last + 1 :] = 0
    return h, np.array(c), np.array(a)


def pi(first, second):
    """Equation 5."""
    return first @ (np.cumsum(second) - second / 2)


def capped(h):
    """Equation 6."""
    found = []
    for sample in h:
        at_least = np.cumsum((0.1 * sample + 0.9 * h.mean(axis=0))[::-1])[::-1]
        top_tenth = -np.diff(np.minimum(at_least, 0.1), append=0) / 0.1
        cap = max(3 * np.expm1(top_tenth @ np.log1p(BINS)), 2)
        found.append(sample @ np.maximum(1 - np.abs(np.minimum(BINS, cap)[:, None] - BINS), 0))
    return np.array(found)


def fold_levels(h, steps):
    """Equations 7 and 8 for one gene: its levels, and its overdispersion. `steps[j]` thins by STEP**j."""
    h = capped(h)
    relative = h @ BINS / np.mean(h @ BINS)
    members = []
    for sample, excess in zip(h, np.maximum(relative, 1), strict=True):
        whole, part = divmod(4 * np.log2(excess), 1)
        members.append(sample @ ((1 - part) * steps[int(whole)] + part * steps[int(whole) + 1]))
    reference = np.average(members, axis=0, weights=np.minimum(relative, 1) ** 2)
    mean = reference @ BINS

    rates, thinned, levels = STEP ** np.arange(len(steps)), reference @ steps, []
    for sample in h:
        above = [pi(lower, reference) - 0.5 for lower in sample @ steps] + 0.005 * (sample @ BINS / mean - 1 / rates)
        below = [pi(sample, lower) - 0.5 for lower in thinned] + 0.005 * (sample @ BINS / mean - rates)
        if above[0] >= 0:
            levels.append(1 / np.interp(0, -above, rates))
        else:
            levels.append(np.interp(0, below, rates) * (sample[0] < 1 - 1e-12))
    return mean * np.array(levels), max(reference @ (BINS * (BINS - 1)) / mean**2 - 1, 0)


def levels_of(counts):
    """Equations 1 to 8, from each sample's cells × genes counts: the levels, the overdispersion, and c and a."""
    h, c, a = histograms(counts)
    steps = np.array([binomial(STEP**j) for j in range(49)])
    levels, phi = (np.array(part).T for part in zip(*(fold_levels(gene, steps) for gene in h), strict=True))
    m = levels.mean(axis=0)
    bias = (np.outer(a, 1 + phi) / 4 + np.outer(c, m * phi) / 2) / (1 + m)
    levels /= (1 + bias) * np.exp(composition(counts)[1])[:, None]  # the end of equation 8
    return levels, phi, c, a
