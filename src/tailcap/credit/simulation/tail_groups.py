"""The terms of a group of connected clients in the sums behind the contributions.

The whole group is taken out of the scenario. For each outcome of each member, whose probability is known, the other
members are drawn afresh given that outcome.
"""

import math

import numpy as np

from tailcap.credit.simulation.dense import add_systematic
from tailcap.credit.simulation.layout import Ladders
from tailcap.credit.simulation.tail_terms import Task, add_obligor, draw_deviations, within_reach
from tailcap.credit.simulation.workspace import Workspace
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.elementary import normal_cdf, normal_quantile
from tailcap.numerics.jit import on_demand
from tailcap.numerics.streams import LANES, fill_normal, fill_uniform


@on_demand
def add_group(ladders: Ladders, bucket: int, defaults: tuple[Ints, Ints, Floats], task: Task, work: Workspace) -> None:
    ranked, steps, first_step = task.ranked, ladders.steps, ladders.obligors.first_step
    start, stop, sharing = (
        ladders.buckets.start[bucket],
        ladders.buckets.start[bucket + 1],
        ladders.buckets.sharing[bucket],
    )
    count = within_reach(task, task.amounts.reach[start:stop].sum())
    scenario, defaulted, own_loss = defaults
    rest, weight = ranked.loss.copy(), ranked.density_ratio.copy()
    for j in range(len(scenario)):
        s = ranked.rank[scenario[j]]
        rest[s] -= own_loss[j]
        weight[s] = max(weight[s] - ranked.event_share * steps.event_ratio[defaulted[j]], 1e-3)

    # For each step: the own noise below which it defaults, the probability of that, and what it adds to the loss.
    base = np.int64(first_step[start])
    shape = (np.int64(first_step[stop]) - base, count)
    limit, pd, increment = np.empty(shape), np.empty(shape), np.empty(shape)
    noise, common, scratch = np.empty((stop - start, count)), np.empty(count), np.empty(count)
    draws = work.bound[: (count + LANES - 1) // LANES * LANES]
    fill_normal(task.fresh, draws)
    for s in range(count):
        common[s] = math.sqrt(sharing) * draws[s]
    for i in range(start, stop):
        fill_normal(task.fresh, draws)
        for s in range(count):
            noise[i - start, s] = common[s] + math.sqrt(1 - sharing) * draws[s]
        mean, ratio, known = 0.0, 0.0, np.int64(steps.first_random[first_step[i]])
        for t in range(np.int64(first_step[i]), np.int64(first_step[i + 1])):
            row = t - base
            for s in range(count):
                limit[row, s], increment[row, s] = steps.intercept[t] * ranked.scale[s], task.amounts.mean[t] - mean
            add_systematic(ladders, i, -1.0, ranked.drivers, limit[row], count)
            for s in range(count):
                pd[row, s] = normal_cdf(limit[row, s])
                weight[s] += ranked.event_share * (steps.event_ratio[t] - ratio) * pd[row, s]
            for k in range(known, np.int64(steps.last_random[t])):
                draw_deviations(ladders, i, k, 0.0, task, scratch, work)
                for s in range(count):
                    increment[row, s] += scratch[s]
            mean, ratio, known = task.amounts.mean[t], steps.event_ratio[t], np.int64(steps.last_random[t])
    for s in range(count):
        weight[s] = 1.0 / weight[s]

    for i in range(start, stop):
        first, depths = np.int64(first_step[i]) - base, np.int64(first_step[i + 1] - first_step[i]) + 1
        pds, rests = np.zeros((depths + 1, count)), np.empty((depths, count))
        for depth in range(depths):
            for s in range(count):
                pds[depth, s] = pd[first + depth - 1, s] if depth else 1.0
        for depth in range(depths):
            upper, lower, others = pds[depth], pds[depth + 1], rests[depth]
            fill_uniform(task.fresh, draws, count)
            for s in range(count):
                scratch[s], others[s] = lower[s] + draws[s] * (upper[s] - lower[s]), rest[s]
            for s in range(count):  # moving one member's noise moves the others' by the correlation
                scratch[s] = sharing * (normal_quantile(scratch[s]) - noise[i - start, s])
            for other in range(len(limit)):
                j = steps.obligor[base + other]
                if j != i:
                    theirs, below, lost = noise[j - start], limit[other], increment[other]
                    for s in range(count):
                        others[s] += lost[s] if theirs[s] + scratch[s] < below[s] else 0.0
        add_obligor(ladders, i, pds, rests, weight[:count], pds[:0], task, work)
