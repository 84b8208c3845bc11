"""Correct each sample's row sums, so that a few abundant genes that change do not move all others (equation 1)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.kernels import vector_kernel
from .._utils.tuning import TUNING

_STEPS = 12
_MOST_FACTOR = 64


class Composition(NamedTuple):
    """A number for each sample."""

    factors: np.ndarray  # with a geometric mean of one over the reliable samples
    shortfall: np.ndarray  # how far the log of a factor lies below that of the mean ratio, beyond what is usual


def composition_factors(
    totals: np.ndarray, sizes: list[np.ndarray], reliable: np.ndarray, weighted: bool
) -> Composition:
    """Each sample's typical ratio to the mean profile.

    `totals` is samples × genes: each gene's count over its cell's size, summed over cells that have these `sizes`.
    Unless they are `weighted`, a sample of few molecules makes each gene that it happens to hold look abundant and
    changed. It is then judged by the genes that it lacks, and its factor can be wrong fiftyfold.
    """
    cells = np.array([len(sample_sizes) for sample_sizes in sizes])
    exposure = cells / [np.mean(1 / sample_sizes) for sample_sizes in sizes]
    molecules = exposure * totals.sum(axis=1) / cells
    n_reference, least_variance = TUNING.reference_genes, TUNING.least_gene_spread**2
    enough = TUNING.enough_molecules * min(int(totals.any(axis=0).sum()), n_reference)
    say = np.minimum(molecules / enough, 1) if weighted else np.ones(len(sizes))
    profile = np.einsum("s,sg->g", reliable * say / cells / (reliable @ say), totals)
    genes = profile > 0
    if len(profile) > n_reference:
        # Ties all go in or out together, so the order of the genes cannot matter.
        genes &= profile > np.partition(profile, -n_reference)[-n_reference] * (1 - 1e-9)
    ratios = np.ascontiguousarray(totals[:, genes] / np.outer(cells, profile[genes]))
    poisson = np.outer(1 / exposure, 1 / profile[genes])
    factors = np.ones(len(sizes))
    variances = np.full(genes.sum(), 4 * least_variance)
    for _ in range(_STEPS):
        excess, evidence = np.zeros((2, len(variances)))
        trust = 1 / (1 + (variances / TUNING.changing_gene_spread**2) ** 2)
        steps = np.empty(len(sizes))
        _huber_step(ratios, poisson, say, factors, variances, trust, steps, excess, evidence)
        factors = (factors * np.exp(steps.clip(-1, 1))).clip(1 / _MOST_FACTOR, _MOST_FACTOR)
        variances = np.maximum(excess / evidence, 0) + least_variance
    shortfall = _shortfall(ratios / factors[:, None] - 1, poisson / factors[:, None], variances, trust)
    return Composition(factors / np.exp(np.log(factors[reliable]).mean()), shortfall - shortfall[reliable].mean())


def _shortfall(deviations: np.ndarray, noise: np.ndarray, variances: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """A log ratio lies below the log of its mean by half its variance. Huber's steps allow only for counting noise."""
    squares = np.minimum(deviations**2, (TUNING.farthest_ratio * (np.sqrt(noise + variances) + 2 * noise)) ** 2)
    weights = trust / (noise + variances)
    return np.sum(weights * (squares - noise) / (2 + 5 * noise), axis=1) / weights.sum(axis=1)


@vector_kernel
def _huber_step(
    ratios: np.ndarray,  # samples × genes, against the mean profile
    poisson: np.ndarray,  # samples × genes: their variance from counting alone
    say: np.ndarray,  # samples: their weights in the variances
    factors: np.ndarray,  # samples
    variances: np.ndarray,  # genes: between samples
    trust: np.ndarray,  # genes
    steps: np.ndarray,  # written: the change in each log factor
    excess: np.ndarray,  # written, with `evidence`: the sums from which the variances follow
    evidence: np.ndarray,
) -> None:
    """Take one step of Huber's estimator of each sample's typical ratio.

    A plain median of ratios is biased where counts are few, and is pulled by genes that all change one way.
    """
    n_samples, n_genes = ratios.shape
    for sample in range(n_samples):
        weighted_residuals, total_weight, per_factor = 0.0, 0.0, 1 / factors[sample]
        for gene in range(n_genes):
            deviation, noise = ratios[sample, gene] * per_factor - 1, poisson[sample, gene] * per_factor
            # Padé's form of the log ratio, which is damped towards a straight line for small counts. The last term
            # is its bias under Poisson noise.
            damping = 1 + 2 * noise
            residual = deviation * damping / (damping + deviation / 2) + noise / (2 * damping + noise)
            precision = 1 / (noise + variances[gene])
            threshold = np.sqrt(noise + variances[gene]) + 2 * noise
            weight = trust[gene] * precision * threshold / max(abs(residual), threshold)
            weighted_residuals += weight * residual
            total_weight += weight
            excess[gene] += say[sample] * precision * (residual * residual - noise)
            evidence[gene] += say[sample] * precision
        steps[sample] = weighted_residuals / total_weight
