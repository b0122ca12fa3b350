"""The terms of the names that are too small to matter one by one, in the sums behind the contributions.

Let m(L) say how far a total L counts towards the tail. Given the factors, let an obligor's loss have the mean κ and the
variance v. Where m is smooth on average over the distance that the obligor can move the total, an outcome with the
loss x counts, to the second order,

    m(L) + (x − κ) m′(L) + ((x − κ)² − v) m″(L) / 2.

That holds whatever the obligor did in the scenario, so no default need be found again. The derivatives are differences
over the tail's `grain`, which is the unit of loss here, and which falls to 0 as the sample grows.

A member of a small group is not independent of what the others lose, O. With D = O m′ − O² m″ / 2, its outcome also
counts by D as it fell, less D times its probability.
"""

from typing import NamedTuple

import numpy as np

from tailcap.credit.simulation.curves import SCRATCH, Curve, curve_of, fill_normal_cdf, fill_pds
from tailcap.credit.simulation.layout import BEFORE, CENTRE, CONCENTRATION, EXPOSURE, GUARANTEE, MEAN, PROBIT, Ladders
from tailcap.credit.simulation.tail_terms import Task, clear_protected, members, within_reach
from tailcap.credit.simulation.workspace import Workspace
from tailcap.numerics.arrays import Bools, Floats, Index, Ints, Singles
from tailcap.numerics.jit import kernel, on_demand, summing_kernel
from tailcap.numerics.jit.borrowing import borrowed

# Rows of scratch. The first six hold weight × (m, m′, m″ / 2) for ES and then for VaR.
_LOSS, _CENTRE, _SQUARE, _ES, _VAR, _GROUP, _OTHERS, _DEEPEST, _OWN = range(6, 15)
_ZERO, _ONE = np.float32(0), np.float32(1)
_Moments = tuple[np.float32, np.float32, np.float32, np.float32]


class Small(NamedTuple):
    """Scratch, with a chunk's scenarios from the largest loss down."""

    drivers: Singles
    rows: Singles


def scratch_rows(ladders: Ladders) -> tuple[int, int]:
    """For each field of `Small`. The second has enough for each step and each random LGD of any obligor."""
    first, steps = ladders.obligors.first_step, ladders.steps
    own = 1 + int(np.diff(first).max()) + int((steps.last_random - steps.first_random).max())
    return 1 + len(ladders.driver_origin), _OWN + own


@on_demand
def add_small_names(
    ladders: Ladders, skipped: Bools, largest: Floats, task: Task, work: Workspace, small: Small
) -> None:
    """This also prepares the scratch for `add_small_group`."""
    task, (drivers, rows) = borrowed((task, small))
    steps, first_step, sums, grain = ladders.steps, ladders.obligors.first_step, task.sums, task.tail.grain
    count = within_reach(task, grain)
    _prepare(task, drivers, rows, count)
    moments = (_ZERO, _ZERO, _ZERO, _ZERO), (_ZERO, _ZERO, _ZERO, _ZERO)
    for bucket in range(len(ladders.buckets.driver)):
        curve, known = curve_of(ladders, bucket, drivers, largest, 1, work.singles, count), False
        for i in range(ladders.buckets.start[bucket], ladders.buckets.start[bucket + 1]):
            if skipped[i]:
                continue
            t = np.int64(first_step[i])
            moving = 0
            for k in range(steps.first_random[t], steps.last_random[t]):
                moving += _moves(ladders, k) + (ladders.random_lgd[k, GUARANTEE] >= 0)
            if first_step[i + 1] > t + 1 or moving > 1:
                _add_ladder(ladders, i, curve, task, rows, count, ladders.buckets.sharing[bucket] > 0)
                known = False
            elif moving:
                _add_downturn(ladders, i, curve, task, rows, count)
                known = False
            else:
                if not known:
                    fill_pds(curve, steps.intercept[t], i, rows, _OWN, count)
                    moments, known = _moments(rows, count), ladders.buckets.exact[bucket]
                x = task.amounts.mean[t] / grain
                for measure in range(2):
                    level, slope, bend, spread = moments[measure]
                    sums.reached[t, measure] += level + x * (slope + x * bend)
                    for k in range(steps.first_random[t], steps.last_random[t]):
                        mean = ladders.random_lgd[k, MEAN]
                        sums.deviation[k, measure] += _scatter(ladders, k) * mean * (1 - mean) * spread / grain


@on_demand
def add_small_group(
    ladders: Ladders, bucket: int, defaults: tuple[Ints, Ints, Floats], task: Task, work: Workspace, small: Small
) -> None:
    task, (drivers, rows) = borrowed((task, small))
    (scenario, step, loss), rank, unit = defaults, task.ranked.rank, 1 / task.tail.grain
    count, far = within_reach(task, task.tail.grain), (np.inf, np.inf)  # the members differ too much for one expansion
    for s in range(len(task.ranked.loss)):
        rows[_GROUP, s] = 0
    for j in range(len(step)):
        rows[_GROUP, rank[scenario[j]]] += unit * loss[j]
    j = 0
    for i in range(ladders.buckets.start[bucket], ladders.buckets.start[bucket + 1]):
        for s in range(count):
            rows[_OTHERS, s], rows[_DEEPEST, s] = rows[_GROUP, s], -1
        while j < len(step) and ladders.steps.obligor[step[j]] == i:
            s = rank[scenario[j]]
            rows[_OTHERS, s] -= unit * loss[j]
            rows[_DEEPEST, s] = step[j] - ladders.obligors.first_step[i]
            j += 1
        curve = Curve(drivers, 1 + ladders.obligors.driver[i], ladders.obligors.slope, _ONE, work.singles, far, far)
        _add_ladder(ladders, i, curve, task, rows, count, ladders.buckets.sharing[bucket] > 0)


@kernel
def _prepare(task: Task, drivers: Singles, rows: Singles, count: int) -> None:
    """Write the ranked drivers and the first six rows."""
    ranked, tail = task.ranked, task.tail
    for k in range(len(drivers)):
        row = ranked.drivers[k - 1] if k else ranked.scale
        for s in range(count):
            drivers[k, s] = row[s]
    for s in range(count):
        weight, excess = 1 / ranked.density_ratio[s], ranked.loss[s] - tail.var
        low, high = members(weight, excess - tail.grain, tail), members(weight, excess + tail.grain, tail)
        here = members(weight, excess, tail)
        for measure in range(2):
            rows[3 * measure, s], rows[3 * measure + 1, s] = here[measure], (high[measure] - low[measure]) / 2
            rows[3 * measure + 2, s] = (high[measure] + low[measure]) / 2 - here[measure]


@kernel
def _moves(ladders: Ladders, row: Index) -> bool:
    """Whether the mean loss on a row of `random_lgd` differs between scenarios."""
    return len(ladders.obligors.lgd_slope) > 0 or bool(ladders.random_lgd[row, GUARANTEE] >= 0)


@kernel
def _scatter(ladders: Ladders, row: Index) -> float:
    """The variance of a position's loss over m (1 − m), where its LGD has the mean m."""
    exposure, concentration = ladders.random_lgd[row, EXPOSURE], ladders.random_lgd[row, CONCENTRATION]
    return (
        exposure * (exposure + 2 * ladders.random_lgd[row, BEFORE]) / (concentration + 1) if concentration > 0 else 0.0
    )


@summing_kernel
def _moments(rows: Singles, count: int) -> tuple[_Moments, _Moments]:
    """For a PD of p and each measure: the sums of p m, p q m′, p q (q − p) m″ / 2 and p m′, with q = 1 − p."""
    a = b = c = d = e = f = g = h = _ZERO
    for s in range(count):
        p = rows[_OWN, s]
        pq = p - p * p
        skew = pq - (p + p) * pq
        a, b, c, d = a + p * rows[0, s], b + pq * rows[1, s], c + skew * rows[2, s], d + p * rows[1, s]
        e, f, g, h = e + p * rows[3, s], f + pq * rows[4, s], g + skew * rows[5, s], h + p * rows[4, s]
    return (a, b, c, d), (e, f, g, h)


@on_demand
def _add_downturn(ladders: Ladders, i: int, curve: Curve, task: Task, rows: Singles, count: int) -> None:
    """One step with one LGD that follows the factor."""
    curve, task, rows = borrowed((curve, task, rows))
    t, sums, grain = ladders.obligors.first_step[i], task.sums, task.tail.grain
    k = np.int64(ladders.steps.first_random[t])
    exposure, mean = ladders.random_lgd[k, EXPOSURE], np.float32(ladders.random_lgd[k, MEAN])
    fill_pds(curve, ladders.steps.intercept[t], i, rows, _OWN, count)
    _fill_lgds(ladders, i, k, curve, rows, _OWN + 1, count)
    amounts = np.float32(task.amounts.mean[t] / grain), np.float32(exposure / grain)
    found = _weigh_downturn(rows, amounts, mean, np.float32(_scatter(ladders, k) / exposure / grain), count)
    for measure in range(2):
        sums.reached[t, measure] += found[measure]
        sums.deviation[k, measure] += exposure * found[2 + measure]


@summing_kernel
def _weigh_downturn(
    rows: Singles, amounts: tuple[np.float32, np.float32], mean: np.float32, scatter: np.float32, count: int
) -> _Moments:
    """`_weigh` and `_deviations` in one pass. `amounts` holds the mean loss and the exposure."""
    es = var = es_deviation = var_deviation = _ZERO
    for s in range(count):
        p, lgd = rows[_OWN, s], rows[_OWN + 1, s]
        moved, spread = lgd - mean, scatter * lgd * (_ONE - lgd) * p
        loss = amounts[0] + amounts[1] * moved
        gap = loss - p * loss
        bend = gap * (gap - p * loss)
        a = p * (rows[0, s] + gap * rows[1, s] + bend * rows[2, s])
        b = p * (rows[3, s] + gap * rows[4, s] + bend * rows[5, s])
        es, es_deviation = es + a, es_deviation + moved * a + spread * rows[1, s]
        var, var_deviation = var + b, var_deviation + moved * b + spread * rows[4, s]
    return es, var, es_deviation, var_deviation


@on_demand
def _add_ladder(ladders: Ladders, i: int, curve: Curve, task: Task, rows: Singles, count: int, in_group: bool) -> None:
    """The general case: several steps, several LGDs that follow the factor, or a guarantee.

    On the way down the steps the mean and the square of the loss add up. On the way back each outcome is weighed.
    """
    curve, task, rows = borrowed((curve, task, rows))
    steps, sums, grain, mean = ladders.steps, task.sums, task.tail.grain, task.amounts.mean
    first, stop = np.int64(ladders.obligors.first_step[i]), np.int64(ladders.obligors.first_step[i + 1])
    pds, lgds = _OWN - first, _OWN + 1 + stop - first - np.int64(steps.first_random[first])
    for row in (_LOSS, _CENTRE, _SQUARE, _ES, _VAR, pds + stop):
        for s in range(count):
            rows[row, s] = 0
    for t in range(first, stop):
        fill_pds(curve, steps.intercept[t], i, rows, pds + t, count)
        _take(rows, pds + t, np.float32((mean[t] - (mean[t - 1] if t > first else 0.0)) / grain), count)
        for k in _own_rows(ladders, t, first):
            if _moves(ladders, k):
                _fill_lgds(ladders, i, k, curve, rows, lgds + k, count)
                clear_protected(ladders, k, task.ranked, rows[lgds + k, :count])
                exposure, centre = ladders.random_lgd[k, EXPOSURE] / grain, ladders.random_lgd[k, CENTRE]
                _take_moving(rows, pds + t, lgds + k, np.float32(exposure), np.float32(centre), count)
    for t in range(stop - 1, first - 1, -1):
        increment = np.float32((mean[t] - (mean[t - 1] if t > first else 0.0)) / grain)
        es, var, es_slope, var_slope = _weigh(rows, pds + t, increment, count)
        if in_group:
            more = _weigh_others(rows, pds + t, np.float32(t - first), count)
            es, var = es + more[0], var + more[1]
        sums.reached[t, 0] += es
        sums.reached[t, 1] += var
        for k in _own_rows(ladders, t, first):
            exposure, centre = ladders.random_lgd[k, EXPOSURE], np.float32(ladders.random_lgd[k, CENTRE])
            scatter = np.float32(_scatter(ladders, k) / exposure / grain)
            es, var = scatter * centre * (_ONE - centre) * es_slope, scatter * centre * (_ONE - centre) * var_slope
            if _moves(ladders, k):
                es, var = _deviations(rows, pds + t, lgds + k, np.float32(exposure / grain), centre, scatter, count)
            sums.deviation[k, 0] += exposure * es
            sums.deviation[k, 1] += exposure * var


@kernel
def _own_rows(ladders: Ladders, t: int, first: Index) -> range:
    """The rows of `random_lgd` that a step adds to those of the obligor's earlier ones."""
    steps = ladders.steps
    return range(
        np.int64(steps.last_random[t - 1] if t > first else steps.first_random[t]),
        np.int64(steps.last_random[t]),
    )


@kernel
def _fill_lgds(ladders: Ladders, i: int, k: Index, curve: Curve, rows: Singles, place: Index, count: int) -> None:
    """A position's mean LGD in each scenario."""
    slope, origin = ladders.obligors.lgd_slope, 0.0
    if not len(slope):
        for s in range(count):
            rows[place, s] = ladders.random_lgd[k, MEAN]
        return
    for n in range(slope.shape[1]):
        origin += slope[i, n] * ladders.driver_origin[curve.row - 1 + n]
    fill_normal_cdf(ladders.random_lgd[k, PROBIT], origin, slope, i, curve.row, curve.drivers, curve.rows, count)
    for s in range(count):
        rows[place, s] = curve.rows[SCRATCH, s]


@kernel
def _take(rows: Singles, pd: Index, increment: np.float32, count: int) -> None:
    """Add what a step alone loses to the obligor's loss, and to its mean and square."""
    for s in range(count):
        before, expected = rows[_LOSS, s], rows[pd, s] * increment
        rows[_LOSS, s], rows[_CENTRE, s] = before + increment, rows[_CENTRE, s] + expected
        rows[_SQUARE, s] += expected * (before + before + increment)


@kernel
def _take_moving(rows: Singles, pd: Index, lgd: Index, exposure: np.float32, centre: np.float32, count: int) -> None:
    """The same for what a mean LGD adds as it leaves its centre."""
    for s in range(count):
        before, increment = rows[_LOSS, s], exposure * (rows[lgd, s] - centre)
        rows[_LOSS, s], rows[_CENTRE, s] = before + increment, rows[_CENTRE, s] + rows[pd, s] * increment
        rows[_SQUARE, s] += rows[pd, s] * increment * (before + before + increment)


@summing_kernel
def _weigh(rows: Singles, pd: Index, increment: np.float32, count: int) -> _Moments:
    """How much the outcome counts in which this step is the deepest, and the sums of its PD × m′.

    The first is also added to that of the deeper steps, and the step's `increment` is taken off the loss.
    """
    es = var = es_slope = var_slope = _ZERO
    for s in range(count):
        centre, probability = rows[_CENTRE, s], rows[pd, s] - rows[pd + 1, s]
        gap, rows[_LOSS, s] = rows[_LOSS, s] - centre, rows[_LOSS, s] - increment
        bend = gap * gap + centre * centre - rows[_SQUARE, s]
        a = probability * (rows[0, s] + gap * rows[1, s] + bend * rows[2, s])
        b = probability * (rows[3, s] + gap * rows[4, s] + bend * rows[5, s])
        es, var, rows[_ES, s], rows[_VAR, s] = es + a, var + b, rows[_ES, s] + a, rows[_VAR, s] + b
        es_slope, var_slope = es_slope + rows[pd, s] * rows[1, s], var_slope + rows[pd, s] * rows[4, s]
    return es, var, es_slope, var_slope


@summing_kernel
def _weigh_others(rows: Singles, pd: Index, depth: np.float32, count: int) -> tuple[np.float32, np.float32]:
    """What the rest of its group adds to that."""
    es = var = _ZERO
    for s in range(count):
        others = rows[_OTHERS, s]
        surprise = others * ((_ONE if rows[_DEEPEST, s] == depth else _ZERO) - rows[pd, s] + rows[pd + 1, s])
        a, b = surprise * (rows[1, s] - others * rows[2, s]), surprise * (rows[4, s] - others * rows[5, s])
        es, var, rows[_ES, s], rows[_VAR, s] = es + a, var + b, rows[_ES, s] + a, rows[_VAR, s] + b
    return es, var


@summing_kernel
def _deviations(
    rows: Singles, pd: Index, lgd: Index, exposure: np.float32, mean: np.float32, scatter: np.float32, count: int
) -> tuple[np.float32, np.float32]:
    """The sums for a random LGD less its mean: from its move with the factor, and from its scatter.

    The move is taken off the loss.
    """
    es = var = _ZERO
    for s in range(count):
        moved, spread = rows[lgd, s] - mean, scatter * rows[lgd, s] * (_ONE - rows[lgd, s]) * rows[pd, s]
        rows[_LOSS, s] -= exposure * moved
        es, var = es + moved * rows[_ES, s] + spread * rows[1, s], var + moved * rows[_VAR, s] + spread * rows[4, s]
    return es, var
