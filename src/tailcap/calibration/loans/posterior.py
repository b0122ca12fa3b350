"""Joint draws of the PDs and the asset correlation, given yearly counts.

The priors are flat on the intercepts and on the loading, and each grade gets Jeffreys' half a default and half a
survivor, without which one that has no default has no distribution. Many Markov chains run side by side, with each
year's cycle as one more unknown. Large counts fix the yearly rates so tightly that small steps would get nowhere, so
each sweep also makes the two moves that leave these rates as they are (Yu and Meng 2011).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcap.calibration.loans.one_factor import OneFactor, slope_of
from tailcap.numerics.arrays import Floats

_CHAINS, _DRAWS_OF_EACH = 50, 20
_WARM_UP, _APART = 30, 4  # sweeps
_STEP = 2.4  # standard deviations: the best for a random walk in one dimension


class Posterior(NamedTuple):
    """Equally likely draws."""

    correlation: Floats
    pd: Floats
    """Shape (draws, grades)."""


def draw_parameters(
    obligors: Floats, defaults: Floats, correlation: float, fixed: bool, generator: np.random.Generator
) -> Posterior:
    """The chains start at this asset `correlation`, and keep it if it is `fixed`."""
    yearly_rate = (defaults.sum(axis=1) + 0.01) / (obligors.sum(axis=1) + 0.02)
    where = obligors * yearly_rate[:, None]  # the half default must not blur the cycle
    where /= where.sum(axis=0)
    chains = _Chains(OneFactor(obligors + where, defaults + where / 2), slope_of(correlation), generator)
    slopes, intercepts = [], []
    for sweep in range(1, _WARM_UP + _APART * _DRAWS_OF_EACH + 1):
        chains.sweep(fixed)
        if sweep > _WARM_UP and (sweep - _WARM_UP) % _APART == 0:
            slopes.append(chains.slope)
            intercepts.append(chains.intercepts)
    variance = np.concatenate(slopes)[:, 0] ** 2
    pd = ndtr(np.concatenate(intercepts)[:, 0] / np.sqrt(1 + variance))
    return Posterior((variance / (1 + variance))[:, 0], pd)


class _Chains:
    """All arrays broadcast to the shape (chains, years, grades). The sign of a slope has no meaning."""

    def __init__(self, model: OneFactor, slope: float, generator: np.random.Generator) -> None:
        self._defaults, self._survivors, self._random = model.defaults, model.obligors - model.defaults, generator
        peak = model.at(slope)
        cycle, _, self._curvature = model.cycle(peak)
        self.slope = np.full((_CHAINS, 1, 1), slope)
        self.intercepts = np.tile(peak.intercepts, (_CHAINS, 1, 1))
        self.cycle = cycle[:, None] + self._cycle_spread() * generator.standard_normal((_CHAINS, len(cycle), 1))
        self._fit = self._log_likelihood(self.intercepts, self.slope, self.cycle)

    def sweep(self, fixed: bool) -> None:
        cycle = self._near(self.cycle, self._cycle_spread())
        taken = self._accept(self.intercepts, self.slope, cycle, (2,), (self.cycle**2 - cycle**2) / 2)
        self.cycle = np.where(taken, cycle, self.cycle)

        intercepts = self._near(self.intercepts, (1 + self._curvature.sum(axis=0)) ** -0.5)
        taken = self._accept(intercepts, self.slope, self.cycle, (1,), 0.0)
        self.intercepts = np.where(taken, intercepts, self.intercepts)

        self._shift()
        if not fixed:
            precision = (self._curvature.sum(axis=1, keepdims=True) * self.cycle**2).sum(axis=1, keepdims=True)
            slope = self._near(self.slope, (10 + precision) ** -0.5)
            taken = self._accept(self.intercepts, slope, self.cycle, (1, 2), _log_prior(slope) - _log_prior(self.slope))
            self.slope = np.where(taken, slope, self.slope)
            self._stretch()

    def _shift(self) -> None:
        """Were the years of the history better or worse than usual?"""
        level = self._random.normal(self.cycle.mean(axis=1, keepdims=True), self.cycle.shape[1] ** -0.5)
        self.intercepts, self.cycle = self.intercepts + self.slope * level, self.cycle - level

    def _stretch(self) -> None:
        """Were they calmer or wilder than usual?"""
        squares = self._random.chisquare(self.cycle.shape[1] - 1, self.slope.shape)
        ratio = np.sqrt((self.cycle**2).sum(axis=1, keepdims=True) / squares)
        gain = _log_prior(self.slope * ratio) - _log_prior(self.slope)
        ratio = np.where(gain > -self._random.exponential(size=gain.shape), ratio, 1)
        self.slope, self.cycle = self.slope * ratio, self.cycle / ratio

    def _cycle_spread(self) -> Floats:
        return 1 / np.sqrt(1 + self.slope**2 * self._curvature.sum(axis=1, keepdims=True))

    def _near(self, values: Floats, spread: Floats) -> Floats:
        return values + _STEP * spread * self._random.standard_normal(values.shape)

    def _accept(
        self, intercepts: Floats, slope: Floats, cycle: Floats, over: tuple[int, ...], prior_gain: Floats | float
    ) -> np.ndarray:
        """Metropolis' rule, for each proposal on its own. One proposal bears on the counts along the axes `over`."""
        fit = self._log_likelihood(intercepts, slope, cycle)
        gain = (fit - self._fit).sum(axis=over, keepdims=True) + prior_gain
        taken = gain > -self._random.exponential(size=gain.shape)
        self._fit = np.where(taken, fit, self._fit)
        return taken

    def _log_likelihood(self, intercepts: Floats, slope: Floats, cycle: Floats) -> Floats:
        rate = ndtr(intercepts + slope * cycle).clip(1e-300, 1 - 1e-16)
        return self._defaults * np.log(rate) + self._survivors * np.log1p(-rate)


def _log_prior(slope: Floats) -> Floats:
    return -1.5 * np.log1p(slope**2)
