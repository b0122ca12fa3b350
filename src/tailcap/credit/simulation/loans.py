"""A loan book as a part of the bank."""

from collections.abc import Sequence
from weakref import WeakValueDictionary

import numpy as np

from tailcap.core.montecarlo.part import Aim, Part, Scenarios
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.layers import same_factors, union
from tailcap.credit.simulation.merton import Merton
from tailcap.credit.years.paths import PathEvents, PathLoss
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.streams import keyed

_NAMES = "names"
_IN_USE: "WeakValueDictionary[tuple[int, Aim], Loans]" = WeakValueDictionary()


class Loans(Sum):
    """The loss on one or several versions of a book. Its positions are the events."""

    def __init__(self, versions: Sequence[Events], aim: Aim, layers: Floats | None = None) -> None:
        """With one version, `layers` may make several outputs of it, as for `Merton`."""
        self.events, self._aim = versions[0], aim
        paths = [each for each in versions if isinstance(each, PathEvents)]
        part: Part | None = None
        if paths:
            is_certain = [each.is_certain for each in versions]
            part = None if all(is_certain) else PathLoss(paths, aim, layers)
        else:
            events, counts = union(versions) if len(versions) > 1 else (self.events, layers)
            is_certain = [events.is_certain] * len(versions)
            part = None if events.is_certain else Merton(events, aim, counts)
        certain = np.array(
            [each.expected_loss if sure else each.offset for each, sure in zip(versions, is_certain, strict=True)]
        )
        if len(versions) == 1 and layers is not None:
            certain = layers @ self.events.expected_losses * is_certain[0]
        super().__init__([] if part is None else [Member(_NAMES, part)], self.events.dimension, certain)
        if part is None:
            self.expected_losses = np.zeros(len(self.events.book))

    @staticmethod
    def of(events: Events, aim: Aim) -> "Loans":
        """The very same part for as long as another user keeps it, since laying a book out takes time."""
        if (part := _IN_USE.get((id(events), aim))) is None:
            part = _IN_USE[id(events), aim] = Loans([events], aim)
        return part

    def room_to_adjust(self, shares: Floats) -> Floats:
        return super().room_to_adjust(shares) if self.members else np.abs(shares)

    def weighted_losses(
        self, scenarios: Scenarios, generator: np.random.Generator, counted: Bools, weights: Floats
    ) -> Floats:
        """Each `counted` event's loss as it fell in `outcome`, under each row of `weights`; shape (rows, events)."""
        if not self.members:
            return np.zeros((len(weights), len(counted)))
        part = self.members[0].part
        assert isinstance(part, Merton | PathLoss)
        return part.weighted_losses(self._narrowed(0, scenarios), keyed(generator, _NAMES), counted, weights)

    def std(self) -> float | None:
        return self.events.std

    def shares_random_numbers(self, other: Part) -> bool:
        if not isinstance(other, Loans) or self.events.economy != other.events.economy:
            return False
        return same_factors(self.events.factors, other.events.factors)

    @classmethod
    def layered(cls, parts: Sequence["Loans"]) -> "Loans":
        return cls([part.events for part in parts], parts[0]._aim)

    def given(self, mean: Floats, root: Floats) -> "Loans | None":
        events = self.events.given(mean, root)
        return None if events is None else Loans([events], self._aim)

    def expected_given(self, mean: Floats, root: Floats) -> float:
        return self.events.expected_given(mean, root)
