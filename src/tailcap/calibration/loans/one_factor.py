"""The Gaussian one-factor model on yearly counts: the most likely PDs and asset correlation, by profile likelihood.

A grade's default rate in a year is Φ(intercept + slope × cycle). So the asset correlation is slope² / (1 + slope²), and
the PD is Φ(intercept / √(1 + slope²)). See Gordy and Heitfield (2002).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.calibration.links import STEEPEST
from tailcap.calibration.mixed_binomial import MixedBinomial
from tailcap.numerics.arrays import Floats, share

_WITHIN = 1.959964  # of the root of twice the fall in log-likelihood, in a 95% interval
_STILL_TO_GAIN = 1e-6  # in log-likelihood
_MOST_STEPS = 50
_MOST_OBLIGORS = 1e6
_ROUNDS = 4


def slope_of(correlation: float) -> float:
    return math.sqrt(correlation / (1 - correlation))


class Peak(NamedTuple):
    """The most likely intercepts at one slope."""

    slope: float
    intercepts: Floats
    log_likelihood: float

    @property
    def correlation(self) -> float:
        return self.slope**2 / (1 + self.slope**2)

    @property
    def pd(self) -> Floats:
        return ndtr(self.intercepts / math.hypot(1, self.slope))


class OneFactor:
    """Counts of the shape (years, grades). Each grade needs some defaults and some survivors."""

    def __init__(self, obligors: Floats, defaults: Floats) -> None:
        self.obligors, self.defaults = obligors, defaults
        self._model = MixedBinomial("probit", obligors, defaults, np.empty((len(obligors), 0)), common=True)
        self._start = ndtri(defaults.sum(axis=0) / obligors.sum(axis=0))

    def at(self, slope: float) -> Peak:
        """By Newton's steps from the last peak, which are halved where they overshoot."""
        intercepts = self._start
        value, scores = self._model(np.r_[intercepts, slope])
        curvature = self._model.at_peak(np.r_[intercepts, slope])[2]
        for _ in range(_MOST_STEPS):
            through_cycle = slope**2 * curvature / (1 + slope**2 * curvature.sum(axis=1, keepdims=True))
            information = np.diag(curvature.sum(axis=0) + 1e-9) - through_cycle.T @ curvature
            gradient = scores.sum(axis=0)[:-1]
            step = np.linalg.solve(information, gradient)
            if gradient @ step / 2 < _STILL_TO_GAIN:
                break
            step /= max(np.abs(step).max(), 1)
            while (ahead := self._model(np.r_[intercepts + step, slope]))[0] < value and np.abs(step).max() > 1e-4:
                step /= 2
            if ahead[0] < value:
                break
            intercepts, (value, scores) = intercepts + step, ahead
            curvature = self._model.at_peak(np.r_[intercepts, slope])[2]
        self._start = intercepts
        return Peak(slope, intercepts, value)

    def best(self) -> Peak:
        from scipy.optimize import minimize_scalar

        def cost(loading: float) -> float:
            return -self.at(slope_of(loading**2)).log_likelihood

        steepest = STEEPEST / math.hypot(1, STEEPEST)
        found = minimize_scalar(cost, bounds=(0, steepest), method="bounded", options={"xatol": 1e-4})
        return self.at(slope_of(found.x**2) if found.x > 1e-3 else 0.0)

    def interval(self, best: Peak) -> tuple[float, float]:
        """The asset correlations that a likelihood-ratio test at 5% does not reject."""
        from scipy.optimize import brentq

        def beyond(slope: float) -> float:
            return math.sqrt(2 * max(best.log_likelihood - self.at(slope).log_likelihood, 0)) - _WITHIN

        def end(*further: float) -> float:
            inside, self._start = best.slope, best.intercepts
            for slope in further:
                if beyond(slope) > 0:
                    return float(brentq(beyond, inside, slope, xtol=1e-4))
                inside = slope
            return inside

        higher = np.minimum((best.slope + 0.05) * 1.6 ** np.arange(1, 11), STEEPEST)
        low, high = end(0.6 * best.slope, 0.3 * best.slope, 0.0), end(*higher)
        return low**2 / (1 + low**2), high**2 / (1 + high**2)

    def cycle(self, peak: Peak) -> tuple[Floats, Floats, Floats]:
        """Each year's most likely cycle, and there each count's derivative and curvature."""
        return self._model.at_peak(np.r_[peak.intercepts, peak.slope])


def implied_obligors(rates: Floats) -> Floats:
    """For each grade, the number of obligors whose chance explains how far its yearly rates stray from the cycle.

    `rates` has the shape (years, grades), with NaN for a gap. At first the smallest rate is taken for one default.
    Each round then divides the number by Pearson's dispersion around the fitted cycle. A single series cannot stray, so
    it counts as large unless it has a year without defaults.
    """
    seen, rates = ~np.isnan(rates), np.nan_to_num(rates)
    smallest = np.where(rates > 0, rates, 1).min(axis=0)
    fitted = (rates > 0).any(axis=0) & (seen & (rates < 1)).any(axis=0)
    is_large = ~(seen & (rates == 0)).any(axis=0) & (fitted.sum() == 1)
    sizes = np.where(is_large, _MOST_OBLIGORS, np.minimum(1 / smallest, _MOST_OBLIGORS))
    for _ in range(_ROUNDS if fitted.sum() > 1 else 0):
        model = OneFactor((seen * sizes)[:, fitted], (rates * sizes)[:, fitted])
        peak = model.best()
        _, derivative, curvature = model.cycle(peak)
        leverage = peak.slope**2 * curvature / (1 + peak.slope**2 * curvature.sum(axis=1, keepdims=True))
        freedom = (seen[:, fitted] - leverage).sum(axis=0) * (1 - 1 / seen[:, fitted].sum(axis=0))
        dispersion = share(share(derivative**2, curvature).sum(axis=0), freedom)
        sizes[fitted] = np.clip(sizes[fitted] / np.where(freedom > 0, dispersion + 1e-9, 1), 2, _MOST_OBLIGORS)
    return np.where(fitted, sizes, sizes[fitted].min(initial=_MOST_OBLIGORS))
