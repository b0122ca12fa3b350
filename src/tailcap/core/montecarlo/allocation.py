"""Euler contributions to a simulated VaR and ES, with their errors: for the members of a sum, and for positions.

The run is replayed once. Its blocks fall into sections, and leaving out one section at a time shows how far each moves
every contribution (the jackknife).
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from tailcap.core.deviations import Deviations
from tailcap.core.montecarlo.part import Replay, Tally
from tailcap.core.montecarlo.runner import Block, Run
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.montecarlo.tail import Tail
from tailcap.core.montecarlo.workers import Threads, cores
from tailcap.core.notes import Note, warning
from tailcap.numerics.arrays import Floats, Ints, Singles, share, sum_by
from tailcap.numerics.jit import kernel

_LARGE_TALLY = 400_000
_SECTIONS = ((_LARGE_TALLY, 32), (10_000_000, 16), (np.inf, 8))  # by the size of a tally, since each section keeps one
_MOST_THREADS = 2  # each thread of the jackknife holds a tally of its own
_WORTH = 0.5  # of a section, in degrees of freedom: weights give its sums heavier tails than normal ones have
_MOST_STEPS = 50
_WIDE_GAP = 0.1
_SINGLE_PRECISION = 1e-6


class Shares(NamedTuple):
    """Contributions that add up to their total. A part's leave out its `offset`."""

    var: Floats
    es: Floats
    deviations: Deviations
    tail_pd: Floats | None = None
    """The probability of default in the tail, where the part knows it."""
    notes: tuple[Note, ...] = ()


def to_positions(run: Run, level: float) -> Shares:
    """Of the run's own part."""
    return _allocate(run, level, run.part, run.part.offset)


def to_members(run: Run, total: Sum, level: float) -> Shares:
    """Of the sum that was run."""
    return _allocate(run, level, _Members(total), 0.0)


def to_positions_of(run: Run, total: Sum, index: int, level: float, members: Shares) -> Shares:
    """Of one member of the sum that was run. They add up to its entry in `members`."""
    target = (
        np.array([members.var[index], members.es[index]]),
        members.deviations.values[:, :, index].astype(np.float64),
    )
    return _allocate(run, level, _Member(total, index), total.members[index].part.offset, target)


class _Member(Tally):
    def __init__(self, total: Sum, index: int) -> None:
        self._total, self._index = total, index

    @property
    def tally_size(self) -> int:
        return self._total.tally_size

    def tally(self, replay: Replay) -> Floats:
        return self._total.members[self._index].part.tally(self._total.replay_of(self._index, replay))

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        return self._total.members[self._index].part.shares(tally, mass, tail)

    def room_to_adjust(self, shares: Floats) -> Floats:
        return self._total.members[self._index].part.room_to_adjust(shares)


class _Members(Tally):
    """A member's part of VaR is the intercept of its regression on the total near VaR, so these add up as they are."""

    def __init__(self, total: Sum) -> None:
        counted = [member for member in total.members if member.scale]  # the others follow, and serve other outputs
        self._total, self.expected_losses = total, np.array([member.part.expected_loss for member in counted])

    @property
    def tally_size(self) -> int:
        """The sections must be those of the positions."""
        return self._total.tally_size

    def tally(self, replay: Replay) -> Floats:
        near, beyond = replay.tail_weights
        distance = replay.losses[0] - replay.tail.var
        distance[np.abs(distance) <= replay.tail.rounding] = 0
        rows = np.vstack([distance, replay.losses[self._total.outputs :][: len(self.expected_losses)]])
        return np.einsum("ks,rs->kr", np.array([near, near * distance, beyond]), rows).ravel()

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        near, tilted, beyond = share(tally.reshape(3, -1), mass[[0, 0, 1], None])
        covariance = tilted - near[0] * near
        slope = covariance[1:] / covariance[0] if covariance[0] > 1e-5 * tilted[0] else 0.0
        return np.array([near[1:] - slope * near[0], beyond[1:]])


def _allocate(
    run: Run, level: float, rows: Tally, offset: float, target: tuple[Floats, Floats] | None = None
) -> Shares:
    """`target` holds the VaR and ES to be shared out, and their deviations. Default: those of the run."""
    tail = Tail.of(run.samples[0], level, run.part.smallest_loss)
    sizes = np.array([float(block.batches.sum()) for block in run.blocks])
    section = _sections(sizes, next(count for size, count in _SECTIONS if rows.tally_size <= size))
    portion = sum_by(section, sizes) / sizes.sum()
    tally, tallies, sums = _by_section(run, rows, tail, section)
    masses, residuals = sums[:, :2], sums - np.outer(portion, sums.sum(axis=0))
    mass = masses.sum(axis=0)

    shares = rows.shares(tally, mass, tail)
    noise, scale = np.empty((len(portion), 2, shares.shape[1]), np.float32), _scale(portion)

    def leave_out(whole: Floats, sections: Singles, k: int) -> None:
        moved = (shares - rows.shares(whole - sections[k], mass - masses[k], tail))[:2]
        moved[np.abs(moved) < _SINGLE_PRECISION * np.abs(shares[:2])] = 0
        # More weight in the tail than is due raises VaR, and that raises each contribution to ES.
        moved[1] += share(residuals[k, 1] * (shares[1] - shares[0]), mass[1] - masses[k, 1])
        noise[k] = scale[k] * moved

    threads = min(run.settings.threads or cores(), _MOST_THREADS) if len(tally) > _LARGE_TALLY else 1
    list(Threads(threads).map(partial(leave_out, tally, tallies), range(len(portion))))
    del tally, tallies

    totals, total_noise = target or _of_the_run(run, level, residuals)
    final, notes = np.empty((2, shares.shape[1])), []
    for measure, (name, total) in enumerate(zip(("VaR", "ES"), totals - offset, strict=True)):
        found = shares[measure] if shares[measure].any() else shares[1]
        final[measure], weights = _adding_up_to(total, found, rows)
        for row, wanted in zip(noise[:, measure], total_noise[:, measure], strict=True):
            row += (wanted - row.sum(dtype=np.float64)) * weights
        if len(found) and abs(found.sum() - total) > _WIDE_GAP * max(abs(total), np.abs(found).sum()) > 0:
            message = (
                f"The {name} contributions rest on few scenarios: they missed their total by over {_WIDE_GAP:.0%} "
                "before they were adjusted to it. Lower simulation.precision for firmer ones."
            )
            notes.append(warning("few-scenarios-for-contributions", message))
    return Shares(final[0], final[1], Deviations(noise), shares[2] if len(shares) > 2 else None, tuple(notes))


def _sections(sizes: Floats, most: int) -> Ints:
    """Runs of blocks with about equally many scenarios."""
    middle = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
    return np.unique((middle * most).astype(np.int64), return_inverse=True)[1]


def _scale(portion: Floats) -> Floats:
    """The jackknife's factor, widened as Student's t asks, so that 1.96 errors cover 95% even with few sections."""
    freedom = max(_WORTH * (1 / float((portion**2).sum()) - 1), 1)
    return np.sqrt(1 - portion) * stdtrit(freedom, 0.975) / ndtri(0.975)


def _by_section(run: Run, rows: Tally, tail: Tail, section: Ints) -> tuple[Floats, Singles, Floats]:
    """The whole tally, and each section's tally and sums.

    Much of a large tally is 0, and takes no memory if it is never written. One array goes back to the system whole.
    """
    whole, tallies, sums = np.zeros(0), np.zeros((0, 0), np.float32), []
    for k, (section_sums, tally) in enumerate(_tallied(run, rows, tail, section)):
        if not k:
            whole, tallies = np.zeros(len(tally)), np.zeros((section[-1] + 1, len(tally)), np.float32)
        _keep(tally, whole, tallies[k])
        sums.append(section_sums)
    return whole, tallies, np.array(sums)


@kernel
def _keep(tally: Floats, whole: Floats, own: Singles) -> None:
    for i in range(len(tally)):
        if tally[i] != 0:
            whole[i], own[i] = whole[i] + tally[i], tally[i]


def _tallied(run: Run, rows: Tally, tail: Tail, section: Ints) -> Iterator[tuple[Floats, Floats]]:
    """For each section: the weights near VaR and in the tail with the excess over VaR, and the rows' tally."""
    replayed = zip(section, run.map(partial(_replay, run, rows, tail), run.blocks, "Allocating"), strict=True)
    for _, members in groupby(replayed, lambda pair: pair[0]):
        blocks = (found for _, found in members)
        sums, tally = next(blocks)
        for more_sums, more in blocks:
            sums, tally = sums + more_sums, tally + more
        yield sums, tally


def _replay(run: Run, rows: Tally, tail: Tail, block: Block) -> tuple[Floats, Floats]:
    replay = Replay(*run.restart(block), *run.recall(block), float(run.proposal.event_share), tail)
    near, beyond = replay.tail_weights
    return np.array([near.sum(), beyond.sum(), (beyond * (replay.losses[0] - tail.var)).sum()]), rows.tally(replay)


def _of_the_run(run: Run, level: float, residuals: Floats) -> tuple[Floats, Floats]:
    """The sections say which way the totals err, and the run's many batches by how much."""
    estimate = run.samples[0].estimate(level)
    pattern = np.where(residuals[:, 1:].any(axis=0), residuals[:, 1:], (-1.0) ** np.arange(len(residuals))[:, None])
    return np.array(estimate[:2]), pattern / np.linalg.norm(pattern, axis=0) * estimate[2:]


def _adding_up_to(total: float, shares: Floats, rows: Tally) -> tuple[Floats, Floats]:
    """Close the gap, of the order of a standard error, between two estimates of the total.

    Each row takes a part of it by its room to adjust, and these parts are returned too. A wide gap is closed in
    steps, so that no contribution passes a bound at which its room ends.
    """
    for _ in range(_MOST_STEPS):
        room, gap = rows.room_to_adjust(shares), total - shares.sum()
        if abs(gap) < room.sum():
            break
        shares = shares + np.sign(gap) * room / 2
    else:
        room = np.abs(shares) if shares.any() else np.ones(len(shares))
    weights = share(room, room.sum())
    return shares + (total - shares.sum()) * weights, weights
