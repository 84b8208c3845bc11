"""The paper's count model (equations 7 to 9), and built-in parameters that resemble UMI data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# A gamma needs a positive variance; this one is Poisson for every practical purpose.
POISSON_OVERDISPERSION = 1e-9


class Parameters(NamedTuple):
    """The model's parameters: arrays of subjects × genes, or of genes for one subject."""

    mean: np.ndarray  # μ, the mean before dropout in a cell of depth 1
    overdispersion: np.ndarray  # 1 / φ, so that the Poisson limit is finite
    dropout: np.ndarray  # z, the probability of a zero whatever the mean
    variability: np.ndarray  # σ / μ, so that σ follows every change of the mean

    def of_subject(self, subject: int) -> Parameters:
        return Parameters(*(values[subject] for values in self))

    def scaled(self, factor: np.ndarray) -> Parameters:
        return self._replace(mean=self.mean * factor)

    def lowered(self, fold_change: np.ndarray) -> Parameters:
        """Apply equation 9, or its Poisson limit where the equation gives no positive dispersion."""
        shift = np.divide(1 - fold_change, self.mean, out=np.zeros_like(self.mean), where=self.mean > 0)
        overdispersion = np.maximum(self.overdispersion + shift, POISSON_OVERDISPERSION)
        return self._replace(mean=self.mean / fold_change, overdispersion=overdispersion)

    def draw(self, depths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw cells × genes counts of one subject, for cells of the given depths."""
        shape = (len(depths), len(self.mean))
        # Clipping both tails alike keeps the mean of equation 7 exact; clipping at zero alone would raise it.
        rates = 1 + np.clip(rng.standard_normal(shape) * self.variability, -1, 1)
        rates *= rng.gamma(1 / self.overdispersion, self.overdispersion * self.mean, shape)
        rates *= depths[:, None]
        rates *= rng.random(shape) >= self.dropout
        return rng.poisson(rates)


def unit_lognormal(sd: float | np.ndarray, shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw positive factors whose expectation is 1."""
    return np.exp(sd * rng.standard_normal(shape) - sd**2 / 2)


def builtin_parameters(n_subjects: int, n_genes: int, rng: np.random.Generator) -> Parameters:
    """Draw parameters that are independent and alike for all subjects, given the gene."""
    shape = (n_subjects, n_genes)
    level = 0.05 + rng.lognormal(np.log(0.14), 1.6, n_genes)  # as after a filter on rare genes
    return Parameters(
        mean=level * unit_lognormal(rng.uniform(0.15, 0.3, n_genes), shape, rng),
        overdispersion=rng.lognormal(np.log(0.3), 0.5, n_genes) * unit_lognormal(0.2, shape, rng),
        dropout=np.broadcast_to(rng.beta(1, 19, n_genes), shape),
        variability=np.broadcast_to(rng.uniform(0.1, 0.3, n_genes), shape),
    )
