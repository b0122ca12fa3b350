"""A loan book as a part of the bank."""

from collections.abc import Sequence

import numpy as np

from tailcap.core.montecarlo.part import Aim, Part, Scenarios
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.layers import same_factors, union
from tailcap.credit.simulation.merton import Merton
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.streams import keyed

_NAMES = "names"


class Loans(Sum):
    """The loss on one or several versions of a book. Its positions are the events.

    The factors are those of the factor model and then, under the t copula, one that sets the global shock.
    """

    def __init__(self, versions: Sequence[Events], aim: Aim, layers: Floats | None = None) -> None:
        """With one version, `layers` may make several outputs of it, as for `Merton`."""
        self.events, self._aim = versions[0], aim
        events, layers = union(versions) if len(versions) > 1 else (self.events, layers)
        factors = events.factors
        certain = np.array([each.expected_loss if events.is_certain else each.offset for each in versions])
        if len(versions) == 1 and layers is not None:
            certain = layers @ events.expected_losses * events.is_certain
        super().__init__(
            [] if events.is_certain else [Member(_NAMES, Merton(events, aim, layers))],
            factors.directions.shape[1] + (not factors.gaussian),
            certain,
        )
        if events.is_certain:
            self.expected_losses = np.zeros(len(events.book))

    def room_to_adjust(self, shares: Floats) -> Floats:
        return super().room_to_adjust(shares) if self.members else np.abs(shares)

    def weighted_losses(
        self, scenarios: Scenarios, generator: np.random.Generator, counted: Bools, weights: Floats
    ) -> Floats:
        """Each `counted` event's loss as it fell in `outcome`, under each row of `weights`; shape (rows, events)."""
        if not self.members:
            return np.zeros((len(weights), len(counted)))
        part = self.members[0].part
        assert isinstance(part, Merton)
        return part.weighted_losses(self._narrowed(0, scenarios), keyed(generator, _NAMES), counted, weights)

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
