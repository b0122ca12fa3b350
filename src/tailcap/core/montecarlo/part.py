"""A part: any loss that can be simulated, from one loan to the whole bank.

It plays three roles: a `Loss` for the runner, a `Guide` for the sampler and a `Tally` for the allocation. Only the
first must be written. The other two have defaults, and are worth writing for speed and for contributions by position.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tailcap.core.montecarlo.tail import Tail
from tailcap.numerics.arrays import Floats, Ints, inner, share

_QUADRATURE_POINTS = {1: 4001, 2: 161, 3: 41}  # along each factor, by their number
_QUADRATURE_REACH = 8.0
_STEP = 0.01


class Aim(NamedTuple):
    """What a part may tune itself to."""

    level: float
    importance_sampling: bool = True


class Scenarios(NamedTuple):
    """The input of one block."""

    factors: Floats
    """Independent standard normals under the true distribution; shape (dimension, scenarios)."""
    forced: Ints
    """The rare event that must happen in each scenario, or −1."""


class Outcome(NamedTuple):
    """What a part makes of one block."""

    losses: Floats
    """In currency; shape (outputs, scenarios). A sum appends a row for each of its members."""
    event_ratio: Floats | float = 0.0
    """Σ over the rare events that happened of P(it is the one forced) / P(it happens)."""


class Split(NamedTuple):
    """Each scenario has the outputs `hit` with this `probability`, and else the outputs `spared`."""

    spared: Floats
    hit: Floats
    probability: Floats


class Replay(NamedTuple):
    """A block once more, now that the losses and the tail of the whole run are known."""

    scenarios: Scenarios
    generator: np.random.Generator
    """In the state in which `outcome` received it."""
    losses: Floats
    """The outcome of the whole run's part. Its first row is the total that is being allocated."""
    weights: Floats
    event_share: float
    """A scenario's 1 / weight holds this times the part's own event ratio."""
    tail: Tail

    @property
    def tail_weights(self) -> Floats:
        """How much each scenario counts towards VaR and towards ES; shape (2, scenarios)."""
        return self.weights * self.tail.membership(self.losses[0])


class Loss(ABC):
    """A loss in currency, as a function of standard normal factors and of a random stream of its own."""

    dimension: int
    expected_loss: float
    expected_loss_se = 0.0
    """It is exact, but where it has to be simulated, as for a tranche."""
    outputs = 1
    """More than one for versions of the same loss on common random numbers, such as a base and a stress."""
    block_size = 8192
    """Scenarios that take a few milliseconds or more. It fixes the random streams, so only the input may set it."""
    smallest_loss, largest_loss = -math.inf, math.inf
    baseline = 0.0
    """The precision is relative to ES less this. It is for a loss that holds income, whose ES may be near 0."""

    @abstractmethod
    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        """Simulate one block. Called from several threads at once."""

    @abstractmethod
    def mean(self, factors: Floats) -> Floats:
        """The expected loss given the factors. It may be rough where the part has its own `expected_given`."""

    def std(self) -> float | None:
        """The exact standard deviation, where it is known."""
        return None


class Guide(Loss):
    """Where the sampler should look for large losses. However badly that is done, the estimates stay unbiased."""

    has_rare_events = False
    """Whether `force_events` is written."""

    @property
    def aimed(self) -> int:
        """The sampling and the precision aim at this many of the first outputs."""
        return self.outputs

    def guide(self, factors: Floats) -> Floats:
        """A cheap and smooth measure, in currency, of how bad these factors are."""
        return self.mean(factors)

    def guide_slope(self, factors: Floats) -> Floats:
        """The gradient of the guide, in the shape of `factors`. A part with many factors should know it."""
        steps = np.hstack([np.zeros((self.dimension, 1)), _STEP * np.eye(self.dimension)])
        values = self.guide((factors[:, :, None] + steps[:, None]).reshape(self.dimension, -1))
        values = values.reshape(factors.shape[1], -1).T
        rise = values[1:] - values[0]
        return np.where(np.abs(rise) < 1e-11 * np.abs(values[0]), 0, rise / _STEP)

    def candidate_directions(self) -> Floats:
        """Directions in which the loss may be large, shape (any, dimension): by default, along each factor."""
        return np.vstack([-np.eye(self.dimension), np.eye(self.dimension)])

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        """Pick a rare event for each uniform, and draw the factors given that it happens."""
        raise NotImplementedError


class Tally:
    """How a total is shared out. The tallies of all blocks are added up, and leaving some out gives the errors."""

    expected_losses: Floats = np.empty(0)
    """Of each position. With `offset` they add up to the expected loss."""
    offset = 0.0

    @property
    def allocates(self) -> bool:
        """Whether there are positions or members to share the total out over."""
        return len(self.expected_losses) > 0

    @property
    def tally_size(self) -> int:
        return 2 * len(self.expected_losses)

    def tally(self, replay: Replay) -> Floats:
        """A flat array of sums over one block. By default: each position's loss under each row of `tail_weights`."""
        return np.empty(0)

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        """Each position's mean loss near VaR and in the tail; shape (2 or more, positions).

        `mass` holds the sums of the two rows of `tail_weights`. A third row is the probability of default in the tail.
        """
        return share(tally.reshape(2, -1), mass[:, None])

    def room_to_adjust(self, shares: Floats) -> Floats:
        """How far each of these contributions may be moved, so that they add up to their total."""
        return np.abs(shares - self.expected_losses)


class Part(Guide, Tally):
    """A subclass sets `dimension` and `expected_loss`, and writes `outcome` and `mean`.

    The methods here are shortcuts for stress and what-if, which also work without them.
    """

    def shares_random_numbers(self, other: "Part") -> bool:
        """Whether `layered` can simulate the two on the same random numbers."""
        return False

    @classmethod
    def layered(cls, parts: Sequence[Self]) -> "Part":
        """One part with an output for each of these, in which the same obligors have the same own noise."""
        raise NotImplementedError

    def split(self, factors: Floats, generator: np.random.Generator) -> Split:
        """The outputs in two branches.

        A small part can make one of its defaults happen in every scenario, and so learn from them all.
        """
        unforced = Scenarios(factors, np.full(factors.shape[1], -1))
        losses = self.outcome(unforced, generator).losses[: self.outputs]
        return Split(losses, losses, np.ones(factors.shape[1]))

    def given(self, mean: Floats, root: Floats) -> "Part | None":
        """The part whose factors are `mean + root @ Z`, where it has a better form than any part has."""
        return None

    def expected_given(self, mean: Floats, root: Floats) -> float:
        """The expected loss where the factors are `mean + root @ Z`, by the trapezoid rule."""
        if self.dimension not in _QUADRATURE_POINTS:
            raise NotImplementedError("A part with more than three factors needs its own expected_given.")
        axis = np.linspace(-_QUADRATURE_REACH, _QUADRATURE_REACH, _QUADRATURE_POINTS[self.dimension])
        nodes = np.array(np.meshgrid(*[axis] * self.dimension)).reshape(self.dimension, -1)
        density = np.exp(-(nodes**2).sum(axis=0) / 2)
        return inner(density, self.mean(mean[:, None] + root @ nodes)) / float(density.sum())
