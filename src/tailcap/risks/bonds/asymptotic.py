"""The loss distribution of an infinitely fine portfolio: Lucas and Verhoef (2012), theorem 2.

The loss is then a function of the factors alone. It is tabulated along lines through the factor space: one line for
one factor, many parallel ones for more. On a line, the probability of exceeding a loss follows from the points at
which that loss is crossed, so the loss need not be monotone.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from tailcap.core.distribution import LossDistribution
from tailcap.numerics.arrays import Floats, Ints, inner
from tailcap.risks.bonds.valuation import Valuation, spread_directions

_RANGE = 8.5
_CURVE_POINTS = 101
_POINTS = {1: (1, 2**15 + 1), 2: (257, 1025), 3: (43, 321)}
"""By dimension: the lines in each direction across, and the points on each."""


class _Crossings(NamedTuple):
    node: Ints
    """The flat index of the point before each crossing."""
    fraction: Floats
    """How far it lies towards the next point."""
    probability: float
    """Of a larger loss."""
    density: Floats


@dataclass(frozen=True, eq=False)
class Lines:
    """The loss at `along` on each line, and the probability that each line stands for."""

    along: Floats
    weights: Floats
    losses: Floats

    @cached_property
    def masses(self) -> Floats:
        density = np.exp(-(self.along**2) / 2)
        return np.outer(self.weights, density / density.sum())

    @cached_property
    def _steps(self) -> Floats:
        """The change of the loss from one point to the next."""
        return np.maximum(np.abs(np.gradient(self.losses, axis=1)), 1e-280)

    def crossings(self, loss: float) -> _Crossings:
        above = self.losses > loss
        line, point = np.divmod(np.flatnonzero(above[:, 1:] != above[:, :-1]), len(self.along) - 1)
        node, spacing = line * len(self.along) + point, self.along[1] - self.along[0]
        before, after = self.losses.take(node), self.losses.take(node + 1)
        fraction = (loss - before) / (after - before)
        place, weight = self.along[point] + fraction * spacing, self.weights[line]
        probability = inner(weight * np.sign(before - after), ndtr(place)) + self.weights[above[:, -1]].sum()
        step = (1 - fraction) * self._steps.take(node) + fraction * self._steps.take(node + 1)
        density = weight * np.exp(-(place**2) / 2) / math.sqrt(2 * math.pi) * spacing / step
        return _Crossings(node, fraction, min(max(probability, 0.0), 1.0), density)

    def tail_weights(self, level: float) -> tuple[Floats, Floats]:
        """Weights of the points under which the mean loss is VaR, and under which it is ES."""
        low, high = float(self.losses.min()), float(self.losses.max())
        for _ in range(48):
            middle = (low + high) / 2
            low, high = (middle, high) if self.crossings(middle).probability > 1 - level else (low, middle)
        at_var = np.zeros(self.losses.size)
        node, fraction, _, density = self.crossings(low)
        if len(node):
            np.add.at(at_var, np.r_[node, node + 1], np.r_[(1 - fraction) * density, fraction * density])
        else:
            at_var[self.losses.argmin()] = 1
        at_var /= at_var.sum()
        beyond = (self.masses * np.clip(0.5 + (self.losses - high) / self._steps, 0, 1)).ravel() / (1 - level)
        return at_var, beyond + (1 - beyond.sum()) * at_var


class Tabulated(TypedDict):
    loss: list[float]
    cdf: list[float]
    density: list[float]


@dataclass(frozen=True, eq=False, kw_only=True)
class AsymptoticDistribution(LossDistribution):
    """A continuous loss distribution. `losses` and `probabilities` are the points at which it was tabulated."""

    lines: Lines

    def exceedance(self, loss: float) -> float:
        return self.lines.crossings(loss).probability

    def var(self, level: float) -> float:
        return self.measures(level)[0]

    def es(self, level: float) -> float:
        return self.measures(level)[1]

    def measures(self, level: float) -> tuple[float, float]:
        var, es = (inner(weights, self.lines.losses.ravel()) for weights in self.lines.tail_weights(level))
        return var, max(var, es)

    def cdf(self, loss: ArrayLike) -> Floats:
        """P(L ≤ loss)."""
        return 1 - np.vectorize(self.exceedance, [np.float64])(loss)

    def density(self, loss: ArrayLike) -> Floats:
        """The derivative of `cdf`: equation (10)."""
        return np.vectorize(lambda value: self.lines.crossings(value).density.sum(), [np.float64])(loss)[()]

    def curve(self) -> Tabulated:
        """The distribution function and the density at even steps between the levels 0.01% and 99.999%."""
        loss = np.linspace(LossDistribution.var(self, 1e-4), LossDistribution.var(self, 1 - 1e-5), _CURVE_POINTS)
        found = [self.lines.crossings(value) for value in loss]
        cdf, density = [1 - each.probability for each in found], [float(each.density.sum()) for each in found]
        return Tabulated(loss=loss.tolist(), cdf=cdf, density=density)


def tabulate(valuation: Valuation) -> tuple[AsymptoticDistribution, Floats]:
    """The distribution, and the factors at its points. Each line starts on the side of the largest losses."""
    count, points = _POINTS[valuation.dimension]
    along = np.linspace(-_RANGE, _RANGE, points)
    if valuation.dimension == 1:
        factors, weights = along[None], np.ones(1)
    else:
        directions = spread_directions(valuation.dimension, 72)
        worst = directions[:, valuation.mean_loss(2.5 * directions).argmax()]
        across = np.linalg.qr(worst[:, None], mode="complete").Q[:, 1:]
        offsets = np.reshape(np.meshgrid(*[np.linspace(-_RANGE, _RANGE, count)] * len(across.T)), (len(across.T), -1))
        offsets = offsets[:, np.linalg.norm(offsets, axis=0) <= _RANGE]
        factors = ((across @ offsets)[:, :, None] - worst[:, None, None] * along).reshape(len(worst), -1)
        weights = np.exp(-(offsets**2).sum(axis=0) / 2)
    losses = valuation.mean_loss(factors)
    lines = Lines(along, weights / weights.sum(), losses.reshape(len(weights), points))
    order = np.argsort(losses)
    return AsymptoticDistribution(losses[order], lines.masses.ravel()[order], lines=lines), factors
