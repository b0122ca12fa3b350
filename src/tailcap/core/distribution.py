"""The one definition of VaR and ES, for weighted samples and lattice distributions alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tailcap.core.errors import InputError
from tailcap.numerics.arrays import Floats, inner

SAME_LOSS = 1e-11
"""Losses this close, relative to their size, are one atom: sums of the same amounts in another order."""


@dataclass(frozen=True, eq=False)
class LossDistribution:
    """Ascending losses and their probabilities.

    Every measure is taken from the top down. Importance-sampling weights therefore need not add up to 1, and a
    lattice may stop short: `beyond` is the probability of a loss past the last one, and `beyond_mean` is
    E[L; L past the last one].
    """

    losses: Floats
    probabilities: Floats
    beyond: float = 0.0
    beyond_mean: float = 0.0

    @classmethod
    def of_sample(cls, losses: Floats, probabilities: Floats) -> "LossDistribution":
        order = np.argsort(losses)
        return cls(losses[order], probabilities[order])

    @cached_property
    def _above(self) -> Floats:
        """The probability of all later entries."""
        return np.cumsum(np.r_[self.beyond, self.probabilities[:0:-1]])[::-1]

    def exceedance(self, loss: float) -> float:
        """P(L > loss)."""
        index = int(np.searchsorted(self.losses, loss + SAME_LOSS * abs(loss), side="right"))
        return float(self._above[index - 1] if index else self._above[0] + self.probabilities[0])

    def var(self, level: float) -> float:
        """The lower quantile: the smallest loss that is exceeded with probability 1 − level or less."""
        allowed = (1 - level) * (1 + 1e-12) + 1e-16  # 1 − level is itself rounded
        within = int(self._above[::-1].searchsorted(allowed, side="right"))
        return float(self.losses[-max(within, 1)])

    def es(self, level: float) -> float:
        """The coherent expected shortfall (Acerbi and Tasche 2002): VaR + E[(L − VaR)+] / (1 − level)."""
        var = self.var(level)
        tail = slice(int(np.searchsorted(self.losses, var, side="right")), None)
        excess = inner(self.losses[tail] - var, self.probabilities[tail]) + self.beyond_mean - var * self.beyond
        return var + excess / (1 - level)

    def atom_share(self, level: float) -> float:
        """The part of the probability at VaR that belongs to the worst 1 − level."""
        var = self.var(level)
        above = self.exceedance(var)
        atom = self.exceedance(np.nextafter(var - 2 * SAME_LOSS * abs(var), -np.inf)) - above
        return float(np.clip((1 - level - above) / atom, 0, 1)) if atom > 0 else 0.0

    def tail_membership(self, losses: Floats, level: float) -> Floats:
        """How far each of `losses` counts among the worst 1 − level: 1 above VaR, 0 below, the atom's share at it."""
        return tail_membership(losses, self.var(level), self.atom_share(level))


def tail_membership(losses: Floats, var: float, atom_share: float, rounding: float = 0.0) -> Floats:
    return np.where(np.abs(losses - var) <= max(rounding, SAME_LOSS * abs(var)), atom_share, losses > var)


def scenario_distribution(losses: ArrayLike, weights: ArrayLike | None, subject: str) -> LossDistribution:
    """The distribution of scenarios whose probabilities are in proportion to `weights`."""
    try:
        values = np.asarray(losses, np.float64)
        mass = np.ones(values.shape) if weights is None else np.asarray(weights, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{subject}: losses and weights must be numbers.") from None
    if values.ndim != 1 or len(values) < 2 or not (np.abs(values) <= 1e30).all():
        raise InputError(f"{subject}: losses must be one column of at least two finite numbers.")
    if mass.shape != values.shape or not (np.isfinite(mass) & (mass >= 0)).all() or not mass.any():
        raise InputError(f"{subject}: give one weight for each loss, none negative and not all 0.")
    if not np.ptp(values[mass > 0]):
        raise InputError(f"{subject}: all losses are equal, so there is no risk in them.")
    return LossDistribution.of_sample(values[mass > 0], mass[mass > 0] / mass.sum())
