"""Each position's expected loss given that the total is at, or beyond, VaR."""

from typing import NamedTuple

import numpy as np

from tailcap.core.montecarlo.part import Replay
from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.layout import CHUNK, GUARANTEE, Layout
from tailcap.credit.simulation.shared_lgd import shared_variances
from tailcap.credit.simulation.small_names import Small, scratch_rows
from tailcap.credit.simulation.tail_sums import Plan, Seen, add_block
from tailcap.credit.simulation.tail_terms import Amounts, Sums
from tailcap.credit.simulation.workspace import Block, aligned_rows, workspace
from tailcap.numerics.arrays import Bools, Floats, Ints, label_rows, running_sums, share, sum_by
from tailcap.numerics.jit import kernel
from tailcap.numerics.jit.packing import packed
from tailcap.numerics.streams import lanes

_MOST_DRAWN = 100
_GROUP_MARGIN = 4  # a small group is partly taken as it fell, so it must be smaller than a small name to be as precise
_NOTICEABLE_LGD_VARIANCE = 0.002  # as a share of all obligors' together


class _Legs(NamedTuple):
    """In the order of the ladders."""

    place: Ints
    """Among the legs."""
    step: Ints
    random: Bools
    loss: Floats
    pd: Floats
    beyond_least: Floats
    """For each step: how much more than the least its obligor loses."""
    first_step: Ints
    connected: Bools
    """For each obligor."""


class Attribution:
    """The allocation methods of the Merton part. A tally is the `Sums` of the kernels, one after another."""

    def __init__(self, layout: Layout) -> None:
        self._layout, ladders, legs = layout, layout.ladders, layout.legs
        buckets, obligor = ladders.buckets, ladders.steps.obligor
        self._ends = np.cumsum([len(rows) for rows in (layout.pd, ladders.random_lgd, ladders.obligors.intercept)])
        self.tally_size = 2 * int(self._ends[-1])
        self._amounts, self._scratch_rows, self._twins = _amounts(layout), scratch_rows(ladders), _twins(layout)
        self._plan: Plan | None = None
        self._as_fallen = np.repeat(buckets.as_fallen, np.diff(buckets.start))
        guarantors = np.arange(len(self._as_fallen)) >= ladders.first_guarantor
        connected = np.repeat(buckets.sharing > 0, np.diff(buckets.start)) & ~guarantors & ~self._as_fallen
        self._never_small = self._as_fallen | guarantors
        book = legs.book
        whole = book.exposure * np.where(book.lgd_sd + legs.factors.lgd_correlation > 0, 1, book.lgd)
        self._bounds = np.minimum(whole, 0), np.maximum(whole, 0)
        self._legs = _Legs(
            layout.leg,
            layout.step,
            layout.random,
            legs.open_loss[layout.leg],
            layout.pd,
            (ladders.steps.fixed_loss - layout.extremes[0][obligor]) * ~self._as_fallen[obligor],
            ladders.obligors.first_step,
            connected,
        )

    def _sums(self, tally: Floats) -> Sums:
        rows, (first, second, _) = tally.reshape(-1, 2), self._ends
        return Sums(rows[:first], rows[first:second], rows[second:])

    def tally(self, replay: Replay, block: Block) -> Floats:
        """Retrace a block's defaults, now that its totals are known."""
        ladders, losses, tally = self._layout.packed, replay.losses[0], np.zeros(self.tally_size)
        work, tail_weights = workspace(replay.generator, ladders, 0), replay.tail_weights[::-1].copy()
        found = block, losses, replay.weights, tail_weights, np.argsort(-losses), replay.event_share
        stakes = np.empty((len(self._layout.pd) - ladders.obligors.first_step[ladders.first_guarantor], ladders.chunk))
        scratch = aligned_rows(3 + len(block.drivers), np.float64), np.empty((2, CHUNK + 1), np.uint32), stakes
        seen = packed(Seen(*found, *scratch, self._sums(tally), lanes(replay.generator)))
        small = Small(*(aligned_rows(count, np.float32) for count in self._scratch_rows))
        add_block(ladders, self._plan_for(replay.tail), seen, work, small)
        return tally

    def _plan_for(self, tail: Tail) -> Plan:
        """Walked buckets share their random numbers, so all up to the last that matters are redone."""
        plan, layout = self._plan, self._layout
        if plan is None or plan.tail != tail:
            buckets = layout.ladders.buckets
            reach, connected = self._amounts.reach, self._legs.connected
            together = np.repeat(np.add.reduceat(reach, buckets.start[:-1]), np.diff(buckets.start))
            large = (np.where(connected, _GROUP_MARGIN * together, reach) >= tail.grain) | self._never_small
            wanted = large | connected
            wanted[layout.ladders.steps.obligor[layout.guarantees[1]]] = True
            matters, walked = np.logical_or.reduceat(wanted, buckets.start[:-1]), ~(buckets.swept | buckets.dense)
            before = np.logical_or.accumulate((matters & walked)[::-1])[::-1]
            retraced = np.flatnonzero(np.where(walked, before, matters))
            plan = Plan(
                layout.plain_outputs, self._amounts, tail, large, large | connected, wanted, retraced, not large.all()
            )
            plan = self._plan = packed(plan)
        return plan

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        """Of the events. The window around VaR may hold the default of a name that alone loses more: no part of VaR."""
        legs, out = self._layout.legs, np.zeros((3, len(self._bounds[0])))
        _given_events(
            self._legs, self._sums(tally), self._plan_for(tail).large & ~self._as_fallen, mass, tail.room, out
        )
        if self._twins is not None:
            members, group = self._twins
            for row in out:
                row[members] = (sum_by(group, row[members]) / np.bincount(group))[group]
        out[:2].clip(*self._bounds, out=out[:2])
        if legs.event is None:
            return out
        own = len(legs.event) - np.count_nonzero(legs.is_guarantor)
        tail_pd = np.zeros(legs.events)
        tail_pd[legs.event[:own]] = out[2, :own]
        return np.vstack([legs.by_event(out[:2]), tail_pd])


def _amounts(layout: Layout) -> Amounts:
    ladders, book = layout.ladders, layout.legs.book
    obligor, owner = ladders.steps.obligor, ladders.steps.obligor[layout.step]
    own = (((book.exposure * book.lgd_sd) ** 2 + shared_variances(book, layout.legs.factors)) / book.count)[layout.leg]
    variance = sum_by(owner, own)
    redrawn = variance > _NOTICEABLE_LGD_VARIANCE * variance.sum()
    if redrawn.sum() > _MOST_DRAWN:
        redrawn &= variance > np.sort(variance[redrawn])[-_MOST_DRAWN - 1]
    spread = share(own, np.sqrt(variance.clip(0))[owner])[layout.random]
    (lowest, highest), (leg, _, failure) = layout.extremes, layout.guarantees
    reach = highest - lowest + sum_by(obligor[failure], np.abs(book.exposure[leg]), len(lowest))
    order = np.argsort(failure, kind="stable")
    guaranteed = np.flatnonzero(ladders.random_lgd[:, GUARANTEE] >= 0)[order]
    first = np.searchsorted(failure[order], ladders.obligors.first_step[ladders.first_guarantor :])
    return Amounts(running_sums(obligor, layout.mean_loss), reach, redrawn, spread, guaranteed, first)


@kernel
def _given_events(legs: _Legs, sums: Sums, large: Bools, mass: Floats, room: float, out: Floats) -> None:
    """Each leg's mean loss near VaR and in the tail, and its PD in the tail.

    A leg is lost if its own step or a deeper one is reached. A large name's own estimate of the event's weight
    cancels most of its noise. In a group it would add noise to a small PD, so the sample's `mass` stands in there, the
    more so the smaller the PD.
    """
    first_step, step, place = legs.first_step, legs.step, legs.place
    for row in range(2):
        measure, limit = 1 - row, np.inf if row else room
        p, k = len(place) - 1, len(sums.deviation) - 1
        for i in range(len(large) - 1, -1, -1):
            first, stop = np.int64(first_step[i]), np.int64(first_step[i + 1])
            event, reached = mass[row], 0.0
            if large[i]:
                event = sums.spared[i, measure]
                for t in range(first, stop):
                    event += sums.reached[t, measure] * (legs.beyond_least[t] <= limit)
            for t in range(stop - 1, first - 1, -1):
                reached += sums.reached[t, measure] * (legs.beyond_least[t] <= limit)
                lost, factor = (1.0 if legs.pd[t] == 1 else reached / event) if event > 0 else 0.0, 1.0
                if legs.connected[i] and mass[row] > 0:
                    factor = lost + (1 - lost) * event / mass[row]
                lost = min(max(lost * factor, 0.0), 1.0)
                while p >= 0 and step[p] == t:
                    deviation = sums.deviation[k, measure] * factor / event if legs.random[p] and event > 0 else 0.0
                    out[row, place[p]], out[2, place[p]] = legs.loss[p] * lost + deviation, lost
                    p, k = p - 1, k - legs.random[p]


def _twins(layout: Layout) -> tuple[Ints, Ints] | None:
    """Interchangeable legs and their groups, if any: the only ones of their obligors, and alike in all."""
    book, factors = layout.legs.book, layout.legs.factors
    owner = layout.ladders.steps.obligor[layout.step]
    members = layout.leg[np.bincount(owner)[owner] == 1]
    rough = book.exposure[members] * (1 + book.pd[members])
    ranked = np.sort(rough)
    members = members[np.isin(rough, ranked[1:][ranked[1:] == ranked[:-1]])]
    columns = [book.exposure, book.pd, book.lgd, book.lgd_sd, book.count, layout.legs.guarantee]
    columns += [factors.loading, factors.group, *([] if book.connection is None else [book.connection])]
    columns += [] if factors.shared_keys is None else [factors.shared_keys[:, 0]]
    return (members, label_rows(column[members] for column in columns)[0]) if len(members) else None
