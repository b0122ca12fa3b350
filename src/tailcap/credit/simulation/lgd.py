"""The severity of the legs that are settled default by default: random LGDs, and guaranteed amounts.

An LGD is beta distributed, around a mean that may follow the factor. The mean LGD of many defaults of a pool is one
beta variable with the right mean and variance.
"""

import numpy as np

from tailcap.credit.simulation.layout import CHUNK, CONCENTRATION, GUARANTEE, LEADER, MEAN, PROBIT, Ladders
from tailcap.credit.simulation.workspace import BUFFER, Chunk, Workspace
from tailcap.numerics.arrays import Floats, Index, Ints
from tailcap.numerics.beta import scatter
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import inlined, on_demand
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.streams import word_at


@inlined
def downturn_probit(ladders: Ladders, obligor: Index, probit: float, drivers: Floats, scale: Floats, s: Index) -> float:
    """The probit of a mean LGD in scenario s, from that where the factor is 0."""
    slope, first = ladders.obligors.lgd_slope, ladders.obligors.driver[obligor]
    for k in range(slope.shape[1]):
        driver = np.uint64(first + k)
        probit -= slope[obligor, k] * (drivers[driver, s] - ladders.driver_origin[driver] * scale[s])
    return probit


@inlined
def is_unprotected(ladders: Ladders, guarantee: float, depth: Ints, s: Index) -> bool:
    """Whether a leg has no `guarantee`, or its guarantor reaches that step in scenario s."""
    step = int(guarantee)
    return step < 0 or bool(depth[ladders.steps.obligor[step] - ladders.first_guarantor, s] > step)


@inlined
def settled(work: Workspace) -> tuple[Ints, Ints, Floats, Floats]:
    """Where `settle` writes each leg's place in the list of defaults, its row of `drawn_lgd`, and the share of its
    exposure that is lost before and after its guarantee."""
    return work.indices[0], work.indices[1], work.scratch[0], work.scratch[1]


@on_demand
def settle(ladders: Ladders, bucket: int, count: int, chunk: Chunk, work: Workspace) -> int:
    """Work out the next legs of the listed defaults, and return their number. Call it until that is 0.

    A draw depends on its position and scenario alone.
    """
    chunk = borrowed(chunk)
    first, last, rows = ladders.steps.first_drawn, ladders.steps.last_drawn, ladders.drawn_lgd
    scenario, step, obligor, loans = work.scenario, work.owner, ladders.steps.obligor, ladders.buckets.loans[bucket]
    entry, row, lgd, lost = settled(work)
    j, done, filled, concentration, keys = work.cursor[0], work.cursor[1], np.uint64(0), lost, work.keys
    while np.int64(j) < count and np.int64(filled) < BUFFER:
        k, stop = first[step[j]] + done, np.uint64(last[step[j]])
        entry[filled], row[filled] = j, k
        filled += np.uint64(k < stop)
        more = k + np.uint64(1) < stop
        j, done = (j, done + np.uint64(1)) if more else (j + np.uint64(1), np.uint64(0))
    size = np.int64(filled)
    work.cursor[0], work.cursor[1] = j * np.uint64(size > 0), done
    for n in range(size):
        lgd[n], concentration[n] = rows[row[n], MEAN], rows[row[n], CONCENTRATION]
        keys[n] = np.int64(rows[row[n], LEADER]) * CHUNK + scenario[entry[n]]
    for n in range(size):
        keys[n] = word_at(chunk.lgd_seed, np.int64(keys[n]))
    for n in range(size * (loans > 1)):
        keys[n] = word_at(keys[n], np.int64(entry[n]))
        concentration[n] = ((concentration[n] + 1) * work.loans[entry[n]] - 1) * (concentration[n] > 0)
    if len(ladders.obligors.lgd_slope):
        for n in range(size):
            own, s = obligor[step[entry[n]]], scenario[entry[n]]
            lgd[n] = downturn_probit(ladders, own, rows[row[n], PROBIT], chunk.drivers, chunk.scale, s)
        for n in range(size):
            lgd[n] = normal_cdf(lgd[n])
    scatter(lgd[:size], concentration, keys, work.scratch[2:], work.indices[2])
    for n in range(size * (loans > 1)):
        lgd[n] *= work.loans[entry[n]] / loans
    for n in range(size):
        lost[n] = lgd[n]
    for n in range(size * (len(chunk.depth) > 0)):
        lost[n] *= is_unprotected(ladders, rows[row[n], GUARANTEE], chunk.depth, scenario[entry[n]])
    return int(size)
