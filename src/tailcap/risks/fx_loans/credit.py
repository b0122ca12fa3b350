"""Credit risk alone: the macro factors stand at their expected values, so the borrowers default independently."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, ndtr, ndtri

from tailcap.core.montecarlo.part import Outcome, Part, Scenarios
from tailcap.credit.simulation.crossings import Crossings
from tailcap.numerics.arrays import Floats, inner, sum_by
from tailcap.risks.fx_loans.loans import State, Terms, default_threshold, shortfall_moments

_ALMOST_ONE = 1 - 2.0**-53


class Twist(NamedTuple):
    """The law whose density is the true one times exp(strength × T − cumulant)."""

    strength: float
    cumulant: float
    pd: Floats
    tail: Floats
    """Given default, the own normal plus strength × size lies in the lower tail of this probability."""


class CreditLoss(Part):
    """The sum of the shortfalls.

    No factor drives it, so its tail is reached by exponential twisting, once for each level; these are the runner's
    rare events. The twist is in T = Σ size × (threshold − own normal)+, the shortfalls to first order, because that
    keeps each own normal a truncated normal.
    """

    dimension = 1
    has_rare_events = True

    def __init__(self, terms: Terms, reference: State, unpaid: float = 0.0) -> None:
        owed, ability = (column[:, 0] for column in terms.positions(reference))
        mean, variance = shortfall_moments(owed, ability, terms.sigma)
        self.offset = self.baseline = -unpaid
        self.expected_loss, self._variance = inner(terms.amount, mean) - unpaid, inner(terms.amount**2, variance)
        self._owed, self._sigma = terms.amount * owed, terms.sigma
        self._threshold = np.clip(default_threshold(owed, ability, terms.sigma), -37, 37)
        self._log_survival = log_ndtr(-self._threshold)
        self.any_default = -math.expm1(self._log_survival.sum())
        """The probability of a loss."""

    def aim(self, levels: Sequence[float]) -> None:
        """Choose the twists. It must come before the simulation, and needs a loss to be likelier than the tail."""
        pd = ndtr(self._threshold)
        size = self._owed * self._sigma * (pd > 1e-4 * (1 - levels[-1]) / len(pd))
        self._size = size / size.max()
        twists = [self._twist_to(-0.8 * math.log1p(-level)) for level in levels[-4:]]
        laws = [(twist, _independent(twist.pd)) for twist in (*twists, Twist(0.0, 0.0, pd, pd))]
        self._twists = [*laws[:-1], *laws[-2:]]  # the highest level's counts twice; not forced is −1, the last
        work = 4 + twists[-1].pd.sum()
        self.block_size = int(np.clip(2 ** round(math.log2(2e5 / work)), 256, 4096))

    def _twist_to(self, entropy: float) -> Twist:
        """The twist whose relative entropy is about this, as that of an event of probability exp(−entropy) is."""
        strength, low, high = 1.0, 0.0, math.inf
        for _ in range(60):
            shift = strength * self._size
            moved = self._threshold + shift
            log_tail = log_ndtr(moved)
            log_default = shift * (self._threshold + shift / 2) + log_tail
            pd = expit(log_default - self._log_survival)
            cumulant = float(np.logaddexp(log_default, self._log_survival).sum())
            depth = moved + np.exp(-(moved**2) / 2 - log_tail) / math.sqrt(2 * math.pi)
            ratio = max(inner(pd * shift, depth) - cumulant, 1e-300) / entropy
            twist = Twist(strength, cumulant, pd, np.exp(log_tail))
            if abs(math.log(ratio)) < 0.1:
                break
            low, high = (strength, high) if ratio < 1 else (low, strength)
            strength = math.sqrt(low * high) if low and high < math.inf else strength * min(ratio**-0.4, 2)
        return twist

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        count = len(self._twists) - 1
        chosen = np.minimum((uniforms * count).astype(np.int64), count - 1)
        return Scenarios(generator.standard_normal((1, len(uniforms))), chosen)

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        losses, statistic = np.zeros((2, len(scenarios.forced)))
        for index in np.unique(scenarios.forced):
            (twist, crossings), own = self._twists[index], np.flatnonzero(scenarios.forced == index)
            for batch in crossings.find(np.zeros((1, len(own))), generator):
                loan, scenario = batch.obligor.astype(np.int64), batch.scenario.astype(np.int64)
                size, uniform = self._size[loan], np.minimum(batch.place / twist.pd[loan], _ALMOST_ONE)
                depth = self._threshold[loan] - ndtri(twist.tail[loan] * uniform) + twist.strength * size
                losses[own] -= sum_by(scenario, self._owed[loan] * np.expm1(-self._sigma[loan] * depth), len(own))
                statistic[own] += sum_by(scenario, size * depth, len(own))
        exponents = [np.minimum(twist.strength * statistic - twist.cumulant, 200) for twist, _ in self._twists[:-1]]
        return Outcome(losses[None] + self.offset, np.exp(exponents).mean(axis=0))

    def mean(self, factors: Floats) -> Floats:
        return np.full(factors.shape[1], self.expected_loss)

    def std(self) -> float:
        return math.sqrt(self._variance)

    def candidate_directions(self) -> Floats:
        return np.ones((1, 1))


def _independent(pd: Floats) -> Crossings:
    return Crossings(ndtri(pd), np.zeros(len(pd)), np.zeros(len(pd), np.int64))
