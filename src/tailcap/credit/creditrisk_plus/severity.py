"""The loss of each event, rounded to multiples of the loss unit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcap.credit.creditrisk_plus.beta import beta_pieces
from tailcap.credit.creditrisk_plus.events import Events
from tailcap.credit.creditrisk_plus.settings import Rounding
from tailcap.numerics.arrays import Floats, Ints, inner, sum_by

ON_LATTICE = 1e-12
"""An amount this close to a multiple of the unit, relative to its size, is one."""

CONVOLVED_EVENTS, CONVOLVED_PARTS = 32, 8
"""The sum of several beta LGDs is convolved for this many of the largest events, from up to this many parts."""

_CHUNK = 1 << 16
_NARROW = 64  # units; a sum of LGDs that spans fewer is not worth a convolution

_Atoms = tuple[Ints, Floats, Floats]
"""Event, amount in units, and probability."""


class Bands(NamedTuple):
    """Outcomes on the lattice. An event may have any number of them."""

    event: Ints
    amount: Floats
    """The loss in units before rounding."""
    band: Floats
    """The loss in units after rounding: a whole number, unless it is past the lattice."""
    rate: Floats
    """Its intensity."""


@dataclass(frozen=True, eq=False)
class Severity:
    """Losses of `points` units and more are past the lattice: only their intensity and their mean are kept."""

    events: Events
    unit: float
    points: int
    rounding: Rounding

    @cached_property
    def width(self) -> int:
        """All bands on the lattice are below this."""
        if not len(self.events):
            return 1
        reach = (self.events.most / self.unit)[self.events.least / self.unit < self.points + 1]
        return int(min(reach.max(initial=0) + CONVOLVED_PARTS + 2, self.points))

    def __iter__(self) -> Iterator[Bands]:
        """In pieces, so that memory does not grow with the number of outcomes."""
        for event, amount, probability in self._atoms():
            nearest = np.rint(amount)
            amount = np.where(np.abs(amount - nearest) <= ON_LATTICE * amount, nearest, amount)
            rate = self.events.intensity[event] * probability
            if self.rounding == "stochastic":
                low = np.floor(amount)
                yield Bands(event, amount, low, rate * (1 - (amount - low)))
                yield Bands(event, amount, low + 1, rate * (amount - low))
            else:
                band = np.maximum(np.ceil(amount) if self.rounding == "up" else np.floor(amount + 0.5), 1)
                yield Bands(event, amount, band, rate * amount / band)

    def _atoms(self) -> Iterator[_Atoms]:
        events = self.events
        if not len(events):
            return
        if not events.variance.any():
            for event in _pieces(np.arange(len(events))):
                yield event, events.mean[event] / self.unit, np.ones(len(event))
            return
        least, most, mean = (amount / self.unit for amount in (events.least, events.most, events.mean))
        offset = 0.5 if self.rounding == "nearest" else 0.0
        spread = (events.variance > 0) & (np.floor(least + offset) + 1 < most + offset) & (least < self.points)
        for event in _pieces(np.flatnonzero(~spread)):
            yield event, mean[event], np.ones(len(event))
        sums = np.flatnonzero(spread & (events.random_lgds > 1) & (most - least > _NARROW))
        for large in sums[np.argsort(-events.variance[sums], kind="stable")[:CONVOLVED_EVENTS]]:
            spread[large] = False
            amount, probability = self._convolved(large)
            yield np.full(len(amount), large), amount, probability
        if not len(chosen := np.flatnonzero(spread)):
            return
        cells = np.cumsum(np.minimum(most[chosen] - least[chosen], self.points) + 2)
        for event in np.split(chosen, np.flatnonzero(np.diff(cells // _CHUNK)) + 1):
            variance = events.variance[event] / self.unit**2
            index, amount, probability = beta_pieces(
                least[event], most[event], mean[event], variance, offset, self.points
            )
            yield event[index], amount, probability

    def _convolved(self, event: int) -> tuple[Floats, Floats]:
        """The sum of an event's independent beta LGDs. All but the largest count as one."""
        book, position = self.events.book, self.events.hit_by(event)
        position = position[book.lgd_sd[position] > 0]
        exposure = book.exposure[position] / self.unit
        mean, variance = exposure * book.lgd[position], (exposure * book.lgd_sd[position]) ** 2
        part = np.minimum(np.argsort(np.argsort(-variance, kind="stable")), CONVOLVED_PARTS - 1)
        most, mean, variance = (sum_by(part, values) for values in (exposure, mean, variance))
        index, amount, probability = beta_pieces(np.zeros(len(most)), most, mean, variance, 0.0, self.points)
        total = np.ones(1)
        for own in (index == k for k in range(len(most))):
            low, up = np.divmod(np.minimum(amount[own], self.points), 1)
            bands = np.r_[low, low + 1].astype(np.int64)
            rounded = sum_by(bands, np.r_[probability[own] * (1 - up), probability[own] * up])
            length = len(total) + len(rounded) - 1
            size = 1 << length.bit_length()
            total = np.fft.irfft(np.fft.rfft(total, size) * np.fft.rfft(rounded, size))[: min(length, self.points)]
        total, units = np.maximum(total, 0), np.arange(len(total), dtype=np.float64)
        if len(total) == self.points and (rest := 1 - total.sum()) > 1e-14:
            units = np.r_[units, max((mean.sum() - inner(units, total)) / rest, self.points)]
            total = np.r_[total, rest]
        return self.events.least[event] / self.unit + units, total


def _pieces(index: Ints) -> Iterator[Ints]:
    return (index[start : start + _CHUNK] for start in range(0, len(index), _CHUNK))
