"""The loss distribution of one risk type, as a function of its normal score."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import exprel, log_ndtr, ndtr, ndtri, poch

from tailcap.core.distribution import LossDistribution
from tailcap.credit.one_factor import tail_pd
from tailcap.numerics.arrays import Floats, inner
from tailcap.numerics.shock import latent_quantile

FARTHEST_SCORE = 12.0

_COARSE_SCORES = np.linspace(-8, 8, 33)


class Marginal(ABC):
    """A loss. In a heavy tail `std` may be infinite, and in a heavier one `mean` and `es` too."""

    mean: float
    std: float
    smallest, largest = -math.inf, math.inf

    @abstractmethod
    def at(self, score: Floats) -> Floats:
        """The quantile at Φ(score): a standard normal score gives a loss of this distribution."""

    @abstractmethod
    def es(self, level: float) -> float: ...

    def var(self, level: float) -> float:
        return float(self.at(ndtri(np.array([level])))[0])

    def roughly_at(self, score: Floats) -> Floats:
        """Like `at`, but cheap and with a slope everywhere, for aiming a simulation."""
        return np.interp(score, _COARSE_SCORES, self._coarse) + 0.01 * self.spread * score

    @cached_property
    def spread(self) -> float:
        """A finite size: the standard deviation, or else that of a normal loss with the same median and 99.9% VaR."""
        return self.std if math.isfinite(self.std) else (self.var(0.999) - self.var(0.5)) / float(ndtri(0.999))

    @cached_property
    def _coarse(self) -> Floats:
        return self.at(_COARSE_SCORES)


class Normal(Marginal):
    def __init__(self, mean: float, std: float) -> None:
        self.mean, self.std = mean, std
        if not std:
            self.smallest = self.largest = mean

    def at(self, score: Floats) -> Floats:
        return self.mean + self.std * score

    def es(self, level: float) -> float:
        return self.mean + self.std * math.exp(-(ndtri(level) ** 2) / 2) / math.sqrt(2 * math.pi) / (1 - level)


class StudentT(Marginal):
    """Given by its standard deviation, which exceeds its `scale`."""

    def __init__(self, mean: float, std: float, degrees_of_freedom: float) -> None:
        self.mean, self.std, self.freedom = mean, std, degrees_of_freedom
        self.scale = std * math.sqrt(1 - 2 / degrees_of_freedom)

    def at(self, score: Floats) -> Floats:
        size = -latent_quantile(ndtr(-np.minimum(np.abs(score), FARTHEST_SCORE)), self.freedom)
        return self.mean + self.scale * np.copysign(size, score)

    def es(self, level: float) -> float:
        nu = self.freedom
        x = float(latent_quantile(np.array([level]), nu)[0])
        density = poch(nu / 2, 0.5) / math.sqrt(math.pi * nu) * math.exp(-(nu + 1) / 2 * math.log1p(x * x / nu))
        return self.mean + self.scale * float(density) * (nu + x * x) / (nu - 1) / (1 - level)


class Lognormal(Marginal):
    """Given by the mean and standard deviation of the loss itself."""

    def __init__(self, mean: float, std: float) -> None:
        self.mean, self.std = mean, std
        self.smallest = 0.0
        self._log_std = math.sqrt(math.log1p((std / mean) ** 2))

    @classmethod
    def of_logarithm(cls, log_mean: float, log_std: float) -> Self:
        mean = math.exp(log_mean + log_std**2 / 2)
        return cls(mean, mean * math.sqrt(math.expm1(max(log_std, 1e-100) ** 2)))

    def at(self, score: Floats) -> Floats:
        return self.mean * np.exp(self._log_std * (score - self._log_std / 2))

    def es(self, level: float) -> float:
        return self.mean * float(ndtr(self._log_std - ndtri(level))) / (1 - level)

    def exceeded_with(self, probability: Floats) -> Floats:
        return self.at(-ndtri(probability))

    def limited(self, size: Floats) -> Floats:
        score = self._score(size)
        return self.mean * ndtr(score - self._log_std) + size * ndtr(-score)

    def excess(self, size: Floats) -> Floats:
        score = self._score(size)
        return self.mean * ndtr(self._log_std - score) - size * ndtr(-score)

    def _score(self, size: Floats) -> Floats:
        return (np.log(np.maximum(size, 1e-300)) - math.log(self.mean)) / self._log_std + self._log_std / 2


class Pareto(Marginal):
    """Generalised: the loss exceeds `start` + x with the probability (1 + shape x / scale) to the power −1 / shape.

    It has no variance from a shape of 1/2, and no mean from 1. At 0 it is exponential, and below that it is bounded.
    """

    def __init__(self, shape: float, scale: float, start: float = 0.0) -> None:
        self.shape, self.scale, self.smallest = shape, scale, start
        self.largest = start - scale / shape if shape < 0 else math.inf
        self.mean = start + scale / (1 - shape) if shape < 1 else math.inf
        self.std = scale / (1 - shape) / math.sqrt(1 - 2 * shape) if shape < 0.5 else math.inf

    def at(self, score: Floats) -> Floats:
        return self._size(-log_ndtr(-np.minimum(score, FARTHEST_SCORE)))

    def es(self, level: float) -> float:
        var = self.var(level)
        return var + float(self.excess(np.array([var]))[0]) / (1 - level)

    def exceeded_with(self, probability: Floats) -> Floats:
        return self._size(-np.log(probability))

    def limited(self, size: Floats) -> Floats:
        hazard = self._hazard(size)
        return np.minimum(size, self.smallest) + self.scale * hazard * exprel((self.shape - 1) * hazard)

    def excess(self, size: Floats) -> Floats:
        beyond = (self.mean - self.smallest) * np.exp((self.shape - 1) * self._hazard(size))
        return np.maximum(self.smallest - size, 0) + beyond

    def _size(self, hazard: Floats) -> Floats:
        return self.smallest + self.scale * hazard * exprel(self.shape * hazard)

    def _hazard(self, size: Floats) -> Floats:
        """−ln P(loss > size)."""
        over = np.maximum(size - self.smallest, 0) / self.scale
        return np.log1p(np.maximum(self.shape * over, 1e-16 - 1)) / self.shape if self.shape else over


class Discrete(Marginal):
    """Scenarios or lattice points, with no interpolation between them."""

    def __init__(self, distribution: LossDistribution) -> None:
        self.distribution = distribution
        losses, probabilities = distribution.losses, distribution.probabilities
        self.smallest, self.largest = float(losses[0]), float(losses[-1])
        self.mean = self.largest - inner(self.largest - losses, probabilities) / float(probabilities.sum())
        self.std = math.sqrt(inner((losses - self.mean) ** 2, probabilities) / probabilities.sum())
        self._from_the_top = np.cumsum(probabilities[:0:-1])

    def at(self, score: Floats) -> Floats:
        return self.distribution.losses[-1 - np.searchsorted(self._from_the_top, ndtr(-score), side="right")]

    def var(self, level: float) -> float:
        return self.distribution.var(level)

    def es(self, level: float) -> float:
        return self.distribution.es(level)


class LargePortfolio(Marginal):
    """Vasicek's distribution (Böcker and Hillebrand 2008, equation 4.3), on top of a `certain` loss."""

    def __init__(self, exposure: float, pd: float, asset_correlation: float, std: float, certain: float) -> None:
        self.mean, self.std, self.largest = certain + exposure * pd, std, certain + exposure
        self.smallest = certain
        self._exposure, self._pd, self._certain = exposure, pd, certain
        self._loading, self._noise = math.sqrt(asset_correlation), max(math.sqrt(1 - asset_correlation), 1e-12)

    def at(self, score: Floats) -> Floats:
        return self._certain + self._exposure * ndtr((ndtri(self._pd) + self._loading * score) / self._noise)

    def es(self, level: float) -> float:
        return self._certain + self._exposure * float(tail_pd(np.array(self._pd), np.array(self._loading), level))
