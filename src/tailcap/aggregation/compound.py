"""Operational risk: a Poisson number of independent losses."""

import math
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.aggregation.marginals import FARTHEST_SCORE, Marginal
from tailcap.numerics.arrays import Floats

_RAREST = 1e-9  # the transform's rounding is about a thousandth of this
_TILT = 16.0  # over the whole lattice: what wraps around shrinks by e to this power
_GROWTH = 8
_FINENESS = 0.05  # of the first lattice, as a part of a single loss: it adds 0.04% to the variance
_POINTS = 2**15, 2**22


class Severity(Protocol):
    """The distribution of a single loss X, which is not negative. `Lognormal` and `Pareto` are two.

    `mean`, `std` and `excess` may be infinite.
    """

    @property
    def mean(self) -> float: ...

    @property
    def std(self) -> float: ...

    def exceeded_with(self, probability: Floats) -> Floats:
        """The size that X exceeds with this probability, which is at most 1/2."""

    def limited(self, size: Floats) -> Floats:
        """E[min(X, size)]."""

    def excess(self, size: Floats) -> Floats:
        """E[(X − size)+]. Far out it keeps the digits that `mean` less `limited` loses."""


class CompoundPoisson(Marginal):
    """The distribution by Fourier transform, without simulation.

    A heavy tail spans more than one lattice can resolve, so each of several is `_GROWTH` times as wide as the last.
    Past the rarest probability of these, one large loss makes the total.
    """

    def __init__(self, frequency: float, severity: Severity) -> None:
        self._frequency, self._severity = frequency, severity
        self.mean = frequency * severity.mean
        self.std = math.sqrt(frequency) * math.hypot(severity.mean, severity.std)
        self.smallest = 0.0
        self._losses, self._survival = self._tabulated()
        self._scores = -ndtri(self._survival)
        self._others = float(self._losses[-1] - self._single(self._survival[-1:])[0])

    def _single(self, probability: Floats) -> Floats:
        """The size that one of the year's losses exceeds with this small probability."""
        return self._severity.exceeded_with(np.minimum(probability / self._frequency, 0.5))

    def _tabulated(self) -> tuple[Floats, Floats]:
        """Ascending losses, and the probability of a larger one."""
        largest = self._single(np.array([0.5]))
        typical = float(self._severity.limited(largest)[0])
        span = 4 * (self._frequency * typical + float(largest[0]))
        points = int(np.clip(2 ** math.ceil(math.log2(span / (_FINENESS * typical))), *_POINTS))
        losses, survival = np.zeros(1), np.array([min(-math.expm1(-self._frequency), 1 - _RAREST)])
        while True:
            step = span / points
            above = 1 - np.cumsum(self._lattice(step, points))
            edges = (np.arange(len(above)) + 0.5) * step
            if len(losses) == 1 and survival[0] == 1 - _RAREST:  # so many losses that a year without any is no concern
                losses[0] = edges[np.argmax(above < survival[0])] - step
            kept = (edges > losses[-1]) & (above < survival[-1]) & (above > _RAREST)
            losses, survival = np.r_[losses, edges[kept]], np.r_[survival, above[kept]]
            if above[-1] <= _RAREST:
                return losses, np.minimum.accumulate(survival)
            span, points = span * _GROWTH, max(points // 4, _POINTS[0])  # farther out, single losses need less detail

    def _lattice(self, step: float, points: int) -> Floats:
        """The probabilities of the lower half of the lattice. Each loss is split between its neighbours by its mean."""
        sizes = np.arange(points + 1, dtype=np.float64) * step
        inner = max(int(np.searchsorted(sizes, self._severity.mean)), 1)
        limited, excess = self._severity.limited(sizes[:inner]), self._severity.excess(sizes[inner - 1 :])
        exceeded = np.r_[np.diff(limited), -np.diff(excess)] / step
        change = -np.diff(exceeded, prepend=0.0)  # the law of one loss, less that of no loss
        tilt = np.exp(-_TILT * np.arange(points) / points)
        return (np.fft.irfft(np.exp(self._frequency * np.fft.rfft(change * tilt))) / tilt)[: points // 2]

    def at(self, score: Floats) -> Floats:
        losses = np.interp(score, self._scores, self._losses)
        if (far := score > self._scores[-1]).any():
            losses[far] = self._others + self._single(ndtr(-np.minimum(score[far], FARTHEST_SCORE)))
        return losses

    def es(self, level: float) -> float:
        var = self.var(level)
        later = self._losses > var
        losses, survival = (
            np.r_[var, self._losses[later]],
            np.r_[np.interp(var, self._losses, self._survival), self._survival[later]],
        )
        excess = float(np.sum(np.diff(losses) * (survival[1:] + survival[:-1]))) / 2
        farther = self._frequency * float(self._severity.excess(losses[-1:] - self._others)[0])
        return var + (excess + farther) / (1 - level)
