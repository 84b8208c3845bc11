"""Choose the common depth, and how far each cell is thinned towards it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kernels import vector_kernel

_QUANTILE = 0.1
_HEAVIEST = 3  # No cell weighs more than this many median cells.
_REFERENCE_GENES = 1000
_LEAST_VARIANCE = 0.1**2  # between subjects, so that no gene takes all the weight
_CHANGING_VARIANCE = 0.3**2  # A gene that varies more than this has probably changed.
_STEPS = 12


@dataclass(frozen=True)
class SampleDepth:
    """How the cells of one sample are thinned and weighted."""

    keep: np.ndarray  # each cell's probability to keep a count
    weight: np.ndarray  # with a mean of one
    ceiling: float  # the size to which cells are thinned


def composition_factors(totals: np.ndarray, sizes: list[np.ndarray], reliable: np.ndarray) -> np.ndarray:
    """Correct each sample's row sums, so that a few abundant genes that change do not move all others.

    `totals` adds up each gene's share of a cell's counts over a sample's cells, whose row sums are `sizes`.
    """
    cells = np.array([len(own) for own in sizes])
    profile = np.einsum("s,sg->g", reliable / cells / reliable.sum(), totals)
    if len(profile) > _REFERENCE_GENES:
        # Ties all go in or out together, so the order of the genes cannot matter.
        genes = profile > np.partition(profile, -_REFERENCE_GENES)[-_REFERENCE_GENES] * (1 - 1e-9)
    else:
        genes = np.ones(len(profile), bool)
    genes &= profile > 0
    ratios = np.ascontiguousarray(totals[:, genes] / np.outer(cells, profile[genes]))
    poisson = np.outer([np.mean(1 / own) for own in sizes] / cells, 1 / profile[genes])
    factors = np.ones(len(sizes))
    _typical_ratios(ratios, poisson, factors)
    return factors / np.exp(np.log(factors[reliable]).mean())


def floor_depth(sizes: np.ndarray) -> float:
    """The depth that nearly all cells of a sample reach."""
    rank = int(_QUANTILE * len(sizes))
    return float(np.partition(sizes, rank)[rank])


def thin_to(depth: float, sizes: np.ndarray) -> SampleDepth:
    """Thin a sample's cells so that their weighted mean size is exactly `depth`.

    Cells below that depth cannot be raised to it. Left alone, they would make the shallowest samples rank low
    on every gene. So the other cells stop a little above it.

    Cells are weighted by their size, since a deeper cell says more. Only relative sizes count, so sequencing
    a sample deeper leaves its weights as they were.
    """
    weight = np.minimum(sizes, _HEAVIEST * np.median(sizes))
    weight *= len(sizes) / weight.sum()
    order = np.argsort(sizes)
    ordered, shares = sizes[order], weight[order] / len(sizes)
    below = np.cumsum(ordered * shares) - ordered * shares
    ceiling = np.max((depth - below) / np.cumsum(shares[::-1])[::-1])
    ceiling = depth if ordered[0] >= depth else min(ceiling, ordered[-1])
    return SampleDepth(np.minimum(ceiling / sizes, 1.0), weight, ceiling)


@vector_kernel
def _typical_ratios(ratios: np.ndarray, noise: np.ndarray, factors: np.ndarray) -> None:
    """Find each sample's typical ratio by Huber's estimator, trusting the genes that vary least between samples.

    A plain median of ratios is biased where counts are few, and is pulled by genes that all change one way.
    """
    n_samples, n_genes = ratios.shape
    spread = np.full(n_genes, 4 * _LEAST_VARIANCE)
    for _ in range(_STEPS):
        trust = 1 / (1 + (spread / _CHANGING_VARIANCE) ** 2)
        excess, evidence = np.zeros(n_genes), np.zeros(n_genes)
        for sample in range(n_samples):
            pull, hold, per_factor = 0.0, 0.0, 1 / factors[sample]
            for gene in range(n_genes):
                ratio, poisson = ratios[sample, gene] * per_factor, noise[sample, gene] * per_factor
                # Near the log ratio for large counts, linear for small ones, and unbiased under Poisson noise.
                room = 1 + 2 * poisson
                residual = (ratio - 1) * room / (room + (ratio - 1) / 2) + poisson / (2 * room + poisson)
                precision = 1 / (poisson + spread[gene])
                reach = np.sqrt(poisson + spread[gene]) + 2 * poisson
                weight = trust[gene] * precision * reach / max(abs(residual), reach)
                pull += weight * residual
                hold += weight
                excess[gene] += precision * (residual * residual - poisson)
                evidence[gene] += precision
            factors[sample] = min(max(factors[sample] * np.exp(min(max(pull / hold, -1), 1)), 1 / 64), 64)
        for gene in range(n_genes):
            spread[gene] = max(excess[gene] / evidence[gene], 0) + _LEAST_VARIANCE
