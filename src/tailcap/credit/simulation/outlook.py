"""A cheap view of the loss given the factors, which guides the sampling."""

import numpy as np

from tailcap.credit.simulation.layout import Layout
from tailcap.numerics.arrays import Floats, Ints, label_rows, run_starts, share, sum_by
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import kernel
from tailcap.numerics.linear import product
from tailcap.numerics.shock import NEVER

_AT_ONCE = 2**16  # PDs


class Outlook:
    """One average obligor stands in for all steps with much the same PD and factors.

    A guaranteed amount is lost with the product of two such PDs.
    """

    def __init__(self, layout: Layout, counts: Floats | float) -> None:
        """Each leg's loss `counts` so many times."""
        obligors, steps, legs = layout.ladders.obligors, layout.ladders.steps, layout.legs
        alike, self._directions = obligors.driver, layout.ladders.driver_directions
        if obligors.slope.shape[1] > 1:
            alike = _similar(obligors.slope)
        sure = layout.pd == 1
        grade = np.where(sure, 8, (1.5 * layout.probit).clip(-15, 7).round()).astype(np.int64) + 15
        key = 24 * alike[steps.obligor] + grade
        kind = (np.cumsum(np.bincount(key) > 0) - 1)[key]
        mean_loss, loans = sum_by(layout.step, (legs.open_loss * counts)[layout.leg]), np.ones(len(kind))
        loans[layout.step] = legs.book.count[layout.leg]
        self.certain, loss = float(mean_loss.sum(where=sure)), mean_loss * ~sure
        self._amounts = np.array([sum_by(kind, loss), sum_by(kind, loss**2 / loans)])

        leg, own, theirs = layout.guarantees
        covered, (pair, first) = (legs.book.default_loss * counts)[leg], label_rows([kind[own], kind[theirs]])
        self._pairs = np.array([kind[own][first], kind[theirs][first]])
        self._guaranteed = np.array([sum_by(pair, covered), sum_by(pair, covered**2 / loans[own])])
        both = np.abs(covered) * layout.pd[own] * layout.pd[theirs]
        weight = np.abs(loss) * layout.pd + sum_by(np.r_[own, theirs], np.r_[both, both], len(kind)) + 1e-300
        weight /= sum_by(kind, weight)[kind]
        self._driver = np.zeros(self._amounts.shape[1], np.int64)
        self._driver[kind] = obligors.driver[steps.obligor]
        self._slope = np.column_stack([sum_by(kind, weight * slopes[steps.obligor]) for slopes in obligors.slope.T])
        intercept = sum_by(kind, weight * np.minimum(steps.intercept, NEVER))
        self._intercept = intercept - self._systematic(layout.ladders.driver_origin[:, None])[:, 0]

    def _systematic(self, drivers: Floats) -> Floats:
        return self._slope * drivers[self._driver] if self._slope.shape[1] == 1 else product(self._slope, drivers)

    def _probits(self, factors: Floats, scale: Floats) -> Floats:
        return self._intercept[:, None] * scale - self._systematic(product(self._directions, factors))

    def at(self, factors: Floats, scale: Floats, deviations: float) -> Floats:
        """The conditional mean of the uncertain loss, plus so many conditional standard deviations."""
        out, step = np.empty(len(scale)), max(_AT_ONCE // len(self._driver), 32)
        for first in range(0, len(scale), step):
            part = slice(first, first + step)
            mean, variance = self._moments(self._probits(factors[:, part], scale[part]))
            out[part] = mean + deviations * np.sqrt(variance)
        return out

    def _moments(self, probits: Floats) -> Floats:
        """`probits` turn into PDs."""
        moments = np.zeros((2, probits.shape[1]))
        _add_moments(self._amounts, self._pairs, self._guaranteed, probits, moments)
        return moments

    def slopes(self, factors: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the mean plus one deviation: in the factors, and in the scale."""
        pd = self._probits(factors, scale)
        density = np.exp(-(pd.clip(-30, 30) ** 2) / 2) * (np.abs(pd) < 30) / np.sqrt(2 * np.pi)
        deviation = np.sqrt(self._moments(pd)[1])
        rise = self._amounts[0, :, None] + share(self._amounts[1, :, None] * (0.5 - pd), deviation)
        _add_guaranteed_rise(self._pairs, self._guaranteed, pd, share(np.ones(1), deviation), rise)
        rise *= density
        if self._slope.shape[1] == 1:
            by_driver = np.zeros((len(self._directions), len(scale)))
            first = np.flatnonzero(run_starts(self._driver))
            by_driver[self._driver[first]] = np.add.reduceat(self._slope * rise, first)
        else:
            by_driver = product(self._slope.T, rise)
        return -product(self._directions.T, by_driver), (self._intercept[:, None] * rise).sum(axis=0)


def _similar(slopes: Floats) -> Ints:
    """Labels for general loadings: the factor with the largest slope, its sign, and how steep the obligor is."""
    leading = np.abs(slopes).argmax(axis=1)
    rising = slopes[np.arange(len(slopes)), leading] > 0
    steepness = np.log2(np.linalg.norm(slopes, axis=1).clip(1 / 16, 8) * 16).round().astype(np.int64)
    return (2 * leading + rising) * 8 + steepness


@kernel
def _add_moments(amounts: Floats, pairs: Ints, guaranteed: Floats, pd: Floats, moments: Floats) -> None:
    for k in range(len(pd)):
        for s in range(pd.shape[1]):
            pd[k, s] = normal_cdf(pd[k, s])
        for s in range(pd.shape[1]):
            moments[0, s] += amounts[0, k] * pd[k, s]
            moments[1, s] += amounts[1, k] * pd[k, s] * (1 - pd[k, s])
    for k in range(pairs.shape[1]):
        own, theirs = pd[pairs[0, k]], pd[pairs[1, k]]
        for s in range(pd.shape[1]):
            both = own[s] * theirs[s]
            moments[0, s] += guaranteed[0, k] * both
            moments[1, s] += guaranteed[1, k] * both * (1 - both)


@kernel
def _add_guaranteed_rise(pairs: Ints, guaranteed: Floats, pd: Floats, per_deviation: Floats, rise: Floats) -> None:
    """The derivatives in the PDs of both names of each pair."""
    for k in range(pairs.shape[1]):
        a, b = pairs[0, k], pairs[1, k]
        for s in range(pd.shape[1]):
            pull = guaranteed[0, k] + guaranteed[1, k] * (0.5 - pd[a, s] * pd[b, s]) * per_deviation[s]
            rise[a, s] += pull * pd[b, s]
            rise[b, s] += pull * pd[a, s]
