"""The probability that a loss exceeds a given amount, with the sampling aimed at that amount."""

import math
from typing import NamedTuple

import numpy as np

from tailcap.core.distribution import SAME_LOSS
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.runner import SimulationSettings, simulate
from tailcap.core.montecarlo.sample import Sample
from tailcap.core.result import Progress

_ENOUGH = 100  # effective scenarios beyond an amount: with fewer, the error is itself unreliable
_BOUND_ERRORS = 3
_REMOTEST = 1e-10  # no run is aimed further out
_ERROR_PER_PRECISION = 4  # 1% at the default precision
_FIRST_SCENARIOS = 8192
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
    output: int = 0,
    looser: int = 1,
) -> Chance:
    """Each run is aimed at the probability that the one before it found, and the first at `guess`.

    `looser` multiplies the error that it settles for.
    """
    if not output and not part.smallest_loss <= amount < part.largest_loss:
        return Chance(float(amount < part.smallest_loss), 0.0)
    most = settings.scenarios or min(settings.max_scenarios, _MOST_BLOCKS // looser**2 * part.block_size)
    size = settings.scenarios or min(_FIRST_SCENARIOS // looser, most)
    wanted = looser * _ERROR_PER_PRECISION * settings.precision
    aim, bound = _within_reach(guess), 1.0
    for branch in range(_MOST_RUNS):
        own = settings.apart(branch).model_copy(update={"scenarios": size, "contributions": False})
        sample = simulate(part, [1 - aim], own, progress).samples[output]
        found = exceedance(sample, amount)
        better = _within_reach(sample.distribution.exceedance(amount) or found.probability / 100)
        on_target, aim = aim / 5 < better < 2.5 * aim, better
        if found.error is None:
            bound = min(bound, found.probability)
            if on_target and (size == most or found.probability < _REMOTEST):
                break
            size = min(size * (8 if on_target or branch > 1 else 1), most)
        elif found.error <= wanted * found.probability or (on_target and size == most):
            break
        elif on_target:
            size = min(math.ceil(1.3 * size * (found.error / (wanted * found.probability)) ** 2), most)
    return Chance(bound, None) if found.error is None else found


def _within_reach(probability: float) -> float:
    return min(max(probability, _REMOTEST), 0.5)
