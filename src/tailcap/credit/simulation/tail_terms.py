"""One obligor's terms in the sums behind the contributions."""

from typing import Any, NamedTuple

import numpy as np

from tailcap.core.montecarlo.tail import Tail
from tailcap.credit.simulation.dense import add_systematic
from tailcap.credit.simulation.layout import (
    CENTRE,
    CHUNK,
    CONCENTRATION,
    EXPOSURE,
    GUARANTEE,
    LEADER,
    MEAN,
    PROBIT,
    Ladders,
)
from tailcap.credit.simulation.lgd import downturn_probit, is_unprotected
from tailcap.credit.simulation.workspace import Workspace
from tailcap.numerics.arrays import Bits, Bools, Floats, Index, Ints
from tailcap.numerics.beta import scatter
from tailcap.numerics.elementary import normal_cdf
from tailcap.numerics.jit import inlined, kernel, on_demand, summing_kernel
from tailcap.numerics.streams import word_at


class Amounts(NamedTuple):
    mean: Floats
    """The loss when a step is the deepest to default."""
    reach: Floats
    """The most by which each obligor can raise a scenario's total."""
    redrawn: Bools
    """Whether an obligor's LGDs are drawn. For the others, the mean plus or minus one deviation is close enough."""
    spread: Floats
    """Each random LGD's part of that deviation."""
    guaranteed: Ints
    first_guaranteed: Ints
    """The rows of `random_lgd` that are guaranteed, guarantor after guarantor, and where each guarantor's begin."""


class Ranked(NamedTuple):
    """A chunk's scenarios from the largest loss down."""

    drivers: Floats
    scale: Floats
    loss: Floats
    density_ratio: Floats
    rank: Ints
    order: Ints
    """Where each scenario of the chunk stands, and which stands in each place."""
    depth: Ints
    """The chunk's, in its own order."""
    event_share: float


class Sums(NamedTuple):
    """The last axis is ES, then VaR."""

    reached: Floats
    """Σ weight × P(this step is the deepest) × membership; shape (steps, 2)."""
    deviation: Floats
    """The same for each position with random LGD, times its loss less its mean."""
    spared: Floats
    """The same for no default, of the large names; shape (obligors, 2)."""


class Task(NamedTuple):
    """What all obligors of a chunk share."""

    ranked: Ranked
    amounts: Amounts
    tail: Tail
    sums: Sums
    fresh: Bits
    """The state of random numbers that the run has not seen."""
    lgd_seed: np.uint64


@inlined
def within_reach(task: Task, reach: float) -> int:
    """How many of the first scenarios can get to VaR with this much help, rounded up for the vector lanes."""
    loss, lowest = task.ranked.loss, task.tail.var + task.tail.below - reach
    low, high = 0, len(loss)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if loss[middle] >= lowest else (low, middle)
    return min((low + 15) // 16 * 16, len(loss))


@inlined
def members(mass: float, excess: float, tail: Tail) -> tuple[float, float]:
    """How much of `mass`, at this excess over VaR, counts towards ES and towards VaR."""
    part = 1.0 if excess > tail.rounding else tail.atom_share
    return mass * part if excess >= -tail.rounding else 0.0, mass if (excess >= tail.below) & (
        excess <= tail.above
    ) else 0.0


@summing_kernel
def expect_both(
    count: int, rest: Floats, rest_ratio: Floats, pd: Floats, increment: float, loss: float, tail: Tail
) -> tuple[float, float, float, float]:
    """The common case in one pass: the sums for ES and VaR if the obligor loses `loss`, and if it is spared."""
    es = var = es_spared = var_spared = 0.0
    for s in range(count):
        weight, excess = 1.0 / (rest_ratio[s] + increment * pd[s]), rest[s] - tail.var
        a, b = members(weight * pd[s], excess + loss, tail)
        c, d = members(weight * (1.0 - pd[s]), excess, tail)
        es, var, es_spared, var_spared = es + a, var + b, es_spared + c, var_spared + d
    return es, var, es_spared, var_spared


@on_demand
def add_obligor(
    ladders: Ladders, i: int, pds: Floats, rests: Floats, weight: Floats, counts: Floats, task: Task, work: Workspace
) -> None:
    """The general case: several steps, random LGD, or a member of a group.

    Row d of `pds` is the probability that at least d steps default; it ends with a row of zeros. Row d of `rests`
    is the loss of all others if exactly d do; a single row stands for all. Unless `counts` is empty, its rows 2d and
    2d + 1 gain how much that outcome counts in each scenario.
    """
    amounts, tail, sums, steps = task.amounts, task.tail, task.sums, ladders.steps
    first, count = np.int64(ladders.obligors.first_step[i]), len(weight)
    low, high = np.int64(steps.first_random[first]), np.int64(steps.last_random[first + len(pds) - 3])
    passes = 1 if amounts.redrawn[i] or low == high else 2
    deviations, rows = np.empty((high - low, count)), np.empty((3, count))
    noise, es, var = rows[0], rows[1], rows[2]
    for turn in range(passes):
        for s in range(count):
            noise[s] = 0.0
        known = low
        for depth in range(turn, len(pds) - 1):
            t, excess = first + depth - 1, -tail.var
            if depth:
                excess += amounts.mean[t]
                for k in range(known, np.int64(steps.last_random[t])):
                    deviation = deviations[k - low]
                    draw_deviations(ladders, i, k, 1.0 - 2 * turn, task, deviation, work)
                    for s in range(count):
                        noise[s] += deviation[s]
                known = np.int64(steps.last_random[t])
            upper, lower, rest = pds[depth], pds[depth + 1], rests[min(depth, len(rests) - 1)]
            a, b = _weigh(weight, upper, lower, rest, noise, excess, tail, es, var)
            target, part = (sums.reached[t], 1 / passes) if depth else (sums.spared[i], 1.0)
            target[0] += part * a
            target[1] += part * b
            for s in range(count * (len(counts) > 0)):
                counts[2 * depth, s] += part * es[s]
                counts[2 * depth + 1, s] += part * var[s]
            for k in range(low, known):
                a, b = sum_products(deviations[k - low], es, var)
                sums.deviation[k, 0] += part * a
                sums.deviation[k, 1] += part * b


@summing_kernel
def _weigh(
    weight: Floats,
    upper: Floats,
    lower: Floats,
    rest: Floats,
    noise: Floats,
    excess: float,
    tail: Tail,
    es: Floats,
    var: Floats,
) -> tuple[float, float]:
    """Write how much an outcome counts in each scenario to `es` and `var`, and return their sums."""
    a = b = 0.0
    for s in range(len(weight)):
        es[s], var[s] = members(weight[s] * max(upper[s] - lower[s], 0.0), rest[s] + noise[s] + excess, tail)
        a, b = a + es[s], b + var[s]
    return a, b


@summing_kernel
def sum_products(values: Floats, es: Floats, var: Floats) -> tuple[float, float]:
    a = b = 0.0
    for s in range(len(values)):
        a, b = a + es[s] * values[s], b + var[s] * values[s]
    return a, b


@on_demand
def draw_deviations(ladders: Ladders, i: int, row: int, sign: float, task: Task, out: Floats, work: Workspace) -> None:
    """The loss on a row of `random_lgd`, less its `CENTRE`."""
    fill_mean_lgds(ladders, i, row, task.ranked, out)
    shift = sign * task.amounts.spread[row]
    if task.amounts.redrawn[i]:
        shift, concentration, keys = 0.0, work.scratch[1], work.keys
        first = np.int64(ladders.random_lgd[row, LEADER]) * CHUNK
        for s in range(len(out)):
            concentration[s], keys[s] = ladders.random_lgd[row, CONCENTRATION], word_at(task.lgd_seed, first + s)
        scatter(out, concentration, keys, work.scratch[2:], work.indices[2])
    exposure, centre = ladders.random_lgd[row, EXPOSURE], ladders.random_lgd[row, CENTRE]
    for s in range(len(out)):
        out[s] = exposure * (out[s] - centre) + shift
    clear_protected(ladders, row, task.ranked, out)


@kernel
def fill_mean_lgds(ladders: Ladders, i: Index, row: Index, ranked: Ranked, out: Floats) -> None:
    """Given the factors, for a row of `random_lgd` of obligor i."""
    mean, probit = ladders.random_lgd[row, MEAN], ladders.random_lgd[row, PROBIT]
    for s in range(len(out)):
        out[s] = mean
    if len(ladders.obligors.lgd_slope):
        for s in range(len(out)):
            out[s] = downturn_probit(ladders, i, probit, ranked.drivers, ranked.scale, s)
        for s in range(len(out)):
            out[s] = normal_cdf(out[s])


@kernel
def clear_protected(ladders: Ladders, row: Index, ranked: Ranked, out: Any) -> None:
    """Write 0 in the scenarios in which the guarantor of a row of `random_lgd` pays."""
    guarantee = ladders.random_lgd[row, GUARANTEE]
    for s in range(len(out) * (guarantee >= 0)):
        out[s] *= is_unprotected(ladders, guarantee, ranked.depth, ranked.order[s])


@inlined
def conditional_pd(ladders: Ladders, t: Index, ranked: Ranked, out: Floats, count: int) -> None:
    """A step's PD in the first scenarios."""
    intercept = ladders.steps.intercept[t]
    for s in range(count):
        out[s] = intercept * ranked.scale[s]
    add_systematic(ladders, np.int64(ladders.steps.obligor[t]), -1.0, ranked.drivers, out, count)
    for s in range(count):
        out[s] = normal_cdf(out[s])
