"""A loan book as a part of the bank."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tailcap.core.montecarlo.part import Aim, Part, Scenarios
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.layers import same_factors, union
from tailcap.credit.simulation.merton import Merton
from tailcap.credit.simulation.tied.ladders import is_tied
from tailcap.credit.simulation.tied.part import Tied
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.streams import keyed


class Loans(Sum):
    """The loss on one or several versions of a book. Its positions are the events.

    The factors are those of the factor model and then, under the t copula, one that sets the global shock.
    """

    def __init__(self, versions: Sequence[Events], aim: Aim, layers: Floats | None = None) -> None:
        """With one version, `layers` may make several outputs of it, as for `Merton`."""
        self.events, self._aim = versions[0], aim
        events, layers = union(versions) if len(versions) > 1 else (self.events, layers)
        factors = events.factors
        self._tied = is_tied(events.book) if events.book.has_pools or events.book.has_guarantees else None
        certain = np.array([each.expected_loss if events.is_certain else each.offset for each in versions])
        if len(versions) == 1 and layers is not None:
            certain = layers @ events.expected_losses * events.is_certain
        super().__init__(
            [] if events.is_certain else _members(events, self._tied, aim, layers),
            factors.directions.shape[1] + (not factors.gaussian),
            certain,
        )
        self.expected_losses = self.expected_losses.reshape(-1, len(events.book)).sum(axis=0)

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        """Each member has all the events as its positions, and losses on its own."""
        shares = list(self._members_shares(tally, mass, tail))
        return sum(shares[1:], shares[0]) if shares else np.zeros((3, len(self.expected_losses)))

    def room_to_adjust(self, shares: Floats) -> Floats:
        rooms = [member.part.room_to_adjust(shares) for member in self.members]
        if self._tied is not None and len(rooms) > 1:
            return np.where(self._tied, rooms[1], rooms[0])
        return rooms[0] if rooms else np.abs(shares)

    def weighted_losses(
        self, scenarios: Scenarios, generator: np.random.Generator, counted: Bools, weights: Floats
    ) -> Floats:
        """Each `counted` event's loss as it fell in `outcome`, under each row of `weights`; shape (rows, events)."""
        sums = np.zeros((len(weights), len(counted)))
        for index, (name, part, _, _) in enumerate(self.members):
            assert isinstance(part, Merton | Tied)
            sums += part.weighted_losses(self._narrowed(index, scenarios), keyed(generator, name), counted, weights)
        return sums

    def std(self) -> float | None:
        return self.events.std

    def shares_random_numbers(self, other: Part) -> bool:
        return isinstance(other, Loans) and same_factors(self.events.factors, other.events.factors)

    @classmethod
    def layered(cls, parts: Sequence["Loans"]) -> "Loans":
        return cls([part.events for part in parts], parts[0]._aim)

    def given(self, mean: Floats, root: Floats) -> "Loans | None":
        events = self.events.given(mean, root)
        return None if events is None else Loans([events], self._aim)

    def expected_given(self, mean: Floats, root: Floats) -> float:
        return self.events.expected_given(mean, root)


def _members(events: Events, tied: Bools | None, aim: Aim, layers: Floats | None) -> list[Member]:
    """Single names, and apart from them pools and the names that guarantees tie together."""
    if tied is None:
        return [Member("names", Merton(events, aim, layers))]
    book = events.book
    names = replace(events, book=replace(book, exposure=book.exposure * ~tied, guaranteed=book.guaranteed * 0))
    others = replace(events, book=replace(book, exposure=book.exposure * tied))
    if names.is_certain:
        return [Member("tied", Tied(events, aim, layers))]
    if not others.book.expected_losses.any():
        return [Member("names", Merton(names, aim, layers))]
    rivals = float((np.minimum(book.pd, 1 - aim.level) * (1 - book.pd) * names.book.default_loss**2).sum())
    return [Member("names", Merton(names, aim, layers)), Member("tied", Tied(others, aim, layers, rivals))]
