"""Aiming the proposal at the tail. However badly it is aimed, the estimates stay unbiased; only their errors grow."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from tailcap.core.distribution import LossDistribution
from tailcap.core.montecarlo.part import Guide
from tailcap.core.montecarlo.proposal import Draw, Proposal
from tailcap.numerics.arrays import Bools, Floats, Ints, share
from tailcap.numerics.jit import kernel
from tailcap.numerics.linear import product

_FEW_CANDIDATES = 16
_FEW_PEAKS = 4
_HARMFUL = 0.4  # beyond those few, a candidate is kept if it alone does this part of the worst direction's harm
_SAME_DIRECTION = 0.985  # cosine
_COVERED = 0.9  # cosine: a direction this close to a peak needs no ladder of its own
_RUNGS_PAST_LEVEL = 8
_FURTHER = (1.0, 2.0)  # standard deviations past the level, at which remote causes are looked for
_REMOTE_RUNGS = 9

# Shares that a pilot run cannot take away, in case it missed a cause of large losses.
_KEPT_PLAIN = 0.03
_KEPT_BROAD = 0.10

_MANY_CAUSES = 0.2  # of the shares, outside the leading direction
_EVENED = 0.75

_PILOT_EVENT_SHARE = 0.2
_LOWER_LEVEL_WEIGHT = 0.1
_EXCESS_WEIGHT = 1 / 8
_STEPS = 24


def broad_proposal(part: Guide, level: float) -> Proposal:
    """A proposal for the pilot run, spread over every direction and depth that could matter."""
    groups = _directions(part, max(float(ndtri(level)), 1.0))
    counts = [len(directions) for directions in groups]
    by_direction = np.repeat(np.divide((3, 1, 1), np.maximum(counts, 1)), counts)
    depth = max(-math.log2(1 - level), 1) + np.repeat((0, _REMOTE_RUNGS, 0), counts)
    rung = np.arange(math.ceil(depth.max()) + _RUNGS_PAST_LEVEL)
    shares = by_direction[:, None] * 0.5 ** np.maximum(rung - depth[:, None], 0)
    event_share = _PILOT_EVENT_SHARE * part.has_rare_events
    return Proposal(np.vstack(groups), shares * (1 - event_share) / shares.sum(), event_share)


def worst_direction(part: Guide, level: float, among: int | None = None) -> Floats:
    """The unit vector, `among` so many of the first factors, in which the part's loss is largest at this level."""
    radius = max(float(ndtri(level)), 1.0)
    candidates = np.vstack([-np.eye(1, part.dimension), *_directions(part, radius)])
    candidates[:, among or part.dimension :] = 0
    candidates = _unit(candidates[np.abs(candidates).max(axis=1) > 1e-6])
    return candidates[np.argmax(part.guide(radius * candidates.T))]


def _directions(part: Guide, radius: float) -> tuple[Floats, Floats, Floats]:
    """The worst directions at this distance from the origin, the remote causes, and the other plausible candidates.

    A remote cause is harmless at the level, or at least no peak, but so large further out that it can make much of ES.
    """
    candidates = _unit(part.candidate_directions())
    points = np.vstack([np.zeros(part.dimension), *((radius + step) * candidates for step in (0, *_FURTHER))])
    values = part.guide(points.T)
    rise = (values[1:] - values[0]).reshape(-1, len(candidates))
    rise = share(rise, np.abs(rise).max(axis=1, keepdims=True)).round(9)  # rounding must not break ties
    near, far = rise[0], rise[1:].max(axis=0)

    def worst(score: Floats, among: Bools) -> Ints:
        order = np.argsort(-score, kind="stable")
        return order[among[order]]

    plausible = worst(near, near >= min(0.1, near.max()))
    peaks = _peaks(part, candidates[plausible], radius)
    harmful = values[0] + _HARMFUL * (part.guide(radius * peaks.T).max() - values[0])
    peaks = np.vstack([peaks, _all_together(part, peaks)])
    others = candidates[plausible[: max(_FEW_CANDIDATES, np.count_nonzero(values[1 + plausible] >= harmful))]]
    if len(halfway := _halfway(peaks[:_FEW_PEAKS])):
        others = np.vstack([halfway[part.guide(radius * halfway.T) >= harmful], others])
    overtakes = values[-len(candidates) :] > part.guide((radius + _FURTHER[-1]) * peaks.T).max()
    remote = candidates[worst(far, overtakes | (far > 0.1) & (far > 2 * near))]
    if len(remote):
        mixed = _halfway(np.vstack([peaks[:1], candidates[worst(far, overtakes & (near > _HARMFUL))][:1]]))
        remote = np.vstack([_peaks(part, remote, radius + _FURTHER[-1]), remote, mixed])
        remote = _distinct(np.vstack([peaks, remote]), _SAME_DIRECTION)[len(peaks) :]
    return peaks, remote, _distinct(np.vstack([peaks, remote, others]), _SAME_DIRECTION)[len(peaks) + len(remote) :]


def _all_together(part: Guide, peaks: Floats) -> Floats:
    """The steepest direction at the origin, unless a peak covers it.

    Where the factors are many and nearly independent, each peak is one of them alone. Much of the tail then lies
    between the peaks, where all are somewhat bad.
    """
    slope = part.guide_slope(np.zeros((part.dimension, 1))).T
    direction = _unit(slope[slope.any(axis=1)])
    return direction[(direction @ peaks.T).max(axis=1) < _COVERED]


def _peaks(part: Guide, peaks: Floats, radius: float) -> Floats:
    """From each start, turn towards the gradient of the guide until the two agree. Several causes give several."""
    for iteration in range(30):
        turned = _unit(1.0001 * peaks + (2 if iteration < 4 else 1) * _unit(part.guide_slope(radius * peaks.T).T))
        settled = np.abs(turned - peaks).max() < 2e-3
        peaks = _distinct(turned, 0.9995)
        if settled:
            break
    return _distinct(peaks, _SAME_DIRECTION)


def _halfway(peaks: Floats) -> Floats:
    """The direction between each two. Two causes that are each too mild can make a large loss together."""
    first, second = np.triu_indices(len(peaks), 1)
    sums = peaks[first] + peaks[second]
    return _unit(sums[np.abs(sums).max(axis=1) > 1e-6])


def _unit(rows: Floats) -> Floats:
    rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    return rows / np.maximum(np.sqrt((rows * rows).sum(axis=1, keepdims=True)), 1e-300)


def _distinct(directions: Floats, cosine: float) -> Floats:
    """Without those that are close to an earlier one that stays."""
    if len(directions) == 1:
        return directions
    close, kept = np.triu(product(directions, directions.T) >= cosine, 1), np.ones(len(directions), np.bool_)
    for index in np.flatnonzero(close.any(axis=1)):
        if kept[index]:
            kept &= ~close[index]
    return directions[kept]


def fitted_proposal(broad: Proposal, pilot: Draw, need: Floats) -> Proposal:
    """The mixture of `broad`'s components with the smallest second moment of the estimates on the pilot run.

    `need` is the square of what each of the pilot's scenarios adds to them. The problem is convex in the shares (He and
    Owen 2014).
    """
    if not (wanted := need > 0).any():
        return broad
    bands = broad.bands(pilot.scenarios.factors[:, wanted])
    events = np.broadcast_to(pilot.event_ratio, wanted.shape)[wanted]
    need = (need * pilot.weights)[wanted]

    kept = _KEPT_BROAD * broad.shares
    kept[0, 0] += _KEPT_PLAIN
    free = 1 - _KEPT_BROAD - _KEPT_PLAIN
    shares, scratch = broad.shares.copy(), (np.empty(kept.size), np.empty(kept.size))
    events_share = _descend(shares, broad.event_share, kept, free, bands, events, need, *scratch)
    _even_out(shares)
    return Proposal(broad.directions, kept + free * shares, _KEPT_BROAD * broad.event_share + free * events_share)


def _even_out(shares: Floats) -> None:
    """Where the tail has many causes, a pilot tells what the lesser directions need together, but not which of them.

    One that it starves gives rare, heavy weights. Most runs miss these, and then both ES and its error are too low.
    """
    lesser = np.arange(len(shares)) != shares.sum(axis=1).argmax()
    if shares[lesser].sum() > _MANY_CAUSES * shares.sum():
        shares[lesser] += _EVENED * (shares[lesser].mean(axis=0) - shares[lesser])


@kernel
def _descend(
    shares: Floats,
    event_start: float,
    kept: Floats,
    free: float,
    bands: Ints,
    events: Floats,
    need: Floats,
    heights: Floats,
    pulls: Floats,
) -> float:
    """Fit the free `shares` in place, and return that of the events. A step multiplies each by its gradient's root."""
    (directions, rungs), event_share, rarity = shares.shape, event_start, 1.0
    for _ in range(_STEPS):
        for d in range(directions):
            height, rarity = 0.0, 1.0
            for r in range(rungs):
                height, rarity = height + (kept[d, r] + free * shares[d, r]) * rarity, 2 * rarity
                heights[d * rungs + r], pulls[d * rungs + r] = height, 0.0
        event_pull = 0.0
        for s in range(len(need)):
            ratio = (_KEPT_BROAD * event_start + free * event_share) * events[s]
            for d in range(directions):
                ratio += heights[bands[d, s]]
            pull = need[s] / ratio / ratio
            event_pull += pull * events[s]
            for d in range(directions):
                pulls[bands[d, s]] += pull
        total = event_share = event_share * math.sqrt(event_pull)
        for d in range(directions):
            beyond, weight = 0.0, rarity
            for r in range(rungs - 1, -1, -1):
                beyond, weight = beyond + pulls[d * rungs + r], weight / 2
                shares[d, r] *= math.sqrt(beyond * weight)
                total += shares[d, r]
        event_share /= total
        for d in range(directions):
            for r in range(rungs):
                shares[d, r] /= total
    return event_share


def tail_need(levels: Sequence[float], aimed: int, pilot: Draw) -> Floats:
    """For VaR and ES of so many of the first outputs."""
    return np.sum([_need(losses, pilot.weights, levels) for losses in pilot.losses[:aimed]], axis=0)


def _need(losses: Floats, density_ratio: Floats, levels: Sequence[float]) -> Floats:
    """The square of what each pilot scenario adds to the estimates, relative to their size.

    Stratification removes most of the variance that comes from the size of the excess over VaR, so membership of
    the tail counts most. The level just below the highest serves VaR and its contributions.
    """
    distribution = LossDistribution.of_sample(losses, density_ratio / len(losses))
    weights = dict.fromkeys((*levels[:-1], max(2 * levels[-1] - 1, levels[-1] / 2)), _LOWER_LEVEL_WEIGHT / len(levels))
    need = np.zeros(len(losses))
    for level, weight in (weights | {levels[-1]: 1.0}).items():
        var = distribution.var(level)
        mean_excess = distribution.es(level) - var
        excess = share(np.clip(losses - var, 0, 1e30 * mean_excess), mean_excess)
        need += (
            weight * (distribution.tail_membership(losses, level) ** 2 + _EXCESS_WEIGHT * excess**2) / (1 - level) ** 2
        )
    return need
