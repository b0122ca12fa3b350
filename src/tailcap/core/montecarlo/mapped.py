"""A part whose outputs follow from another's, scenario by scenario, such as the tranches of a pool."""

from collections.abc import Callable

import numpy as np

from tailcap.core.montecarlo.part import Outcome, Part, Scenarios, Split
from tailcap.numerics.arrays import Floats


class Mapped(Part):
    """`function` turns the rows of `inner`'s outputs into its own, and must pickle.

    It is aimed as `inner` is. Its expected loss is not known, so it can enter a sum only once that has been set.
    """

    def __init__(self, inner: Part, function: Callable[[Floats], Floats], size: float = 1.0) -> None:
        """Its losses are roughly `size` times the average of `inner`'s."""
        self.inner, self._function, self._size = inner, function, size
        self.outputs = len(function(np.zeros((inner.outputs, 1))))
        self.dimension, self.block_size, self.has_rare_events = inner.dimension, inner.block_size, inner.has_rare_events

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        losses, ratio = self.inner.outcome(scenarios, generator)
        return Outcome(self._function(losses[: self.inner.outputs]), ratio)

    def split(self, factors: Floats, generator: np.random.Generator) -> Split:
        spared, hit, probability = self.inner.split(factors, generator)
        return Split(self._function(spared), self._function(hit), probability)

    def mean(self, factors: Floats) -> Floats:
        return self._size * self.inner.mean(factors)

    def guide(self, factors: Floats) -> Floats:
        return self._size * self.inner.guide(factors)

    def guide_slope(self, factors: Floats) -> Floats:
        return self._size * self.inner.guide_slope(factors)

    def candidate_directions(self) -> Floats:
        return self.inner.candidate_directions()

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        return self.inner.force_events(uniforms, generator)
