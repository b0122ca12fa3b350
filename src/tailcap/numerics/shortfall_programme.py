"""The mix of holdings with the least expected shortfall, as a linear programme (Rockafellar and Uryasev).

ES is the least value over t of t + E[(loss − t)⁺] / (1 − level), so each scenario needs one variable and one row. Here
a row stands for a cluster of scenarios, at their mean. That gives a lower bound, which is exact once no cluster has
scenarios on both sides of t. So the clusters are split at t, and the programme solved again, until the bounds meet.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tailcap.numerics.arrays import Bools, Floats, Ints, inner, sum_by

_GAP = 1e-5  # of ES, which is far below its sampling error
_TOLERANCE = 1e-9
_FIRST_CLUSTERS = 64
_FIRST_ROWS = 500  # of the constraints; further ones enter when a solution breaks them
_MOST_ROUNDS = 200


class SolverError(ArithmeticError):
    """The solver gave up on a programme that should have a solution."""


class Constraints(NamedTuple):
    """`rows @ x <= tops`, with x between the two columns of `bounds`. Each row is scaled to a size of about 1."""

    rows: Floats
    tops: Floats
    bounds: Floats

    def excess(self, x: Floats) -> Floats:
        return self.rows @ x - self.tops

    def only(self, chosen: Ints | Bools | Sequence[int]) -> "Constraints":
        return Constraints(self.rows[chosen], self.tops[chosen], self.bounds)


def least_shortfall(
    losses: Floats, others: Floats, probabilities: Floats, level: float, constraints: Constraints, start: Floats
) -> Floats:
    """The x for which `losses @ x + others` has the least ES. `losses` has the shape (scenarios, holdings).

    The constraints must have no `conflict`. `start` only makes the first clusters.
    """
    total, mass, count = losses @ start + others, probabilities / (1 - level), len(start)
    unit, cluster = float(np.sqrt(np.mean(total**2))) or 1.0, np.empty(len(total), np.int64)
    cluster[np.argsort(total)] = np.arange(len(total)) * min(_FIRST_CLUSTERS, len(total)) // len(total)
    active = np.zeros(len(constraints.tops), np.bool_)
    active[np.argsort(-constraints.excess(start))[:_FIRST_ROWS]] = True
    for _ in range(_MOST_ROUNDS):
        size = sum_by(cluster, mass)
        means = sparse.csr_array((mass / size[cluster] / unit, (cluster, np.arange(len(cluster)))))
        x, threshold, bound = _solved(means @ losses, means @ others, size, constraints.only(active))
        excess = (losses @ x + others) / unit - threshold
        broken = (constraints.excess(x) > _TOLERANCE) & ~active
        if not broken.any() and threshold + inner(mass, excess.clip(0)) - bound <= _GAP * max(abs(bound), 1e-3):
            break
        active[np.argsort(-constraints.excess(x) * broken)[: min(broken.sum(), count + _FIRST_ROWS)]] = True
        cluster = np.unique(2 * cluster + (excess > 0), return_inverse=True)[1]
    else:
        if broken.any():
            raise SolverError(f"Constraints were still broken after {_MOST_ROUNDS} rounds.")
    return x.clip(*constraints.bounds.T)


def _solved(losses: Floats, others: Floats, mass: Floats, constraints: Constraints) -> tuple[Floats, float, float]:
    """The x, the t and the ES. The programme's dual is solved, which has a row for each holding and not each cluster.

    Its variables are the clusters' weights in the tail, and the prices of the constraints and of the bounds.
    """
    rows, tops, bounds = constraints
    count, unit = len(bounds), np.eye(len(bounds))
    equations = np.vstack([np.hstack([losses.T, rows.T, -unit, unit]), np.zeros(len(mass) + len(tops) + 2 * count)])
    equations[-1, : len(mass)] = 1
    highest = np.r_[mass, np.full(len(tops) + 2 * count, np.inf)]
    found = _highs(
        np.r_[-others, tops, -bounds[:, 0], bounds[:, 1]],
        A_eq=equations,
        b_eq=np.r_[np.zeros(count), 1],
        bounds=np.column_stack([np.zeros(len(highest)), highest]),
    )
    return found.eqlin.marginals[:-1], -float(found.eqlin.marginals[-1]), -float(found.fun)


def slopes(losses: Floats, others: Floats, probabilities: Floats, level: float, x: Floats) -> tuple[Floats, Floats]:
    """The gradient of ES at x, and its Hessian: the holdings' covariance at VaR, times the density there."""
    total = losses @ x + others
    order = np.argsort(-total)
    reached = np.cumsum(probabilities[order]) / (1 - level)
    gradient = np.diff(reached.clip(0, 1), prepend=0)[(tail := reached < 2)] @ losses[order[tail]]
    mass = np.diff(reached.clip(0.5, 1.5), prepend=0.5)
    near, mass = order[mass > 0], mass[mass > 0]
    if len(near) < 3 or not (width := float(np.ptp(total[near]))):
        return gradient, np.zeros((len(x), len(x)))
    both = np.cov(np.column_stack([total[near], losses[near]]).T, aweights=mass, ddof=0)
    return gradient, (both[1:, 1:] - np.outer(both[0, 1:], both[0, 1:]) / both[0, 0]) / width


def nearest(constraints: Constraints, soft: Bools) -> tuple[Floats, float, Bools]:
    """The x that breaks the `soft` rows least, by how much it breaks the worst, and the rows that hold it back."""
    rows, tops, bounds = constraints
    found = _highs(
        np.r_[np.zeros(len(bounds)), 1],
        A_ub=sparse.hstack([sparse.csr_array(rows), -1.0 * soft[:, None]]),
        b_ub=tops,
        bounds=np.vstack([bounds, [0, np.inf]]),
    )
    return found.x[:-1].clip(*bounds.T), float(found.fun), found.ineqlin.marginals < 0


def conflict(constraints: Constraints) -> list[int]:
    """Rows that no x within the bounds meets together, while one does as soon as any is dropped. Empty if none."""

    def binding(chosen: Sequence[int]) -> list[int]:
        _, excess, held = nearest(constraints.only(chosen), np.ones(len(chosen), np.bool_))
        return [row for row, holds in zip(chosen, held, strict=True) if holds and excess > _TOLERANCE / 10]

    needed = binding(list(range(len(constraints.tops))))
    for row in list(needed):
        if len(needed) > 1 and row in needed:
            needed = binding([other for other in needed if other != row]) or needed
    return needed


def _highs(costs: Floats, **programme: Any) -> Any:
    from scipy.optimize import linprog

    tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), _TOLERANCE)
    for method, presolve in (("highs-ds", False), ("highs-ipm", True)):  # the quickest, and then the most robust
        found = linprog(costs, **programme, method=method, options={"presolve": presolve, **tolerances})
        if found.success:
            return found
    raise SolverError(found.message)
