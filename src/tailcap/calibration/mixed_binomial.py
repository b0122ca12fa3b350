"""The likelihood of yearly default counts that share a cycle: Lucas and Verhoef (2012), equation (14)."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammaln, logsumexp

from tailcap.calibration.links import LinkName, hazard, hazard_slope
from tailcap.numerics.arrays import Floats

FEWEST_PERIODS = 4
"""With fewer, the cycle's strength is not estimated at all."""
FEW_PERIODS = 10
FEW_DEFAULTS = 10

_NODES, _WEIGHTS = hermegauss(41)


class MixedBinomial:
    """The likelihood, with the cycle integrated out of each period by Gauss-Hermite nodes around its own peak.

    Arrays have the shape (periods, nodes, ratings). `layout` gives the parameter of each rating's coefficients.
    """

    def __init__(self, link: LinkName, obligors: Floats, defaults: Floats, rate: Floats, common: bool) -> None:
        self.link, self.rate = link, rate[:, None]
        self.defaults, self.survivors = defaults[:, None], (obligors - defaults)[:, None]
        self.constant = (gammaln(obligors + 1) - gammaln(defaults + 1) - gammaln(obligors - defaults + 1)).sum()
        ratings = obligors.shape[1]
        own = np.arange(ratings)
        slopes = [ratings + k + 0 * own if common else (k + 1) * ratings + own for k in range(1 + rate.shape[1])]
        self.layout = np.array([own, *slopes])

    def _terms(self, coefficients: Floats, cycle: Floats) -> tuple[Floats, Floats, Floats]:
        """Each count's log-probability, its derivative in the predictor, and the expected curvature there."""
        predictor = coefficients[0] + coefficients[1] * cycle[:, :, None] + self.rate @ coefficients[2:]
        predictor = np.maximum(predictor, -35 if self.link == "probit" else -600)
        rate, slope = hazard(self.link, predictor), hazard_slope(self.link, predictor)
        pd = -np.expm1(-rate)
        gain = slope * np.exp(-rate) / pd
        value = self.defaults * np.log(pd) - self.survivors * rate
        return value, self.defaults * gain - self.survivors * slope, (self.defaults + self.survivors) * slope * gain

    def _peak(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each period's most likely cycle, and the width of that peak, by Newton steps inside a shrinking bracket."""
        cycle = np.zeros((len(self.defaults), 1))
        low, high = cycle - 40, cycle + 40
        for _ in range(60):
            _, slope, curvature = self._terms(coefficients, cycle)
            rise, precision = slope @ coefficients[1] - cycle, 1 + curvature @ coefficients[1] ** 2
            if (rise**2 < 1e-6 * precision).all():
                break
            low, high = np.where(rise > 0, cycle, low), np.where(rise > 0, high, cycle)
            ahead = cycle + np.clip(rise / precision, -2, 2)
            cycle = np.where((low <= ahead) & (ahead <= high), ahead, (low + high) / 2)
        return cycle, precision**-0.5

    def at_peak(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """Each period's most likely cycle, and there each count's derivative and expected curvature."""
        coefficients = parameters[self.layout]
        cycle = self._peak(coefficients)[0]
        _, slope, curvature = self._terms(coefficients, cycle)
        return cycle[:, 0], slope[:, 0], curvature[:, 0]

    def posterior(self, parameters: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The log-likelihood, the nodes, their probabilities given the counts, and the derivatives at them."""
        coefficients = parameters[self.layout]
        peak, width = self._peak(coefficients)
        cycle = peak + width * _NODES
        value, slope, _ = self._terms(coefficients, cycle)
        mass = value.sum(axis=2) + (_NODES**2 - cycle**2) / 2 + np.log(width * _WEIGHTS / _WEIGHTS.sum())
        total = logsumexp(mass, axis=1, keepdims=True)
        return float(total.sum() + self.constant), cycle, np.exp(mass - total), slope

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        value, cycle, weights, slope = self.posterior(parameters)
        regressors = [weights, weights * cycle, *(weights * rate for rate in self.rate.transpose(2, 0, 1))]
        by_coefficient = np.einsum("ktn,tnr->tkr", np.array(regressors), slope).reshape(len(cycle), -1)
        return value, by_coefficient @ np.eye(len(parameters))[self.layout.ravel()]
