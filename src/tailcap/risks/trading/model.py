"""The loss over a holding period, as the sum of runs of days that are drawn from a history.

This is the circular block bootstrap (Politis and Romano 1992). Its distribution is a convolution, so it is computed by
Fourier transform and not simulated. It knows no dependence that lasts longer than a block, and no change of positions.

Shapes: D days, K desks.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tailcap.parts import Discrete, Floats, Itemised, LossDistribution, ParetoFit

_RAREST = 1e-8  # a day's fitted loss is capped where a holding period exceeds it with this probability
_FINENESS = 0.03  # of the lattice, as a part of a block's standard deviation: it adds 0.015% to the variance
_MOST_POINTS = 2**18
_REACH = 12  # standard deviations that the lattice spans on each side, beyond a few of the largest blocks
FEWEST_IN_TAIL = 20
_RESAMPLES = 200
_RESAMPLED_RUN = 5  # blocks: a resampled history keeps most blocks whole


def run_sums(values: Floats, length: int) -> Floats:
    """The sum of the run that starts on each day. Runs wrap around, so that every day counts equally often."""
    sums = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values, values[: length - 1]]), axis=0)
    return sums[length:] - sums[:-length]


def fitted_tail(losses: Floats, share: float) -> ParetoFit | None:
    """Of this share of the days with the largest total loss. None if too few of them are losses."""
    start = float(np.quantile(losses, 1 - share, method="lower"))
    return ParetoFit.of(losses, start) if start > 0 and (losses > start).sum() >= FEWEST_IN_TAIL else None


class Period:
    """The sum of `days` daily losses, less their mean. `losses` has shape (D, K).

    With `tail_share`, each of the worst days keeps its place in its blocks and its split between the desks, but its
    size is drawn from the fitted tail. A `level` makes the lattice just good enough for a figure at that level.
    """

    def __init__(self, losses: Floats, days: int, block: int, tail_share: float | None, level: float | None = None):
        self._runs = [
            (length, count) for length, count in ((block, days // block), (days % block, 1)) if length * count
        ]
        losses = losses - losses.mean(axis=0)
        total = losses.sum(axis=1)
        self.tail = tail = fitted_tail(total, tail_share) if tail_share else None
        self._is_extreme = total > (tail.tail_from if tail else math.inf)
        self._split = np.zeros(losses.shape)
        self._split[self._is_extreme] = losses[self._is_extreme] / total[self._is_extreme, None]

        cap = mean_excess = 0.0
        if tail:
            rarest = (1 - level) / 100 if level else _RAREST
            cap = float(tail.law.exceeded_with(np.array(min(rarest / days / self._is_extreme.mean(), 0.5))))
            mean_excess = float(tail.law.limited(np.array(cap))) - tail.tail_from
            losses = np.where(self._is_extreme[:, None], self._split * tail.tail_from, losses)
        self._fixed = losses - (losses + self._split * mean_excess).mean(axis=0)

        blocks = run_sums(total, min(block, days))
        spread = float(blocks.std()) or 1.0
        reach = _REACH * spread * math.sqrt(days / min(block, days)) + 4 * float(np.abs(blocks).max())
        span = 2 * reach + 1.1 * cap
        points = 2 ** math.ceil(math.log2(span / (_FINENESS * spread)))
        self._points = int(np.clip(points, 2**12 if level else 2**16, _MOST_POINTS))
        self._step = span / self._points
        self._below = math.ceil(reach / self._step)

        sizes, excess = np.arange(self._points + 1.0) * self._step, np.eye(1, self._points)[0]
        if tail:  # each excess is split between its neighbours on the lattice, so that it keeps its mean
            excess = -np.diff(
                np.diff(tail.law.limited(np.minimum(tail.tail_from + sizes, cap))) / self._step, prepend=1.0
            )
        self._excess, self._weighted_excess = np.fft.rfft([excess, excess * sizes[:-1]])

    def _transform(self, length: int, weights: Floats, fewer: int = 0) -> Floats:
        """Of one run's loss, with a weight for each run, and with so many `fewer` of its excesses."""
        place = run_sums(self._fixed.sum(axis=1), length) / self._step
        lower = np.floor(place).astype(np.int64)
        excesses = run_sums(self._is_extreme.astype(np.float64), length).round() - fewer
        found = np.zeros_like(self._excess)
        for count in range(int(excesses.max()), -1, -1):
            own = weights * (excesses == count) / len(weights)
            ends = np.r_[lower, lower + 1] % self._points
            masses = np.bincount(ends, np.r_[own * (lower + 1 - place), own * (place - lower)], self._points)
            found = found * self._excess + np.fft.rfft(masses)
        return found

    @cached_property
    def _of_runs(self) -> list[Floats]:
        return [self._transform(length, np.ones(len(self._fixed))) for length, _ in self._runs]

    def _without(self, run: int | None) -> Floats:
        """The transform of the period less one run of this kind."""
        counts = (count - (place == run) for place, (_, count) in enumerate(self._runs))
        return np.prod([own**count for own, count in zip(self._of_runs, counts, strict=True)], axis=0)

    def _on_lattice(self, transform: Floats) -> Floats:
        return np.roll(np.fft.irfft(transform), self._below)

    @cached_property
    def distribution(self) -> LossDistribution:
        losses = (np.arange(self._points, dtype=np.float64) - self._below) * self._step
        return LossDistribution(losses, np.maximum(self._on_lattice(self._without(None)), 0))

    def by_desk(self) -> Iterator[Floats]:
        """For each desk and each loss of the `distribution`: E[the desk's loss; the total is that loss]."""
        rests = [count * self._without(place) for place, (_, count) in enumerate(self._runs)]
        for fixed, split in zip(self._fixed.T, self._split.T, strict=True):
            found = np.zeros_like(self._excess)
            for (length, _), rest in zip(self._runs, rests, strict=True):
                excess = self._weighted_excess * self._transform(length, run_sums(split, length), fewer=1)
                found += rest * (self._transform(length, run_sums(fixed, length)) + excess)
            yield self._on_lattice(found)


class TradingLoss(Itemised):
    """Its positions are the desks."""

    def __init__(self, period: Period, desks: int) -> None:
        super().__init__(Discrete(period.distribution), np.zeros(desks))
        self._period = period

    @cached_property
    def _band_means(self) -> Floats:
        probability = np.cumsum(np.r_[0, self._period.distribution.probabilities[::-1]])
        beyond = [np.interp(self.beyond, probability, np.cumsum(np.r_[0, own[::-1]])) for own in self._period.by_desk()]
        return np.diff(beyond) / np.diff(self.beyond)

    def position_losses(self, bands: Floats) -> Floats:
        return bands @ self._band_means.T


def resampled(losses: Floats, block: int, generator: np.random.Generator) -> Iterator[Floats]:
    """Other histories that are as long, and as likely."""
    length = max(min(_RESAMPLED_RUN * block, len(losses) // 10), block) if block > 1 else 1
    for _ in range(_RESAMPLES):
        starts = generator.integers(len(losses), size=(-(-len(losses) // length), 1))
        yield losses[(starts + np.arange(length)).ravel()[: len(losses)] % len(losses)]
