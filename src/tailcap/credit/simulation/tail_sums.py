"""The kernel behind the contributions: what each step adds to the tail, with its own default integrated out.

Take an obligor's loss out of a scenario. Given the factors, the probability of each of its outcomes is known, and so
is the total that the outcome would lead to. Every scenario near the tail therefore informs on every obligor, whether
it defaulted there or not (Rao-Blackwellisation). The weight must forget the obligor's own default too.
"""

from typing import NamedTuple

import numpy as np

from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.kernels import chunk_at, defaults_in
from tailcap.credit.simulation.layout import Ladders, Outputs
from tailcap.credit.simulation.small_names import Small, add_small_group, add_small_names
from tailcap.credit.simulation.tail_groups import add_group
from tailcap.credit.simulation.tail_guarantors import add_guarantors
from tailcap.credit.simulation.tail_terms import (
    Amounts,
    Ranked,
    Sums,
    Task,
    add_obligor,
    conditional_pd,
    expect_both,
    within_reach,
)
from tailcap.credit.simulation.weighted import add_as_fallen
from tailcap.credit.simulation.workspace import Block, Chunk, Workspace
from tailcap.numerics.arrays import Bits, Bools, Floats, Ints
from tailcap.numerics.jit import kernel, on_demand
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.streams import word_at


class Plan(NamedTuple):
    """What is the same for all blocks."""

    outputs: Outputs
    amounts: Amounts
    tail: Tail
    large: Bools
    """The obligors whose own defaults are taken out. The others go to `small_names`."""
    not_alone: Bools
    """These, and the members of groups."""
    wanted: Bools
    """Those whose defaults are found again: those, and the obligors of guaranteed amounts."""
    retraced: Ints
    """The buckets that it takes."""
    has_small: bool


class Seen(NamedTuple):
    """A block, with the totals that the run found."""

    block: Block
    loss: Floats
    weight: Floats
    tail_weights: Floats
    """For ES, then VaR."""
    order: Ints
    """From the largest loss down."""
    event_share: float
    ranked: Floats
    rank: Ints
    """Scratch: rows of `CHUNK` for the scale, the loss, the density ratio and the drivers; and two for the order."""
    stakes: Floats
    """Scratch: what the guarantors owe in a chunk, by their steps."""
    sums: Sums
    fresh: Bits


@kernel
def add_block(ladders: Ladders, plan: Plan, seen: Seen, work: Workspace, small: Small) -> None:
    """`work` is as the run got it."""
    ranked, sums = seen.ranked, seen.sums
    for first in range(0, len(seen.loss), ladders.chunk):
        chunk = chunk_at(first, ladders, seen.block, work)
        size = len(chunk.scale)
        _rank(first, chunk.scale, chunk.drivers, seen)
        by_scenario = ranked[0, :size], ranked[1, :size], ranked[2, :size], seen.rank[0], seen.rank[1]
        own = Ranked(ranked[3:], *by_scenario, chunk.depth, seen.event_share)
        task = Task(own, plan.amounts, plan.tail, sums, seen.fresh, word_at(chunk.lgd_seed, -2))
        if plan.has_small:
            add_small_names(ladders, plan.not_alone, chunk.largest, task, work, small)
        if len(plan.retraced):
            _add_retraced(ladders, plan, seen, chunk, task, work, small)


@on_demand
def _add_retraced(
    ladders: Ladders, plan: Plan, seen: Seen, chunk: Chunk, task: Task, work: Workspace, small: Small
) -> None:
    """The guarantors' buckets come twice, as their terms need all stakes."""
    buckets, stakes, sums = ladders.buckets, seen.stakes, seen.sums
    for t in range(len(stakes)):
        for s in range(len(chunk.scale)):
            stakes[t, s] = 0.0
    for again in range(2):
        for bucket in plan.retraced:
            guarantors = buckets.start[bucket] >= ladders.first_guarantor
            if again and (buckets.as_fallen[bucket] or not guarantors):
                continue
            owed = stakes[: 0 if again else len(stakes)]
            defaults = defaults_in(ladders, plan.outputs, bucket, chunk, work, plan.wanted, owed)
            if again:
                add_guarantors(ladders, bucket, defaults, stakes, task, work)
            elif buckets.as_fallen[bucket]:
                count = len(defaults[0])
                add_as_fallen(ladders, bucket, count, chunk, work, seen.tail_weights, sums.reached, sums.deviation)
            elif guarantors:
                continue
            elif buckets.sharing[bucket] == 0:
                _add_large_names(ladders, bucket, defaults, plan.large, task, work)
            elif plan.large[buckets.start[bucket]]:
                add_group(ladders, bucket, defaults, task, work)
            else:
                add_small_group(ladders, bucket, defaults, task, work, small)


@kernel
def _rank(first: int, scale: Floats, drivers: Floats, seen: Seen) -> None:
    size, found, rank, order, rows = len(scale), 0, seen.rank[0], seen.rank[1], seen.ranked
    for s in seen.order:
        order[found] = s - first
        found += (first <= s) & (s < first + size)
    for place in range(size):
        s = order[place]
        rank[s], rows[0, place] = place, scale[s]
        rows[1, place], rows[2, place] = seen.loss[first + s], 1 / seen.weight[first + s]
    for k in range(len(drivers)):
        for place in range(size):
            rows[3 + k, place] = drivers[k, order[place]]


@on_demand
def _add_large_names(
    ladders: Ladders, bucket: int, defaults: tuple[Ints, Ints, Floats], large: Bools, task: Task, work: Workspace
) -> None:
    task = borrowed(task)
    ranked, amounts, sums, steps = task.ranked, task.amounts, task.sums, ladders.steps
    first_step, event_ratio, size = ladders.obligors.first_step, steps.event_ratio, len(ranked.loss)
    rest, rest_ratio, pd = work.totals[0], work.totals[1], work.totals[2]
    for s in range(size):
        rest[s], rest_ratio[s] = ranked.loss[s], ranked.density_ratio[s]
    scenario, defaulted, own_loss = defaults
    start, stop, known = ladders.buckets.start[bucket], ladders.buckets.start[bucket + 1], 0
    ends, order = work.queue[: stop - start + 2], work.queue[stop - start + 2 :]
    _sort_by_obligor(steps.obligor, defaulted, start, ends, order)
    for i in range(start, stop):
        if not large[i]:
            continue
        count = within_reach(task, amounts.reach[i])
        own = order[ends[i - start] : ends[i - start + 1]]
        for j in own:
            s = ranked.rank[scenario[j]]
            rest[s] -= own_loss[j]
            rest_ratio[s] = max(rest_ratio[s] - ranked.event_share * event_ratio[defaulted[j]], 1e-3)

        t = np.int64(first_step[i])
        if first_step[i + 1] == t + 1 and steps.first_random[t] == steps.last_random[t]:
            if known < count:
                conditional_pd(ladders, t, ranked, pd, count)
                known = count * ladders.buckets.exact[bucket]
            increment = ranked.event_share * event_ratio[t]
            values = expect_both(count, rest, rest_ratio, pd, increment, amounts.mean[t], task.tail)
            for measure in range(2):
                sums.reached[t, measure] += values[measure]
                sums.spared[i, measure] += values[2 + measure]
        else:
            _add_ladder(ladders, i, work.totals[:1], rest_ratio[:count], task, work)

        for j in own:
            s = ranked.rank[scenario[j]]
            rest[s], rest_ratio[s] = ranked.loss[s], ranked.density_ratio[s]


@kernel
def _sort_by_obligor(obligor: Ints, step: Ints, start: int, ends: Ints, order: Ints) -> None:
    """A counting sort: the defaults of obligor `start + i` are `order[ends[i] : ends[i + 1]]`."""
    for i in range(len(ends)):
        ends[i] = 0
    for j in range(len(step)):
        ends[np.uint64(obligor[step[j]] - start + 2)] += 1
    for i in range(1, len(ends)):
        ends[i] += ends[i - 1]
    for j in range(len(step)):
        slot = np.uint64(obligor[step[j]] - start + 1)
        order[ends[slot]] = j
        ends[slot] += 1


@on_demand
def _add_ladder(ladders: Ladders, i: int, rests: Floats, rest_ratio: Floats, task: Task, work: Workspace) -> None:
    first, stop = np.int64(ladders.obligors.first_step[i]), np.int64(ladders.obligors.first_step[i + 1])
    ranked, count, event_ratio = task.ranked, len(rest_ratio), ladders.steps.event_ratio
    pds, weight = np.empty((stop - first + 2, count)), np.empty(count)
    for s in range(count):
        pds[0, s], pds[stop - first + 1, s], weight[s] = 1.0, 0.0, rest_ratio[s]
    for t in range(first, stop):
        pd = pds[t - first + 1]
        conditional_pd(ladders, t, ranked, pd, count)
        increment = ranked.event_share * (event_ratio[t] - (event_ratio[t - 1] if t > first else 0.0))
        for s in range(count):
            weight[s] += increment * pd[s]
    for s in range(count):
        weight[s] = 1.0 / weight[s]
    add_obligor(ladders, i, pds, rests, weight, pds[:0], task, work)
