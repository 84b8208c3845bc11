"""The scales on which levels are modelled. Each is a link function with a quasi-likelihood (equations 9 and 10).

Arrays are samples × genes, unless a comment says otherwise. `eta` is the linear predictor.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from ..._compare import PerGene, SampleLevels
from ..._utils.tuning import TUNING

_LEAST_NOISE = 1e-8


def level_variance(noise: np.ndarray, factors: np.ndarray, between_samples: np.ndarray | float) -> np.ndarray:
    """Add the noise of the cells to the variance between samples. A sample's factor can raise both, but lower only one.

    A shallow or tiny sample is zero for most genes, so it looks precise and gets a small factor. If that lowered its
    counting noise, one molecule would be a finding.
    """
    return np.maximum(factors, 1) * noise + factors * between_samples


class Derivatives(NamedTuple):
    """Of the log quasi-likelihood, in each sample's linear predictor."""

    score: np.ndarray
    information: np.ndarray  # minus the second derivative


class Likelihood(ABC):
    """The quasi-likelihood of some genes, with their variances fixed."""

    is_quadratic: ClassVar[bool] = False

    @abstractmethod
    def start(self) -> Normal:
        """Rough levels on the scale of the link and their weights, for a first fit."""

    @abstractmethod
    def derivatives(self, eta: np.ndarray) -> Derivatives: ...

    @abstractmethod
    def working(self, eta: np.ndarray) -> Normal:
        """The levels on the tangent of the link at `eta`, and their inverse variances."""

    @abstractmethod
    def gain(self, eta: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Each gene's log quasi-likelihood at `eta`, less that at `other`."""


@dataclass(frozen=True)
class Scale(PerGene, ABC):
    """Levels in a unit in which genes are comparable: one unit is about an e-fold change."""

    y: np.ndarray
    noise: np.ndarray  # the variance from cells alone, on the scale of the link, at the gene's mean level
    unit: np.ndarray  # genes: in terms of the given levels
    abundance: np.ndarray  # genes: what variances trend with
    unevenness: np.ndarray  # genes: how much cells differ, which foretells how much subjects do

    @property
    def centre(self) -> np.ndarray | float:
        """Each gene's mean on the scale of the link."""
        return 0.0

    @abstractmethod
    def likelihood(self, factors: np.ndarray, sample_variance: np.ndarray) -> Likelihood:
        """Fix each sample's variance factor, and each gene's variance between samples."""


@dataclass(frozen=True)
class FoldScale(Scale):
    """Fold levels over their gene's mean, with a log link."""

    counting_noise: np.ndarray  # the part of `noise` that is in proportion to the level

    @classmethod
    def of(
        cls,
        fold: np.ndarray,
        count_size: np.ndarray,
        overdispersion: np.ndarray,
        per_cell: np.ndarray,
        per_count: np.ndarray,
    ) -> FoldScale:
        precision = 1 / per_count
        # Each level rises by the same amount, so equal levels stay equal.
        levels = fold + TUNING.pseudo_count * count_size / precision.sum()
        mean = np.einsum("s,sg->g", precision / precision.sum(), levels)
        counting_noise = np.outer(per_count, count_size / mean)
        noise = counting_noise + np.outer(per_cell, overdispersion)
        return cls(levels / mean, noise, mean, np.log(mean / count_size), np.log1p(overdispersion), counting_noise)

    def likelihood(self, factors: np.ndarray, sample_variance: np.ndarray) -> Likelihood:
        quadratic = level_variance(self.noise - self.counting_noise, factors, sample_variance)
        return _NegativeBinomial(self.y, level_variance(self.counting_noise, factors, 0), quadratic)


@dataclass(frozen=True)
class _NegativeBinomial(Likelihood):
    """A log link, with the variance a·mean + b·mean²."""

    y: np.ndarray
    a: np.ndarray
    b: np.ndarray

    def start(self) -> Normal:
        damped = self.y + np.minimum(self.a, 1) / 2
        return Normal(np.log(damped) + self.y / damped - 1, damped / (self.a + self.b * damped))

    def derivatives(self, eta: np.ndarray) -> Derivatives:
        mean = np.exp(eta)
        precision = 1 / (self.a + self.b * mean)
        return Derivatives((self.y - mean) * precision, mean * (self.a + self.b * self.y) * precision * precision)

    def working(self, eta: np.ndarray) -> Normal:
        mean = np.exp(eta)
        return Normal(eta + self.y / mean - 1, mean / (self.a + self.b * mean))

    def gain(self, eta: np.ndarray, other: np.ndarray) -> np.ndarray:
        change, quadratic_part = eta - other, self.b * np.exp(other)
        log_ratio = np.log1p(np.expm1(change) * quadratic_part / (self.a + quadratic_part))
        return np.sum(self.y / self.a * (change - log_ratio) - log_ratio / self.b, axis=0)


@dataclass(frozen=True)
class RankScale(Scale):
    """PI against all samples, rescaled to run from 0 to 1, with a logit link. `unit` is each gene's mean."""

    @classmethod
    def of(cls, levels: SampleLevels) -> RankScale:
        precision = 1 / levels.per_cell
        pseudo = TUNING.pseudo_count / precision.sum()
        span = 1 - levels.lowest
        shares = ((levels.metric + 0.5 - levels.lowest) / span + pseudo) / (1 + 2 * pseudo)
        mean = np.einsum("s,sg->g", precision / precision.sum(), shares)
        # The cells' variance is that of the equal mixture of the samples, and is carried from its mean to this one.
        mixture = shares.mean(axis=0)
        dispersion = levels.cell_variance / (span**2 * mixture * (1 - mixture))
        noise = np.outer(levels.per_cell, dispersion / (mean * (1 - mean))) + _LEAST_NOISE
        return cls(shares, noise, mean, _abundance(levels), np.zeros(len(mean)))

    @property
    def centre(self) -> np.ndarray:
        return special.logit(self.unit)

    def likelihood(self, factors: np.ndarray, sample_variance: np.ndarray) -> Likelihood:
        variance = level_variance(self.noise, factors, sample_variance)
        return _Binomial(self.y, 1 / (variance * self.unit * (1 - self.unit)))


@dataclass(frozen=True)
class _Binomial(Likelihood):
    """A logit link, with the variance mean·(1 - mean) / trials."""

    y: np.ndarray
    trials: np.ndarray

    def start(self) -> Normal:
        damped = (self.y + self.y.mean(axis=0)) / 2
        slope = damped * (1 - damped)
        return Normal(special.logit(damped) + (self.y - damped) / slope, self.trials * slope)

    def derivatives(self, eta: np.ndarray) -> Derivatives:
        mean = 1 / (1 + np.exp(-eta))
        return Derivatives(self.trials * (self.y - mean), self.trials * mean * (1 - mean))

    def working(self, eta: np.ndarray) -> Normal:
        score, information = self.derivatives(eta)
        return Normal(eta + score / information, information)

    def gain(self, eta: np.ndarray, other: np.ndarray) -> np.ndarray:
        change = eta - other
        return np.sum(self.trials * (self.y * change - np.log1p(np.expm1(change) / (1 + np.exp(-other)))), axis=0)


@dataclass(frozen=True)
class LinearScale(Scale):
    """Levels that are modelled as they are."""

    @classmethod
    def of(cls, y: np.ndarray, noise: np.ndarray, unit: np.ndarray, levels: SampleLevels) -> LinearScale:
        centred = y - y.mean(axis=0)
        if not unit.all():  # All cells of each sample are alike.
            unit = np.where(unit > 0, unit, np.maximum(centred.std(axis=0), 1e-100))
        return cls(centred / unit, noise / unit**2 + _LEAST_NOISE, unit, _abundance(levels), np.zeros(len(unit)))

    def likelihood(self, factors: np.ndarray, sample_variance: np.ndarray) -> Likelihood:
        return Normal(self.y, 1 / level_variance(self.noise, factors, sample_variance))


@dataclass(frozen=True)
class Normal(Likelihood):
    """Weighted least squares."""

    is_quadratic: ClassVar[bool] = True
    y: np.ndarray
    weights: np.ndarray

    def start(self) -> Normal:
        return self

    def derivatives(self, eta: np.ndarray) -> Derivatives:
        return Derivatives(self.weights * (self.y - eta), self.weights)

    def working(self, eta: np.ndarray) -> Normal:
        return self

    def gain(self, eta: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.sum(self.weights * (eta - other) * (self.y - (eta + other) / 2), axis=0)


def scale_of(levels: SampleLevels, name: str) -> Scale:
    """Prepare the levels for a fit on one scale."""
    if name == "fold":
        return FoldScale.of(levels.fold, levels.count_size, levels.overdispersion, levels.per_cell, levels.per_count)
    if name == "rank":
        return RankScale.of(levels)
    if name == "shift":
        assert levels.shift is not None
        assert levels.shift_variance is not None
        unit = np.sqrt(levels.shift_variance)
        return LinearScale.of(levels.shift, np.outer(levels.per_cell, levels.shift_variance), unit, levels)
    noise = np.outer(levels.per_cell, levels.cell_variance - levels.counting_variance)
    noise += np.outer(levels.per_count, levels.counting_variance)
    return LinearScale.of(levels.metric, noise, levels.slope, levels)


def _abundance(levels: SampleLevels) -> np.ndarray:
    """The log of the share of cells above the lowest value, which for a sparse gene is its detection rate."""
    return np.log(np.maximum(1 - 2 * levels.lowest, 1e-12))
