"""The tails of the losses: where they begin, and which event types have their own.

Below the threshold the severity is that of the recorded losses. Both pieces describe a loss given that it was recorded,
so the collection threshold biases neither.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcap.parts import Floats, InputError, Ints, ParetoFit, Problem, distinct
from tailcap.risks.operational.reader import Events

FEWEST_EXCESSES = 20
ENOUGH_EXCESSES = 50  # the shape's standard error is then about 0.2
_FIRST_SHARE, _NEXT_SHARE = 0.1, 0.7  # of the events: the tails that are tried
_DOUBTED, REJECTED = 0.9, 1.8  # Anderson and Darling's statistic exceeds these in about 5% and 0.1% of true tails


class Tails(NamedTuple):
    fits: dict[str, ParetoFit]
    """By the name of the events that each is for."""
    place: Ints
    """Of each event's tail, or −1 below the threshold."""


def threshold(losses: Floats, excesses: float) -> float:
    """The loss that about so many exceed."""
    return float(np.sort(losses)[-1 - min(round(excesses), len(losses) - 1)])


def misfit(fit: ParetoFit, losses: Floats) -> float:
    """Anderson and Darling's statistic."""
    survival = fit.survival(np.sort(losses[losses > fit.tail_from])).clip(1e-12, 1 - 1e-12)
    weights = 2 * np.arange(len(survival)) + 1
    return -len(survival) - float((weights * (np.log1p(-survival) + np.log(survival[::-1]))).mean())


def chosen_threshold(losses: Floats) -> float:
    """The lowest, from the largest tenth of the losses on, above which the fit is good; or else the best."""
    tried = {}
    for start in _candidates(losses):
        tried[start] = misfit(ParetoFit.of(losses, start), losses)
        if tried[start] < _DOUBTED:
            return start
    return min(tried, key=tried.__getitem__, default=threshold(losses, ENOUGH_EXCESSES))


def _candidates(losses: Floats) -> Iterator[float]:
    excesses = max(_FIRST_SHARE * len(losses), ENOUGH_EXCESSES)
    while excesses >= ENOUGH_EXCESSES and (losses > (start := threshold(losses, excesses))).sum() >= FEWEST_EXCESSES:
        yield start
        excesses *= _NEXT_SHARE


def fitted_tails(events: Events, start: float) -> Tails:
    """Types with too few large losses share one tail. It is fitted to all events, if they are too few even together."""
    losses, large = events.losses, events.losses > start
    if large.sum() < FEWEST_EXCESSES:
        message = (
            f"only {large.sum()} of its losses exceed {start:,.6g}, and a tail needs {FEWEST_EXCESSES}. Lower "
            "operational.tail_from, or give a longer history, or state a compound distribution in [[risks]]."
        )
        raise InputError(Problem(message, events.source))
    names, kind = distinct(events.labels.get("event_type", pl.repeat(None, len(losses), dtype=pl.String, eager=True)))
    counts = np.bincount(kind[large], minlength=len(names))
    fits, index = dict[str, ParetoFit](), np.full(len(losses), -1)
    for place in np.flatnonzero((counts >= ENOUGH_EXCESSES) & names.is_not_null().to_numpy()).tolist():
        index[large & (kind == place)] = len(fits)
        fits[names[place]] = ParetoFit.of(losses[kind == place], start)
    if (rest := large & (index < 0)).any():
        index[rest] = len(fits)
        name = "(other types)" if fits else "all events"
        fits[name] = ParetoFit.of(losses[rest] if rest.sum() >= ENOUGH_EXCESSES else losses, start)
    return Tails(fits, index)
