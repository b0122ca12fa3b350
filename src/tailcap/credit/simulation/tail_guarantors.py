"""The terms of guarantors, and of the clients connected with them, in the sums behind the contributions.

A guarantor's default also costs what it owes in that scenario, its *stake*. With that added, its own noise is
integrated out as any large name's is. What its group shares is taken as it fell.

The amounts that it guarantees are tallied with their own obligors, and with the guarantor as it fell. That alone would
be noisy, so each also gets a term of mean 0 that trades the guarantor's default for its probability.
"""

import math

import numpy as np

from tailcap.credit.simulation.dense import add_systematic
from tailcap.credit.simulation.layout import EXPOSURE, GUARANTEE, STEP, Ladders
from tailcap.credit.simulation.tail_terms import (
    Task,
    add_obligor,
    conditional_pd,
    fill_mean_lgds,
    members,
    sum_products,
    within_reach,
)
from tailcap.credit.simulation.workspace import Workspace
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import kernel, on_demand


@on_demand
def add_guarantors(
    ladders: Ladders, bucket: int, defaults: tuple[Ints, Ints, Floats], stakes: Floats, task: Task, work: Workspace
) -> None:
    """`work.common` holds the noise that the bucket shares."""
    ranked, steps, sharing = task.ranked, ladders.steps, ladders.buckets.sharing[bucket]
    scenario, defaulted, own_loss = defaults
    shared, own = math.sqrt(sharing), max(math.sqrt(1 - sharing), 1e-9)
    for i in range(ladders.buckets.start[bucket], ladders.buckets.start[bucket + 1]):
        first, stop = np.int64(ladders.obligors.first_step[i]), np.int64(ladders.obligors.first_step[i + 1])
        count, depth = within_reach(task, task.amounts.reach[i]), ranked.depth[i - ladders.first_guarantor]
        pds, rests, weight = np.empty((stop - first + 2, count)), np.empty((stop - first + 1, count)), np.empty(count)
        for s in range(count):
            pds[0, s], pds[-1, s], rests[0, s], weight[s] = 1.0, 0.0, 0.0, ranked.density_ratio[s]
        for t in range(first, stop):
            pd, stake = pds[t - first + 1], stakes[t - len(steps.obligor)]
            for s in range(count):
                pd[s] = steps.intercept[t] * ranked.scale[s] - (
                    shared * work.common[ranked.order[s]] if shared else 0.0
                )
            add_systematic(ladders, i, -1.0, ranked.drivers, pd, count)
            for s in range(count):
                pd[s] = normal_cdf(pd[s] / own)
            rise = ranked.event_share * (steps.event_ratio[t] - (steps.event_ratio[t - 1] if t > first else 0.0))
            for s in range(count):
                weight[s] += rise * (pd[s] - (depth[ranked.order[s]] > t))
                rests[t - first + 1, s] = rests[t - first, s] + stake[ranked.order[s]]
        others = np.empty(count)
        for s in range(count):
            others[s] = ranked.loss[s] - rests[max(int(np.int64(depth[ranked.order[s]]) - first), 0), s]
            weight[s] = 1.0 / max(weight[s], 1e-3)
        for j in range(len(scenario)):
            if steps.obligor[defaulted[j]] == i and ranked.rank[scenario[j]] < count:
                others[ranked.rank[scenario[j]]] -= own_loss[j]
        for row in rests:
            for s in range(count):
                row[s] += others[s]
        counts = np.zeros((2 * len(rests), count))
        add_obligor(ladders, i, pds, rests, weight, counts, task, work)
        _steady_guaranteed(ladders, i, counts, task)


@kernel
def _steady_guaranteed(ladders: Ladders, i: int, counts: Floats, task: Task) -> None:
    """Rows 2d and 2d + 1 of `counts` say how much the outcome counts in which the guarantor reaches d steps."""
    ranked, amounts, count = task.ranked, task.amounts, counts.shape[1]
    first, slot = np.int64(ladders.obligors.first_step[i]), i - ladders.first_guarantor
    for d in range(len(counts) - 3, 1, -1):
        for s in range(count):
            counts[d, s] += counts[d + 2, s]
    for s in range(count):
        es, var = members(1.0 / ranked.density_ratio[s], ranked.loss[s] - task.tail.var, task.tail)
        for d in range(1, np.int64(ranked.depth[slot, ranked.order[s]]) - first + 1):
            counts[2 * d, s] -= es
            counts[2 * d + 1, s] -= var
    pd, lgd = np.empty(count), np.empty(count)
    for k in amounts.guaranteed[amounts.first_guaranteed[slot] : amounts.first_guaranteed[slot + 1]]:
        step, row = np.int64(ladders.random_lgd[k, STEP]), np.int64(ladders.random_lgd[k, GUARANTEE]) - first + 1
        conditional_pd(ladders, step, ranked, pd, count)
        fill_mean_lgds(ladders, np.int64(ladders.steps.obligor[step]), k, ranked, lgd)
        for s in range(count):
            lgd[s] *= pd[s] * ladders.random_lgd[k, EXPOSURE]
        es, var = sum_products(lgd, counts[2 * row], counts[2 * row + 1])
        task.sums.deviation[k, 0] += es
        task.sums.deviation[k, 1] += var
