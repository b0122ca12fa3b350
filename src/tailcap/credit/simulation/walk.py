"""Finding rare defaults, at a cost for each default and not for each obligor.

Given the factors, obligors default independently. In a bucket whose PDs are at most p, the gap from one candidate to
the next is geometric: ⌊E / −ln(1 − p)⌋ for an exponential E. A candidate of PD p' then defaults with probability
p'/p. This is exact.

Many scenarios walk through one bucket together, in a queue. A step that lands inside the bucket is a candidate and
queues up for its next step. So the loop has no unpredictable branch, and the queue ends up as the list of candidates.
"""

import numpy as np

from tailcap.credit.simulation.buckets import LARGEST_BUCKET, Bounds
from tailcap.credit.simulation.layout import Buckets, Ladders
from tailcap.credit.simulation.workspace import BUFFER, Chunk, Workspace, forced_in
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.elementary import hazard, normal_cdf
from tailcap.numerics.jit import inlined, kernel, on_demand
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.streams import fill_exponential, fill_uniform


@on_demand
def walked_defaults(ladders: Ladders, bucket: int, chunk: Chunk, work: Workspace) -> int:
    """List the scenario and the deepest step of each default, and return their number."""
    chunk = borrowed(chunk)
    fill_bound(ladders.buckets, bucket, True, chunk.scale, chunk.drivers, 0, work.bound)
    count = walk(ladders.buckets.start[bucket], ladders.buckets.start[bucket + 1], len(chunk.scale), work)
    scenario, index = work.scenario, work.owner
    if not ladders.buckets.exact[bucket]:
        count = _thin(ladders, bucket, chunk, scenario[:count], index[:count], work)
    here = forced_in(ladders, bucket, chunk, work.stepped)
    if here:
        count = _force(ladders, chunk.forced, work.stepped[:here], work, count)
    if len(ladders.steps.intercept) > len(ladders.obligors.intercept):
        _deepen(ladders, bucket, chunk, scenario[:count], index[:count], work)
    return count


@inlined
def fill_bound(
    buckets: Buckets | Bounds, bucket: int, upper: bool, scale: Floats, drivers: Floats, first: int, out: Floats
) -> None:
    """The bucket's highest or lowest conditional PD in each scenario. Their drivers begin at column `first`."""
    intercept, sign = buckets.intercept[bucket, int(upper)], 1.0 if upper else -1.0
    for s in range(len(scale)):
        out[s] = intercept * scale[s]
    for k in range(buckets.slope.shape[1]):
        slope, spread = buckets.slope[bucket, k], sign * buckets.slope_spread[bucket, k]
        driver = drivers[buckets.driver[bucket] + k, first:]
        for s in range(len(scale)):
            out[s] += spread * abs(driver[s]) - slope * driver[s]
    for s in range(len(scale)):
        out[s] = normal_cdf(out[s])


@kernel
def walk(start: int, stop: int, size: int, work: Workspace) -> int:
    """List the candidates among the obligors from `start` to `stop` at `work.bound`, and return their number.

    A queue entry holds the obligors passed so far in its high half and the scenario in its low half. It carries
    its scenario's gap along, which is cheaper than looking it up.
    """
    queue, gap, stepped, bound = work.queue, work.gap, work.stepped, work.bound
    for s in range(size):
        queue[s] = s
        gap[s] = 1.0 / max(hazard(bound[s]), 1e-300)
    outside = np.uint32((stop - start + 1) << 16)
    head, tail, used = np.int64(0), np.uint64(size), work.used[0]
    while head < np.int64(tail):
        if used == BUFFER:
            fill_exponential(work.state, work.exponentials)
            used = 0
        count = min(np.int64(tail) - head, BUFFER - used)
        entries, gaps, exponentials = queue[head : head + count], gap[head:], work.exponentials[used:]
        for j in range(len(entries)):
            stepped[j] = entries[j] + ((np.int32(min(exponentials[j] * gaps[j], float(LARGEST_BUCKET))) + 1) << 16)
        for j in range(len(entries)):
            entry = stepped[j]
            queue[tail], gap[tail] = entry, gaps[j]
            tail += np.uint64(entry < outside)
        head += count
        used += count
    work.used[0] = used

    found, scenario, index = queue[size:head], work.scenario, work.owner
    for j in range(len(found)):
        scenario[j], index[j] = found[j] & 0xFFFF, (found[j] >> 16) + (start - 1)
    return len(found)


@on_demand
def _thin(ladders: Ladders, bucket: int, chunk: Chunk, scenario: Ints, index: Ints, work: Workspace) -> int:
    """Keep each candidate with its own PD over the bound, and return how many are left.

    Most candidates fall below the bucket's lowest PD too, and their own is never computed.
    """
    chunk = borrowed(chunk)
    intercept, slope, scale, bound = ladders.obligors.intercept, ladders.obligors.slope, chunk.scale, work.bound
    uniform, pd, certain, doubtful = work.scratch[0], work.scratch[1], work.scratch[2], work.stepped
    fill_bound(ladders.buckets, bucket, False, scale, chunk.drivers, 0, certain)
    for s in range(len(scale)):
        certain[s] /= max(bound[s], 1e-300)

    left = np.uint64(len(scenario))
    for stop in range(len(scenario), 0, -BUFFER):
        first = max(stop - BUFFER, 0)
        where, who = scenario[first:stop], index[first:stop]
        fill_uniform(work.state, uniform, len(where))
        doubts = np.uint64(0)
        for j in range(len(where)):
            doubtful[doubts] = j
            doubts += np.uint64(uniform[j] >= certain[where[j]])
        count = np.int64(doubts)
        for d in range(count):
            pd[d] = intercept[who[doubtful[d]]] * scale[where[doubtful[d]]]
        for k in range(slope.shape[1]):
            driver = chunk.drivers[ladders.buckets.driver[bucket] + k]
            for d in range(count):
                pd[d] -= slope[who[doubtful[d]], k] * driver[where[doubtful[d]]]
        for d in range(count):
            pd[d] = normal_cdf(pd[d])
        # The last of the list takes a rejected candidate's place. Going backwards, it is always one that stays.
        rejections = np.uint64(0)
        for d in range(count):
            j = doubtful[d]
            doubtful[rejections] = j
            rejections += np.uint64(uniform[j] * bound[where[j]] >= pd[d])
        for d in range(np.int64(rejections) - 1, -1, -1):
            left -= np.uint64(1)
            j = doubtful[np.uint64(d)]
            where[j], who[j] = scenario[left], index[left]
    return len(scenario[:left])


@kernel
def _force(ladders: Ladders, forced: Ints, places: Ints, work: Workspace, count: int) -> int:
    """Put the obligors that are forced in these scenarios in the list, once each."""
    scenario, index, missing = work.scenario, work.owner, work.queue
    for s in range(len(forced)):
        missing[s] = 0
    for s in places:
        missing[s] = ladders.steps.obligor[forced[s]] + 1
    for j in range(count):
        if missing[scenario[j]] == index[j] + 1:
            missing[scenario[j]] = 0
    for s in places:
        if missing[s]:
            scenario[count], index[count] = s, missing[s] - 1
            count += 1
    return count


@on_demand
def _deepen(ladders: Ladders, bucket: int, chunk: Chunk, scenario: Ints, index: Ints, work: Workspace) -> None:
    """Replace each defaulted obligor with the deepest step that its latent variable reaches."""
    first_step, slope, intercept = ladders.obligors.first_step, ladders.obligors.slope, ladders.steps.intercept
    uniform = work.scratch[0]
    used = BUFFER
    for j in range(len(index)):
        s, i = scenario[j], index[j]
        step, last = np.int64(first_step[i]), np.int64(first_step[i + 1]) - 1
        if step < last:
            if used == BUFFER:
                fill_uniform(work.state, uniform, BUFFER)
                used = 0
            if step < chunk.forced[s] <= last:
                step = chunk.forced[s]
            systematic = 0.0
            for k in range(slope.shape[1]):
                systematic += slope[i, k] * chunk.drivers[ladders.buckets.driver[bucket] + k, s]
            latent = uniform[used] * normal_cdf(intercept[step] * chunk.scale[s] - systematic)
            used += 1
            while step < last and latent < normal_cdf(intercept[step + 1] * chunk.scale[s] - systematic):
                step += 1
        index[j] = step
