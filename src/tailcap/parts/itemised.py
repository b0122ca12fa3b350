"""A loss of known distribution that is a sum over positions, such as desks or kinds of events."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.aggregation.marginals import Marginal
from tailcap.aggregation.scored import KnownLoss, Scored
from tailcap.core.book import Book
from tailcap.core.montecarlo.part import Replay
from tailcap.core.montecarlo.tail import Tail
from tailcap.core.result import Allocation
from tailcap.numerics.arrays import Bools, Floats, share, sum_by

_FARTHEST, _WIDTH = -ndtri(1e-6), 0.02  # as normal scores


class Itemised(Scored):
    """The rest of the bank depends on it through its size alone, so each position is allocated its mean given that.

    Sizes fall into narrow bands, from the worst down.
    """

    edges = np.arange(_FARTHEST, -_FARTHEST - _WIDTH / 2, -_WIDTH)
    """The scores between the bands."""
    beyond = np.r_[0, ndtr(-edges), 1]
    """The probability of all earlier bands, and last that of all."""

    def __init__(self, marginal: Marginal, expected_losses: Floats) -> None:
        super().__init__(marginal)
        self.expected_losses = expected_losses
        self.expected_loss = float(expected_losses.sum())

    @abstractmethod
    def position_losses(self, bands: Floats) -> Floats:
        """For each row of weights on the bands, the weighted sum of each position's mean loss in them."""

    @property
    def tally_size(self) -> int:
        return 2 * (len(self.edges) + 1)

    def tally(self, replay: Replay) -> Floats:
        band = np.searchsorted(-self.edges, -replay.scenarios.factors[0])
        return np.concatenate([sum_by(band, weights, len(self.edges) + 1) for weights in replay.tail_weights])

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        return self.position_losses(share(tally.reshape(2, -1), mass[:, None]))

    def exact_shares(self, level: float) -> Floats:
        """Each position's contribution to the part's own VaR and ES; shape (2, positions)."""
        in_tail = np.diff(np.minimum(self.beyond, 1 - level)) / (1 - level)
        at_var = np.eye(1, len(in_tail), np.flatnonzero(in_tail)[-1])[0]
        found = self.position_losses(np.array([at_var, in_tail]))
        gaps = np.array([self.marginal.var(level), self.marginal.es(level)]) - found.sum(axis=1)
        room = np.abs(found - self.expected_losses)
        return found + gaps[:, None] * share(room, room.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class ItemisedHolding(KnownLoss):
    """A holding whose part is `Itemised`, so that its own figures and contributions are exact."""

    marginal: Marginal = field(init=False)
    book: Book
    """Its positions."""

    has_clients = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "marginal", self.part.marginal)

    @abstractmethod
    def itemised(self) -> Itemised:
        """Builds its part."""

    @cached_property
    def part(self) -> Itemised:
        return self.itemised()

    @property
    def positions(self) -> Book:
        return self.book

    def own_allocation(self, level: float) -> Allocation:
        var, es = self.part.exact_shares(level)
        return Allocation(self.positions, self.part.expected_losses, None, var, es)

    def tied(self, chosen: Bools) -> Bools:
        return np.ones_like(chosen)
