"""Finding the defaults of a pool of equal loans, by one binomial draw for each of its steps."""

import numpy as np

from tailcap.credit.simulation.dense import add_systematic
from tailcap.credit.simulation.layout import CHUNK, MOST_SINGLE, Ladders
from tailcap.credit.simulation.workspace import Chunk, Workspace
from tailcap.numerics.binomial import binomial
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import on_demand
from tailcap.numerics.jit.borrowing import borrowed
from tailcap.numerics.streams import word_at


@on_demand
def pool_defaults(ladders: Ladders, bucket: int, chunk: Chunk, work: Workspace) -> int:
    """List the scenario, the deepest step and the number of the loans in default, and return the list's length.

    A few loans with random LGDs are listed one by one. Of those that reach a step, each may reach the next. A forced
    step is reached by one loan for sure.
    """
    chunk = borrowed(chunk)
    i, size = ladders.buckets.start[bucket], len(chunk.scale)
    first, stop = np.int64(ladders.obligors.first_step[i]), np.int64(ladders.obligors.first_step[i + 1])
    reached, earlier_pd, pd, count = work.scratch[0], work.scratch[1], work.scratch[2], 0
    for s in range(size):
        reached[s], earlier_pd[s] = ladders.buckets.loans[bucket], 1.0
    for t in range(first, stop + 1):
        intercept = ladders.steps.intercept[t - (t == stop)]
        for s in range(size):
            pd[s] = intercept * chunk.scale[s]
        add_systematic(ladders, i, -1.0, chunk.drivers, pd, size)
        for s in range(size):
            pd[s] = normal_cdf(pd[s])
        for s in range(size):
            further = 0.0
            if t < stop and reached[s] > 0:
                sure, chance = 1.0 * (t <= chunk.forced[s] < stop), min(pd[s] / max(earlier_pd[s], 1e-300), 1.0)
                further = sure + binomial(reached[s] - sure, chance, word_at(chunk.pool_seed, t * CHUNK + s))
            loans = reached[s] - further
            if t > first and loans > 0:
                entries = int(loans) if loans <= MOST_SINGLE and ladders.obligors.draws_lgds[i] else 1
                for j in range(count, count + entries):
                    work.scenario[j], work.owner[j], work.loans[j] = s, t - 1, loans / entries
                count += entries
            reached[s], earlier_pd[s] = further, pd[s]
    return count
