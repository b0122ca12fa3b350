"""A year's operational loss: a Poisson number of independent losses, from recorded sizes and from fitted tails.

Each event and each expert's scenario is a source of losses with a frequency of its own. Sums of independent compound
Poisson losses are compound Poisson again, so one transform gives the total.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from tailcap.parts import Bools, CompoundPoisson, Floats, Ints, Itemised, ParetoFit, sum_by

_PROBABILITIES = np.geomspace(1, 1e-45, 900)  # at which each tail is tabulated
_SCORES = np.linspace(-6, 7, 1301)  # and the year's loss
_SIZES = 17  # below the tails, contributions are interpolated between so many


@dataclass(frozen=True, eq=False)
class Sources:
    """Together they are the severity of one loss. No loss from a tail exceeds the `cap`."""

    frequency: Floats
    """In a year."""
    size: Floats
    tail: Ints
    """The place among `tails` of the law that replaces the size, or −1."""
    tails: tuple[ParetoFit, ...]
    cap: float = math.inf

    def scaled(self, chosen: Bools, frequency: float, severity: float) -> "Sources":
        larger = (fit._replace(tail_from=severity * fit.tail_from, scale=severity * fit.scale) for fit in self.tails)
        return replace(
            self,
            frequency=self.frequency * np.where(chosen, frequency, 1),
            size=self.size * np.where(chosen, severity, 1),
            tail=self.tail + len(self.tails) * (chosen & (self.tail >= 0)),
            tails=(*self.tails, *larger),
        )

    def only(self, chosen: Bools) -> "Sources":
        return replace(self, frequency=self.frequency[chosen], size=self.size[chosen], tail=self.tail[chosen])

    @cached_property
    def total(self) -> CompoundPoisson:
        return CompoundPoisson(float(self.frequency.sum()), self)

    @cached_property
    def expected_losses(self) -> Floats:
        means = [self.tail_excess(fit, np.zeros(1))[0] for fit in self.tails]
        return self.frequency * np.where(self.tail < 0, self.size, np.take(means, self.tail))

    def tail_excess(self, fit: ParetoFit, size: Floats) -> Floats:
        """E[(X − size)+] for a loss X from this tail."""
        if math.isinf(self.cap):
            return fit.law.excess(size)
        return fit.law.limited(np.array(self.cap)) - fit.law.limited(np.minimum(size, self.cap))

    @cached_property
    def _weighted_tails(self) -> list[tuple[float, ParetoFit]]:
        weights = sum_by(self.tail + 1, self.frequency, len(self.tails) + 1)[1:] / self.frequency.sum()
        return [(weight, fit) for weight, fit in zip(weights.tolist(), self.tails, strict=True) if weight]

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats, Floats]:
        """The sizes outside the tails from 0 up, the probability of a larger one, and E[min(X, size)] of these."""
        fixed = self.tail < 0
        sizes, place = np.unique(np.r_[0, self.size[fixed]], return_inverse=True)
        weights = sum_by(place, np.r_[0, self.frequency[fixed]]) / self.frequency.sum()
        above = np.cumsum(np.r_[0, weights[:0:-1]])[::-1]
        return sizes, above, np.r_[0, np.cumsum(np.diff(sizes) * above[:-1])]

    @cached_property
    def mean(self) -> float:
        return float(self.expected_losses.sum() / self.frequency.sum())

    @cached_property
    def std(self) -> float:
        square = float((self.frequency * self.size**2)[self.tail < 0].sum() / self.frequency.sum())
        for weight, fit in self._weighted_tails:
            if math.isinf(self.cap):
                square += weight * (fit.law.std**2 + fit.law.mean**2)
            else:
                sizes = np.r_[0, np.geomspace(min(fit.tail_from, self.cap), self.cap, 2000)]
                square += weight * 2 * float(np.trapezoid(self.tail_excess(fit, sizes), sizes))
        return math.inf if math.isinf(square) else math.sqrt(max(square - self.mean**2, 0))

    def limited(self, size: Floats) -> Floats:
        sizes, _, limited = self._fixed
        tails = (weight * fit.law.limited(np.minimum(size, self.cap)) for weight, fit in self._weighted_tails)
        return sum(tails, np.interp(size, sizes, limited))

    def excess(self, size: Floats) -> Floats:
        sizes, _, limited = self._fixed
        tails = (weight * self.tail_excess(fit, size) for weight, fit in self._weighted_tails)
        return sum(tails, np.interp(size, sizes, limited[-1] - limited))

    def survival(self, size: Floats) -> Floats:
        sizes, above, _ = self._fixed
        tails = (weight * fit.survival(size) * (size < self.cap) for weight, fit in self._weighted_tails)
        return sum(tails, above[np.searchsorted(sizes, size, side="right") - 1])

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats]:
        tails = (np.minimum(fit.law.exceeded_with(_PROBABILITIES), self.cap) for _, fit in self._weighted_tails)
        sizes = np.unique(np.concatenate([self._fixed[0][1:], *tails]))
        return -np.log(np.maximum(self.survival(sizes * (1 - 1e-12)), 1e-300)), np.log(sizes)

    def exceeded_with(self, probability: Floats) -> Floats:
        return np.exp(np.interp(-np.log(probability), *self._quantiles))


class OperationalLoss(Itemised):
    """Its positions are the sources.

    A source of frequency λ and size X has E[its loss; total S > s] = λ E[X; S + X > s], with X independent of S: given
    one of its losses, all the others are as if there were none (Mecke's formula).
    """

    def __init__(self, sources: Sources) -> None:
        super().__init__(sources.total, sources.expected_losses)
        self._sources = sources

    def _in_bands(self, beyond_edges: Floats, whole: Floats) -> Floats:
        """From rows of E[...; S > each edge] and E[...], to the mean in each band."""
        return np.diff(np.column_stack([0 * whole, beyond_edges, whole])) / np.diff(self.beyond)

    @cached_property
    def _band_means(self) -> tuple[Floats, Floats, Floats]:
        """Some fixed sizes, their mean counts in each band, and each tail's mean loss in it. All are for λ = 1."""
        sources, edges = self._sources, self.marginal.at(self.edges)
        fixed, start = sources.size[sources.tail < 0], max(fit.tail_from for fit in sources.tails)
        sizes = np.union1d(np.linspace(0, start, _SIZES), fixed[fixed > start])
        scores = np.interp(edges - sizes[:, None], self.marginal.at(_SCORES), _SCORES, left=-np.inf)
        counts = self._in_bands(ndtr(-scores), np.ones(len(sizes)))

        lacking = np.maximum(edges[:, None] - np.r_[np.inf, (edges[1:] + edges[:-1]) / 2, edges[-1]], 0)
        tails = []
        for fit in sources.tails:
            beyond = sources.tail_excess(fit, lacking) + lacking * fit.survival(lacking) * (lacking < sources.cap)
            mean = sources.tail_excess(fit, np.zeros(1))
            tails.append(self._in_bands((beyond * np.diff(self.beyond)).sum(axis=1)[None], mean)[0])
        return sizes, counts, np.array(tails)

    def position_losses(self, bands: Floats) -> Floats:
        sources, (sizes, counts, tails) = self._sources, self._band_means
        fixed = [sources.size * np.interp(sources.size, sizes, row) for row in bands @ counts.T]
        return sources.frequency * np.where(sources.tail < 0, fixed, (bands @ tails.T)[:, sources.tail])
