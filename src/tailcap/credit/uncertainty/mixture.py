"""The loss of a book whose parameters are drawn anew in each scenario."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.montecarlo.part import Outcome, Part, Scenarios
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.credit.uncertainty.grouping import Groups
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.linear import product
from tailcap.numerics.streams import keyed, stream


class Mixture(Part):
    """Its factors are the book's, and one more that picks the draw. Where that is low the draw is a bad one.

    So the sampling can aim at bad parameters as it aims at a bad economy.
    """

    def __init__(self, parts: Sequence[Part], groups: Groups, direction: Floats) -> None:
        """`parts` has the book at each of the groups' means. `direction` is that of the groups' shifts."""
        self._parts, self._groups, self._direction = parts, groups, direction
        shares = np.bincount(groups.group) / len(groups.group)
        self.dimension, self.block_size = parts[0].dimension + 1, 2 * min(part.block_size for part in parts)
        self.expected_loss = float(shares @ [part.expected_loss for part in parts])
        self.expected_loss_se = float(shares @ [part.expected_loss_se for part in parts])
        self.baseline = float(shares @ [part.baseline for part in parts])
        self.largest_loss = max(part.largest_loss for part in parts) * float(groups.size.max())
        self.has_rare_events = all(part.has_rare_events for part in parts)

        # The guide is that of a typical draw of the tail, and takes the other draws for shifts of its factors.
        weight = ndtr(-groups.stress) / ndtr(-groups.stress).sum()
        score = -ndtri((np.arange(len(weight)) + 0.5) / len(weight))
        self._typical, self._origin = parts[groups.group[np.searchsorted(weight.cumsum(), 0.5)]], float(weight @ score)
        apart = score - self._origin
        self._lean = direction * (weight @ (apart * groups.stress)) / max(weight @ apart**2, 0.1)

    def _draws(self, factor: Floats) -> Ints:
        count = len(self._groups.group)
        return np.minimum(count * ndtr(-factor), count - 1).astype(np.int64)

    def group(self, factors: Floats) -> Ints:
        return self._groups.group[self._draws(factors[-1])]

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        draw = self._draws(scenarios.factors[-1])
        group, shift, stretch = (each[draw] for each in (self._groups.group, self._groups.shift, self._groups.stretch))
        stress = product(self._direction[None], scenarios.factors[:-1])[0]
        moved = shift + stretch * stress
        factors = scenarios.factors[:-1] + np.outer(self._direction, moved - stress)
        losses, ratio = np.empty(len(draw)), np.zeros(len(draw))
        for place in np.unique(group):
            own = np.flatnonzero(group == place)
            chosen = Scenarios(factors.take(own, axis=1), scenarios.forced[own])
            outcome = self._parts[place].outcome(chosen, keyed(generator, f"group {place}"))
            losses[own], ratio[own] = outcome.losses[0], outcome.event_ratio
        # A part forces its events on standard normal factors, but those that it gets here are moved.
        ratio *= self.has_rare_events * stretch * np.exp((stress**2 - moved**2) / 2)
        return Outcome((losses * self._groups.size[draw])[None], ratio)

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        factors, forced = generator.standard_normal((self.dimension, len(uniforms))), np.empty(len(uniforms), np.int64)
        draw = self._draws(factors[-1])
        for place in np.unique(self._groups.group[draw]):
            own = self._groups.group[draw] == place
            factors[:-1, own], forced[own] = self._parts[place].force_events(uniforms[own], generator)
        moved = product(self._direction[None], factors[:-1])[0]
        factors[:-1] += np.outer(
            self._direction, (moved - self._groups.shift[draw]) / self._groups.stretch[draw] - moved
        )
        return Scenarios(factors, forced)

    def _leaning(self, factors: Floats) -> Floats:
        return factors[:-1] - np.outer(self._lean, factors[-1] - self._origin)

    def mean(self, factors: Floats) -> Floats:
        return self._typical.mean(self._leaning(factors))

    def guide(self, factors: Floats) -> Floats:
        return self._typical.guide(self._leaning(factors))

    def guide_slope(self, factors: Floats) -> Floats:
        slope = self._typical.guide_slope(self._leaning(factors))
        return np.vstack([slope, -self._lean @ slope])

    def candidate_directions(self) -> Floats:
        return np.vstack([np.pad(self._typical.candidate_directions(), ((0, 0), (0, 1))), -np.eye(self.dimension)[-1]])


class ByGroup(Sum):
    """A sum with a `Mixture` among its members, in which each group's scenarios are a block of their own.

    A name that two parts hold has the same own noise in both only where they see the same scenarios in the same order.
    """

    def __init__(self, total: Sum, mixture: Member) -> None:
        super().__init__(total.members, total.dimension, total.certain)
        self._mixture = mixture

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        assert isinstance(self._mixture.part, Mixture)
        group, seed = self._mixture.part.group(self._mixture.own(scenarios.factors)), int(generator.integers(2**63))
        losses, ratio = np.empty((self.outputs + len(self.members), len(group))), np.zeros(len(group))
        for place in np.unique(group).tolist():
            own = np.flatnonzero(group == place)
            chosen = Scenarios(scenarios.factors.take(own, axis=1), scenarios.forced[own])
            losses[:, own], ratio[own] = super().outcome(chosen, stream(seed, 0, place))
        return Outcome(losses, ratio)
