"""Tests of a grade's PD against one year's defaults. A small p-value says that the PD is too low."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, ndtr

from tailcap.numerics.shock import latent_quantile, scale_quadrature

_FACTOR = np.linspace(-8, 8, 2001)
_WEIGHTS = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()


@dataclass(frozen=True)
class Cohort:
    """Obligors of one PD, whose latent variables all have the same correlation."""

    obligors: int
    pd: float
    correlation: float = 0.0
    degrees_of_freedom: float = math.inf

    def jeffreys(self, defaults: int) -> float:
        """The probability of a lower PD than this one, given the defaults. It takes them for independent."""
        return float(betainc(defaults + 0.5, self.obligors - defaults + 0.5, self.pd))

    def at_least(self, defaults: int) -> float:
        """The probability of so many defaults: the binomial test with correlation (Basel Committee 2005)."""
        if not 0 < defaults <= self.obligors or not self.pd:
            return float(defaults <= 0)
        threshold = latent_quantile(np.array([self.pd]), self.degrees_of_freedom)
        scales, weights = scale_quadrature(self.degrees_of_freedom, self.pd)
        probit = threshold * scales[:, None] - math.sqrt(self.correlation) * _FACTOR
        rate = ndtr(probit / math.sqrt(max(1 - self.correlation, 1e-12)))
        return float(weights @ betainc(defaults, self.obligors - defaults + 1, rate) @ _WEIGHTS)

    def rejected_from(self, significance: float) -> int:
        """The fewest defaults that reject the PD. It is more than there are obligors where no number does."""
        low, high = 0, self.obligors + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.at_least(middle) <= significance else (middle, high)
        return high
