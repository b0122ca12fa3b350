"""Risk types whose whole loss is a function of a normal score."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtr

from tailcap.aggregation.marginals import Marginal, StudentT
from tailcap.core.holding import Holding
from tailcap.core.montecarlo.part import Outcome, Part, Scenarios
from tailcap.core.notes import Note
from tailcap.core.result import Allocation
from tailcap.numerics.arrays import Floats
from tailcap.numerics.shock import scale_at

_AVERAGED = 1e-6
"""Without a variance, much of ES lies in losses that no run draws, and so it would come out too low. The worst
outcomes of this probability therefore all count at their mean, which keeps VaR and ES at the usual levels."""


class Scored(Part):
    """The loss rises with the first factor. Under a t copula, a second one sets its shock."""

    def __init__(self, marginal: Marginal, degrees_of_freedom: float = math.inf) -> None:
        self.marginal, self._freedom = marginal, degrees_of_freedom
        self.dimension, self.expected_loss = 1 + math.isfinite(degrees_of_freedom), marginal.mean
        self.smallest_loss, self.largest_loss = marginal.smallest, marginal.largest

    def scores(self, factors: Floats) -> Floats:
        if math.isinf(self._freedom):
            return factors[0]
        tail = stdtr(self._freedom, -np.abs(factors[0]) / scale_at(factors[1], self._freedom))
        return np.copysign(ndtri(np.maximum(tail, 1e-30)), factors[0])

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        return Outcome(self.mean(scenarios.factors)[None])

    def mean(self, factors: Floats) -> Floats:
        scores = self.scores(factors)
        if math.isfinite(self.marginal.std):
            return self.marginal.at(scores)
        return np.where(scores > -ndtri(_AVERAGED), self._farthest, self.marginal.at(scores))

    @cached_property
    def _farthest(self) -> float:
        return self.marginal.es(1 - _AVERAGED)

    def std(self) -> float:
        return self.marginal.std

    def guide(self, factors: Floats) -> Floats:
        return self.marginal.roughly_at(self.scores(factors))

    def candidate_directions(self) -> Floats:
        return np.eye(1, self.dimension)


class Shocked(Scored):
    """A Student t loss as a normal one over a shock (Böcker and Hillebrand 2008, section 2.2)."""

    def __init__(self, marginal: StudentT) -> None:
        super().__init__(marginal, marginal.freedom)
        self._scale = marginal.scale

    def mean(self, factors: Floats) -> Floats:
        return self.expected_loss + self._scale * factors[0] / scale_at(factors[1], self._freedom)

    def guide(self, factors: Floats) -> Floats:
        return self.mean(factors)

    def candidate_directions(self) -> Floats:
        return np.array([[1.0, 0.0], [1.0, -2.0]])


@dataclass(frozen=True, eq=False)
class KnownLoss(Holding):
    """A risk type of which only the distribution is known. A `shocked` one has its shock as a factor."""

    marginal: Marginal
    shocked: bool = False
    exposure: float | None = None
    """Of the loans, where this is the loss of a book that the project does not hold."""
    notes: tuple[Note, ...] = ()

    @cached_property
    def part(self) -> Scored:
        return Shocked(self.marginal) if self.shocked and isinstance(self.marginal, StudentT) else Scored(self.marginal)

    def own_allocation(self, level: float) -> Allocation | None:
        """Its positions' exact contributions to its own loss."""
        return None
