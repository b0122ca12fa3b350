"""The distribution from which scenarios are drawn in place of the true one.

It is a mixture. Most components are the true distribution given that the factors lie far along a direction: for
each direction a ladder of half-spaces, each half as likely as the one before. The first rung is the whole space,
which keeps every weight bounded. One more component is the true distribution given that a rare event of the part
happens, such as the default of a large name.

One stratified uniform picks the component and the place along its direction. Each batch of scenarios is stratified
on its own, so batches are independent and their spread gives the standard error.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcap.core.montecarlo.part import Guide, Outcome, Scenarios
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.elementary import bits_of, normal_cdf, normal_quantile
from tailcap.numerics.jit import kernel
from tailcap.numerics.linear import product
from tailcap.numerics.streams import normals


class Draw(NamedTuple):
    """One simulated block."""

    scenarios: Scenarios
    losses: Floats
    weights: Floats
    """True density over proposal density. Their mean is 1 in expectation; they are never normalised."""
    event_ratio: Floats | float


@dataclass(frozen=True, eq=False)
class Proposal:
    """`shares[d, r]` of the scenarios lie in the half-space of probability 2⁻ʳ along `directions[d]`.

    With `event_share` they add up to 1. No directions mean plain sampling.
    """

    directions: Floats
    shares: Floats
    event_share: float = 0.0

    @classmethod
    def plain(cls) -> "Proposal":
        return cls(np.empty((0, 0)), np.empty((0, 0)))

    @cached_property
    def rungs(self) -> Floats:
        """The probability of each half-space."""
        return np.exp2(-np.arange(self.shares.shape[1], dtype=np.float64))

    @cached_property
    def _heights(self) -> Floats:
        """Each direction's density ratio in the band between a rung and the next."""
        return np.cumsum(self.shares / self.rungs, axis=1)

    @cached_property
    def _edges(self) -> Floats:
        """The cumulative probability of the bands, direction after direction."""
        return np.append(0, np.cumsum(self._heights * -np.diff(self.rungs, append=0)))

    def bands(self, factors: Floats) -> Ints:
        """The last rung that holds each scenario, as a flat index into `shares`; shape (directions, scenarios)."""
        return self._locate(factors)[0]

    def _locate(self, factors: Floats) -> tuple[Ints, Floats]:
        """The bands, and the half-spaces' part of the proposal density over the true density."""
        distance = product(self.directions, factors)
        bands, ratio = np.empty(distance.shape, np.uint32), np.zeros(distance.shape[1])
        _locate(distance, self._heights, bands, ratio)
        return bands, ratio

    def scenarios(self, part: Guide, batches: Ints, generator: np.random.Generator) -> Scenarios:
        """Draw batches of the given sizes."""
        size = int(batches.sum())
        factors, forced = normals(generator, part.dimension * size).reshape(-1, size), np.full(size, -1)
        if not len(self.directions):
            return Scenarios(factors, forced)

        uniform, scratch = generator.random(size), (np.empty(size), np.empty(size, np.uint32))
        _place(self.directions, self._heights, self._edges, batches, uniform, factors, *scratch)
        if self.event_share and (rare := uniform >= self._edges[-1]).any():
            picks = (uniform[rare] - self._edges[-1]) / self.event_share
            factors[:, rare], forced[rare] = part.force_events(picks, generator)
        return Scenarios(factors, forced)

    def draw(self, part: Guide, batches: Ints, generator: np.random.Generator) -> Draw:
        """Simulate batches of the given sizes."""
        scenarios = self.scenarios(part, batches, generator)
        return self.weigh(scenarios, part.outcome(scenarios, generator))

    def weigh(self, scenarios: Scenarios, outcome: Outcome) -> Draw:
        losses, event_ratio = outcome
        if not len(self.directions):
            return Draw(scenarios, losses, np.ones(losses.shape[1]), 0.0)
        ratio = self._locate(scenarios.factors)[1] + self.event_share * event_ratio
        return Draw(scenarios, losses, 1 / ratio, event_ratio)


@kernel
def _place(
    directions: Floats,
    heights: Floats,
    edges: Floats,
    batches: Ints,
    uniform: Floats,
    factors: Floats,
    move: Floats,
    picked: Ints,
) -> None:
    """Stratify the uniforms, and move each scenario along the direction that its uniform picks, to where it says."""
    first, rungs = 0, heights.shape[1]
    for size in batches:
        band, direction, rung, top = 0, 0, 0, 1.0
        for s in range(first, first + size):
            uniform[s] = (s - first + uniform[s]) / size
            while band + 2 < len(edges) and uniform[s] >= edges[band + 1]:
                band += 1
                direction, rung, top = (direction, rung + 1, top / 2) if rung + 1 < rungs else (direction + 1, 0, 1.0)
            picked[s], move[s] = direction, top - (uniform[s] - edges[band]) / heights[direction, rung]
        first += size
    for s in range(len(move)):
        move[s] = normal_quantile(min(move[s], 1 - 1e-16))
    for k in range(len(factors)):
        for s in range(len(move)):
            move[s] += directions[picked[s], k] * factors[k, s]
    for k in range(len(factors)):
        for s in range(len(move)):
            factors[k, s] -= directions[picked[s], k] * move[s]


@kernel
def _locate(distance: Floats, heights: Floats, bands: Ints, ratio: Floats) -> None:
    """The rung is the binary exponent of the tail probability."""
    rungs = heights.shape[1]
    for d in range(len(distance)):
        for s in range(len(ratio)):
            exponent: int = bits_of(normal_cdf(-distance[d, s])) >> np.uint64(52)
            bands[d, s] = min(max(1022 - int(np.int32(exponent)), 0), rungs - 1)
        for s in range(len(ratio)):
            ratio[s] += heights[d, bands[d, s]]
            bands[d, s] += d * rungs
