"""The loss up to the horizon as default-like events.

Where the loss depends on when a position defaults, its life is cut into steps, each with the mean loss of the defaults
in it. A default by the end of a step is one event, and costs what that step loses more than the next. The expected
loss is thus exact.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.credit.simulation.events import Events
from tailcap.credit.years.curves import cumulative_pd
from tailcap.credit.years.paths import PathEvents
from tailcap.credit.years.timeline import Timeline
from tailcap.numerics.arrays import Floats, Ints, run_starts

_STEPS = 10
_CUTS = (np.arange(1, _STEPS) / _STEPS) ** 2
"""As shares of an amortising loan's term. The early steps are short, because in the tail defaults come early."""
_NODES = 6


def default_events(book: Book, factors: FactorModel, timeline: Timeline) -> Events:
    if timeline.is_plain:
        return Events.of_defaults(book, factors)
    whole, life = timeline.cumulative(book), timeline.life(book)
    events = Events if timeline.economy is None else partial(PathEvents, timeline=timeline)
    if not timeline.has_steps:
        return events(whole, factors, book, life=life)
    position, end = _steps(book, timeline)
    opens = run_starts(position)
    yearly = timeline.pds(book)[position]
    lost = _mean_shares(timeline, position, yearly, np.where(opens, 0.0, np.roll(end, 1)), end)
    closes = np.roll(opens, -1)
    amount = lost - np.where(closes, 0.0, np.roll(lost, -1))
    kept = (amount != 0) | closes
    position, pd = position[kept], cumulative_pd(yearly, end)[kept]
    steps = replace(whole, labels={}).take(position)
    if factors.position_key is None:
        factors = replace(factors, position_key=np.arange(len(book)))
    steps = replace(steps, exposure=steps.exposure * amount[kept], pd=pd)
    return events(steps, factors.take(position), book, position, life=life)


def _steps(book: Book, timeline: Timeline) -> tuple[Ints, Floats]:
    """The position and the end of each step, in order."""
    ends, run_off = np.broadcast_to(timeline.ends, len(book)), timeline.run_off
    cuts = [ends[:, None]]
    if run_off is not None:
        cuts.append(np.outer(run_off.maturity * run_off.amortises, _CUTS))
    if timeline.lgd_shares is not None:
        cuts.append(np.broadcast_to(np.arange(1.0, timeline.years), (len(book), timeline.years - 1)))
    times = np.sort(np.minimum(np.hstack(cuts), ends[:, None]), axis=1)
    distinct = (times > 0) & (book.pd < 1)[:, None] & (times < np.roll(times, -1, axis=1))
    distinct[:, -1] = True
    return np.nonzero(distinct)[0], times[distinct]


def _mean_shares(timeline: Timeline, position: Ints, yearly: Floats, start: Floats, end: Floats) -> Floats:
    """The share of exposure × LGD that a default in each step costs on average. `yearly` holds each step's PDs."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    total, mass, survived = np.zeros(len(end)), np.zeros(len(end)), np.ones(len(end))
    for year, pd in enumerate(yearly.T):
        rows = np.flatnonzero((start < year + 1) & (end > year))
        first, last = np.maximum(start[rows], year), np.minimum(end[rows], year + 1)
        hazard = -np.log1p(-np.minimum(pd[rows], 1 - 1e-16))
        # A step in which nobody can default keeps its plain mean, so that its neighbours' events stay small.
        part = np.maximum(
            survived[rows] * np.exp(-hazard * (first - year)) * -np.expm1(-hazard * (last - first)), 1e-200
        )
        lost = np.ones(len(rows))
        if timeline.run_off is not None:
            time = first + np.outer((nodes + 1) / 2, last - first)
            density = weights[:, None] * np.exp(-hazard * (time - first))
            time = np.where(pd[rows] < 1, time, first)
            lost = (density * timeline.run_off.take(position[rows]).outstanding(time)).sum(axis=0) / density.sum(axis=0)
        if timeline.lgd_shares is not None:
            lost *= timeline.lgd_shares[position[rows], year]
        total[rows] += part * lost
        mass[rows] += part
        survived *= 1 - pd
    at_once = 1.0 if timeline.lgd_shares is None else timeline.lgd_shares[position, 0]
    return np.where(mass > 0, total / np.maximum(mass, 1e-300), at_once)
