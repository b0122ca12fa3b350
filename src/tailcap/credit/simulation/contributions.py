"""Each position's expected loss given that the total is at, or beyond, VaR."""

from typing import NamedTuple

import numpy as np

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.core.montecarlo.part import Replay
from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.pool import Layout
from tailcap.credit.simulation.shared_lgd import shared_variances
from tailcap.credit.simulation.small_names import scratch_rows
from tailcap.credit.simulation.tail_sums import Plan, Seen, add_block
from tailcap.credit.simulation.tail_terms import Amounts, Sums
from tailcap.credit.simulation.workspace import CHUNK, aligned_rows, block_of, workspace
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, running_sums, share, sum_by
from tailcap.numerics.jit import kernel
from tailcap.numerics.jit.packing import packed
from tailcap.numerics.streams import lanes

_MOST_DRAWN = 100
_NOTICEABLE_LGD_VARIANCE = 0.002  # as a share of all obligors' together


class _Positions(NamedTuple):
    """In the order of the pool."""

    place: Ints
    """In the book."""
    tranche: Ints
    random: Bools
    loss: Floats
    pd: Floats
    beyond_least: Floats
    """For each tranche: how much more than the least its obligor loses."""
    first_tranche: Ints
    connected: Bools
    """For each obligor."""


class Attribution:
    """The allocation methods of the Merton part. A tally is the `Sums` of the kernels, one after another."""

    def __init__(self, book: Book, factors: FactorModel, layout: Layout) -> None:
        self._layout, pool = layout, layout.pool
        self._loss, self._variance = book.default_loss, (book.exposure * book.lgd_sd) ** 2
        self._ends = np.cumsum([len(rows) for rows in (layout.pd, pool.random_lgd, pool.obligors.intercept)])
        self.tally_size = 2 * int(self._ends[-1])
        self._amounts = _amounts(layout, (self._variance + shared_variances(book, factors))[layout.position])
        self._outputs, self._scratch_rows = layout.outputs(book, None), scratch_rows(pool)
        self._plan: Plan | None = None
        self._twins = _twins(book, factors, layout)
        self._positions = _Positions(
            layout.position,
            layout.tranche,
            layout.random,
            self._loss[layout.position],
            layout.pd,
            pool.tranches.fixed_loss - layout.extremes[0][pool.tranches.obligor],
            pool.obligors.first_tranche,
            np.repeat(pool.buckets.sharing > 0, np.diff(pool.buckets.start)),
        )
        self._fixed = share(self._loss**2, self._loss**2 + self._variance)

    def _sums(self, tally: Floats) -> Sums:
        rows, (first, second, _) = tally.reshape(-1, 2), self._ends
        return Sums(rows[:first], rows[first:second], rows[second:])

    def tally(self, replay: Replay, scale: Floats) -> Floats:
        """Retrace a block's defaults, now that its totals are known."""
        (factors, forced), noise, pool = replay.scenarios, replay.generator, self._layout.packed
        losses, tally = replay.losses[0], np.zeros(self.tally_size)
        block, work = block_of(pool, factors, scale, forced), workspace(noise, pool, 0)
        found = block, losses, replay.weights, np.argsort(-losses), replay.event_share
        scratch = aligned_rows(3 + len(block.drivers), np.float64), np.empty((2, CHUNK + 1), np.uint32)
        seen = packed(Seen(*found, *scratch, self._sums(tally), lanes(noise)))
        add_block(pool, self._plan_for(replay.tail), seen, work, aligned_rows(self._scratch_rows, np.float32))
        return tally

    def _plan_for(self, tail: Tail) -> Plan:
        """Walked and dense buckets share their random numbers, so all up to the last that matters are redone."""
        plan = self._plan
        if plan is None or plan.tail != tail:
            buckets = self._layout.pool.buckets
            large = (self._amounts.reach >= tail.grain) | self._positions.connected
            matters = np.logical_or.reduceat(large, buckets.start[:-1])
            before = np.logical_or.accumulate((matters & ~buckets.swept)[::-1])[::-1]
            retraced = np.flatnonzero(np.where(buckets.swept, matters, before))
            plan = self._plan = packed(Plan(self._outputs, self._amounts, tail, large, retraced, not large.all()))
        return plan

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        """The window around VaR may hold the default of a name that alone loses more. That is no part of VaR."""
        plan, out = self._plan_for(tail), np.zeros((3, len(self._loss)))
        _given_events(self._positions, self._sums(tally), plan.large, mass, tail.room, out)
        if self._twins is not None:
            members, group = self._twins
            for row in out:
                row[members] = (sum_by(group, row[members]) / np.bincount(group))[group]
        out[:2] *= out[:2] * self._loss > 0
        return out

    def room_to_adjust(self, shares: Floats) -> Floats:
        """By how uncertain the loss is in the tail: a certain loss stays as it is, and none passes 0 or its whole."""
        return np.abs(shares) * (1 - np.minimum(share(shares, self._loss), 1) * self._fixed)


def _amounts(layout: Layout, position_variance: Floats) -> Amounts:
    pool = layout.pool
    obligor, owner = pool.tranches.obligor, pool.tranches.obligor[layout.tranche]
    variance = sum_by(owner, position_variance)
    drawn = variance > _NOTICEABLE_LGD_VARIANCE * variance.sum()
    if drawn.sum() > _MOST_DRAWN:
        drawn &= variance > np.sort(variance[drawn])[-_MOST_DRAWN - 1]
    spread = share(position_variance, np.sqrt(variance.clip(0))[owner])[layout.random]
    lowest, highest = layout.extremes
    return Amounts(running_sums(obligor, layout.mean_loss), highest - lowest, drawn, spread)


@kernel
def _given_events(positions: _Positions, sums: Sums, large: Bools, mass: Floats, room: float, out: Floats) -> None:
    """Each position's mean loss near VaR and in the tail, and its PD in the tail.

    A position is lost if its own tranche or a deeper one is reached. A large name's own estimate of the event's weight
    cancels most of its noise. In a group it would add noise to a small PD, so the sample's `mass` stands in there, the
    more so the smaller the PD.
    """
    first_tranche, tranche, place = positions.first_tranche, positions.tranche, positions.place
    for row in range(2):
        measure, limit = 1 - row, np.inf if row else room
        p, k = len(place) - 1, len(sums.deviation) - 1
        for i in range(len(large) - 1, -1, -1):
            first, stop = np.int64(first_tranche[i]), np.int64(first_tranche[i + 1])
            event, reached = mass[row], 0.0
            if large[i]:
                event = sums.spared[i, measure]
                for t in range(first, stop):
                    event += sums.reached[t, measure] * (positions.beyond_least[t] <= limit)
            for t in range(stop - 1, first - 1, -1):
                reached += sums.reached[t, measure] * (positions.beyond_least[t] <= limit)
                lost, factor = (1.0 if positions.pd[t] == 1 else reached / event) if event > 0 else 0.0, 1.0
                if positions.connected[i] and mass[row] > 0:
                    factor = lost + (1 - lost) * event / mass[row]
                lost = min(max(lost * factor, 0.0), 1.0)
                while p >= 0 and tranche[p] == t:
                    deviation = (
                        sums.deviation[k, measure] * factor / event if positions.random[p] and event > 0 else 0.0
                    )
                    out[row, place[p]], out[2, place[p]] = positions.loss[p] * lost + deviation, lost
                    p, k = p - 1, k - positions.random[p]


def _twins(book: Book, factors: FactorModel, layout: Layout) -> tuple[Ints, Ints] | None:
    """Interchangeable positions and their groups, if any: the only ones of their obligors, and alike in all."""
    owner = layout.pool.tranches.obligor[layout.tranche]
    members = layout.position[np.bincount(owner)[owner] == 1]
    rough = book.exposure[members] * (1 + book.pd[members])
    ranked = np.sort(rough)
    members = members[np.isin(rough, ranked[1:][ranked[1:] == ranked[:-1]])]
    columns = [book.exposure, book.pd, book.lgd, book.lgd_sd, factors.loading, factors.group]
    columns += [] if book.connection is None else [book.connection]
    return (members, label_rows(column[members] for column in columns)[0]) if len(members) else None
