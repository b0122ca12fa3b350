"""Finding the defaults by drawing every latent variable.

This is for connected clients, who are not independent given the factors, for guarantors and names that other parts
hold, and for obligors whose first step is so likely that jumping from default to default would gain nothing. Each
bucket has random numbers of its own, so it can be drawn again by itself.
"""

import math

import numpy as np

from tailcap.core.obligors import PRIVATE
from tailcap.credit.simulation.layout import Ladders
from tailcap.credit.simulation.workspace import Chunk, Workspace
from tailcap.numerics.arrays import Bools, Floats, Index
from tailcap.numerics.elementary import normal_cdf, normal_quantile
from tailcap.numerics.jit import inlined, kernel, on_demand
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.streams import LANES, fill_keyed_normal, fill_normal, fill_uniform, word_at


@on_demand
def dense_defaults(
    ladders: Ladders, bucket: int, chunk: Chunk, work: Workspace, fixed: Floats, totals: Floats, wanted: Bools
) -> int:
    """List the scenario and the deepest step of each default, and return their number.

    Unless `wanted` is empty, it picks the obligors that are listed. Each row of `fixed` is added to its row of
    `totals`, if there is one, which takes no branch.
    """
    chunk, fixed, totals = borrowed((chunk, fixed, totals))
    first_step, intercept = ladders.obligors.first_step, ladders.steps.intercept
    start, stop, sharing = (
        ladders.buckets.start[bucket],
        ladders.buckets.start[bucket + 1],
        ladders.buckets.sharing[bucket],
    )
    common, latent, pinned, inverse_scale = work.common, work.scratch[1], work.scratch[2], work.bound
    size, depth, scenario, owner = len(chunk.scale), work.stepped, work.scenario, work.owner
    for s in range(size):
        inverse_scale[s] = 1.0 / chunk.scale[s]
    for k in range(len(work.bucket_state)):
        work.bucket_state[k] = word_at(chunk.dense_seed, bucket * len(work.bucket_state) + k)
    keys = ladders.obligors.keys
    if sharing > 0:
        _fill_noise(keys[start, 1] if len(keys) else PRIVATE, chunk, work, common)
    forcing = len(chunk.forcing) > 0 and _pin(ladders, bucket, chunk, common, pinned, work)

    count = np.uint64(0)
    for i in range(start, stop):
        first, last = np.int64(first_step[i]), np.int64(first_step[i + 1])
        _fill_noise(keys[i, 0] if len(keys) else PRIVATE, chunk, work, latent)
        if sharing > 0:
            shared, own = math.sqrt(sharing), math.sqrt(1 - sharing)
            for s in range(size):
                latent[s] = shared * common[s] + own * latent[s]
        for s in range(size * forcing):
            if first <= chunk.forced[s] < last:
                latent[s] = pinned[s]
        add_systematic(ladders, i, 1.0, chunk.drivers, latent, size)
        for s in range(size):
            latent[s] *= inverse_scale[s]
        for s in range(size * forcing):
            if first <= chunk.forced[s] < last:  # rounding must not undo a forced default
                latent[s] = min(latent[s], np.nextafter(intercept[chunk.forced[s]], -np.inf))
        for row in range(len(totals)):
            _add_deepest(fixed[row, first:last], intercept[first:last], latent[:size], work.loss, totals[row])
        if len(wanted) and not wanted[i]:
            continue
        for s in range(size):
            depth[s] = 0
        for t in range(first, last):
            threshold = intercept[t]
            for s in range(size):
                depth[s] += np.uint32(latent[s] < threshold)
        for s in range(size):
            reached = depth[s]
            scenario[count], owner[count] = s, first - 1 + reached
            count += np.uint64(reached > 0)
    return len(scenario[:count])


@kernel
def _fill_noise(key: Index, chunk: Chunk, work: Workspace, out: Floats) -> None:
    size = len(chunk.scale)
    if key == PRIVATE:
        fill_normal(work.bucket_state, out[: (size + LANES - 1) // LANES * LANES])
    else:
        fill_keyed_normal(chunk.shared_seed, key, chunk.first, out[:size])


@kernel
def _add_deepest(values: Floats, thresholds: Floats, latent: Floats, scratch: Floats, totals: Floats) -> None:
    """Add the value of the last threshold that each latent variable is below, taking four thresholds in a pass."""
    size, last = len(latent), len(values) - 1
    for s in range(size):
        scratch[s] = 0.0
    for t in range(0, len(values), 4):
        u, v, w = min(t + 1, last), min(t + 2, last), min(t + 3, last)
        limits, amounts = (
            (thresholds[t], thresholds[u], thresholds[v], thresholds[w]),
            (values[t], values[u], values[v], values[w]),
        )
        for s in range(size):
            x, reached = latent[s], scratch[s]
            for k in range(4):
                reached = amounts[k] if x < limits[k] else reached
            scratch[s] = reached
    for s in range(size):
        totals[s] += scratch[s]


@inlined
def add_systematic(ladders: Ladders, obligor: Index, sign: float, drivers: Floats, out: Floats, count: int) -> None:
    """`out += sign × slope · drivers` in the first scenarios."""
    slope = ladders.obligors.slope
    for k in range(slope.shape[1]):
        weight, driver = sign * slope[obligor, k], drivers[ladders.obligors.driver[obligor] + k]
        for s in range(count):
            out[s] += weight * driver[s]


@on_demand
def _pin(ladders: Ladders, bucket: int, chunk: Chunk, common: Floats, pinned: Floats, work: Workspace) -> bool:
    """Draw the own noise of each forced obligor given its default, and the group's common noise given that."""
    obligors, sharing = ladders.obligors, ladders.buckets.sharing[bucket]
    low, high = (
        obligors.first_step[ladders.buckets.start[bucket]],
        obligors.first_step[ladders.buckets.start[bucket + 1]],
    )
    found = False
    for s, step in enumerate(chunk.forced):
        if low <= step < high:
            if not found:
                fill_uniform(work.bucket_state, pinned, len(pinned))
            found, i = True, ladders.steps.obligor[step]
            limit = ladders.steps.intercept[step] * chunk.scale[s]
            for k in range(obligors.slope.shape[1]):
                limit -= obligors.slope[i, k] * chunk.drivers[obligors.driver[i] + k, s]
            pinned[s] = min(normal_quantile(pinned[s] * normal_cdf(limit)), limit)
            if sharing > 0:
                common[s] = math.sqrt(sharing) * pinned[s] + math.sqrt(1 - sharing) * common[s]
    return found
