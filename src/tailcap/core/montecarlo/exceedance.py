"""The probability that a loss exceeds a given amount, with the sampling aimed at that amount."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tailcap.core.distribution import SAME_LOSS
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.runner import Run, SimulationSettings, simulate
from tailcap.core.montecarlo.sample import Sample
from tailcap.core.result import Progress

_ENOUGH = 100  # effective scenarios beyond an amount: with fewer, the error is itself unreliable
_BOUND_ERRORS = 3
_REMOTEST = 1e-10  # no run is aimed further out
_ERROR_PER_PRECISION = 4  # 1% at the default precision
_GROWTH = 8  # of a run that has seen too little
_MOST_BLOCKS = 256  # of a few milliseconds each
_MOST_RUNS = 7


class Chance(NamedTuple):
    probability: float
    error: float | None
    """None where the amount is too remote to estimate, and `probability` is an upper bound."""


def exceedance(sample: Sample, amount: float) -> Chance:
    """P(loss > amount). Where too few scenarios got that far, a bound from the furthest loss that enough reached."""
    first = int(np.searchsorted(sample.losses, amount + SAME_LOSS * abs(amount), side="right"))
    if amount < sample.body.ceiling:  # only a histogram is kept there, whose bin at the amount is in doubt
        seen, width = sample.distribution, (sample.body.ceiling - sample.body.floor) / 256
        doubt = (seen.exceedance(amount - width) - seen.exceedance(amount + width)) / 4
        probability = min(seen.exceedance(amount), 1.0)
        return Chance(probability, math.hypot(doubt, math.sqrt(probability * (1 - probability) / sample.size)))
    mass, squares = (np.cumsum(values[::-1])[::-1] for values in (sample.weights, sample.weights**2))
    reliable = np.flatnonzero((mass**2 >= _ENOUGH * squares)[: first + 1])
    last = int(reliable[-1]) if len(reliable) else 0
    probability, error = float(mass[last:][:1].sum()) / sample.size, sample.standard_error(slice(last, None))
    if len(reliable) and last == first:
        return Chance(min(probability, 1.0), error)
    unseen = _BOUND_ERRORS / sample.size * (not len(reliable))  # the rule of three
    return Chance(min(probability + _BOUND_ERRORS * error + unseen, 1.0), None)


def aimed_exceedance(
    part: Part,
    amount: float,
    guess: float,
    settings: SimulationSettings,
    progress: Progress | None = None,
    looser: int = 1,
) -> Chance:
    """Each run is aimed at the probability that the one before it found, and the first at `guess`.

    `looser` multiplies the error that it settles for.
    """
    if not part.smallest_loss <= amount < part.largest_loss:
        return Chance(float(amount < part.smallest_loss), 0.0)
    most = min(settings.max_scenarios, _MOST_BLOCKS // looser**2 * part.block_size)
    wanted = looser * _ERROR_PER_PRECISION * settings.precision
    aim, bound = _within_reach(guess), 1.0
    for branch in range(_MOST_RUNS):
        own = settings.apart(branch).model_copy(update={"max_scenarios": most, "contributions": False})
        stubborn = branch == _MOST_RUNS - 1  # the last run goes on whatever its aim
        sample = simulate(
            part, [1 - aim], own, progress, partial(_lacking, amount, wanted, None if stubborn else aim)
        ).samples[0]
        found, better = exceedance(sample, amount), _better_aim(sample, amount)
        bound = min(bound, found.probability) if found.error is None else bound
        if _is_near(aim, better) or (found.error is not None and found.error <= wanted * found.probability):
            break
        aim = better
    return Chance(bound, None) if found.error is None else found


def _lacking(amount: float, wanted: float, aim: float | None, run: Run) -> float:
    """A run that is off its `aim` stops at once."""
    sample = run.samples[0]
    probability, error = exceedance(sample, amount)
    if aim is not None and not _is_near(aim, _better_aim(sample, amount)):
        return 0.0
    if error is None:
        return _GROWTH * (probability >= _REMOTEST)
    return (error / (wanted * probability)) ** 2 if probability else 0.0


def _better_aim(sample: Sample, amount: float) -> float:
    return _within_reach(sample.distribution.exceedance(amount) or exceedance(sample, amount).probability / 100)


def _is_near(aim: float, better: float) -> bool:
    return aim / 5 < better < 2.5 * aim


def _within_reach(probability: float) -> float:
    return min(max(probability, _REMOTEST), 0.5)
