"""The plan over all paths of the economy: the likeliest one that breaches the requirement, and the chance of any."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from tailcap.numerics.arrays import Floats, share
from tailcap.numerics.streams import stream
from tailcap.risks.loans.plan.cohorts import Cohorts
from tailcap.risks.loans.plan.projection import Earnings, Figures, Projection
from tailcap.risks.loans.plan.result import Simulated
from tailcap.risks.loans.plan.settings import PlanSettings

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
FURTHEST = 8.0
"""In standard deviations. A path beyond it is too unlikely to be of interest."""

_WORK, _PATHS = 4e7, (4096, 65_536)
"""The number of paths is this work over the years and `Outcomes.size`, within these bounds."""
_REPEATS = 16
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29)  # one for each year
_AT_ONCE = 150_000  # numbers of one year, so that they stay in the cache
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The plan as a function of independent standard normal shocks, one for each year. `root` makes the economy."""

    cohorts: Cohorts
    """On the one factor of the economy."""
    settings: PlanSettings
    provisions: float | None
    root: Floats

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.cohorts, self.settings.years)

    @property
    def size(self) -> int:
        """Roughly the numbers that a year of one path takes: for each cohort, its transitions and its figures."""
        return (len(self.cohorts.grades) ** 2 + 12) * len(self.cohorts.kinds.pd)

    def figures(self, shocks: Floats) -> Figures:
        """`shocks` has a row for each path."""
        blocks = np.array_split(shocks @ self.root.T, min(1 + len(shocks) * self.size // _AT_ONCE, len(shocks)))
        totals = [
            [np.sum(figures, axis=-1) for _, figures in self._projection(economy.T[:, :, None], np.ones(1))]
            for economy in blocks
        ]
        return Figures(*np.concatenate(totals, axis=-1).swapaxes(0, 1)).opening_with(self.provisions)

    def headroom(self, shocks: Floats) -> Floats:
        """As a share of today's CET1; shape (years, paths)."""
        return Earnings.of(self.figures(shocks), self.settings).headroom[1:] / self.settings.cet1


def breaches(outcomes: Outcomes) -> Floats:
    """Shocks that just lead to a breach, the shortest first; shape (any, years).

    Losses rise ever faster with a shock, so one very bad year can be likelier than several bad ones. Each year has
    such a breach of its own, and the shortest breach is looked for from each.
    """
    years = len(outcomes.root)
    directions = np.unique(_unit(-np.vstack([outcomes.root, outcomes.root.sum(axis=0)])).round(12), axis=0)
    starts = [x for direction in directions if (x := first_breach(outcomes, direction)) is not None]
    found = [*starts, *(_shortest_near(outcomes, start) for start in starts if start.any())]
    return np.array(sorted(found, key=np.linalg.norm)).reshape(-1, years)


def first_breach(outcomes: Outcomes, direction: Floats) -> Floats | None:
    """The shocks in this direction that lie just beyond the edge, or 0 where an average economy breaches."""
    from scipy.optimize import brentq

    def headroom(radii: Floats | float) -> Floats:
        return outcomes.headroom(np.outer(radii, _unit(direction))).min(axis=0)

    radii = np.arange(FURTHEST + 1)
    if not (breached := headroom(radii) < 0).any():
        return None
    outer = radii[breached.argmax()]
    radius = outer and brentq(lambda r: headroom(r)[0], outer - 1, outer, xtol=1e-8) + 1e-7
    return radius * _unit(direction) + 0.0


def _shortest_near(outcomes: Outcomes, start: Floats) -> Floats:
    from scipy.optimize import minimize

    year = outcomes.headroom(start[None]).argmin()

    def headroom(shocks: Floats) -> float:
        return outcomes.headroom(shocks[None])[year, 0]

    def slopes(shocks: Floats) -> Floats:
        values = outcomes.headroom(np.vstack([shocks, shocks + _STEP * np.eye(len(shocks))]))[year]
        return (values[1:] - values[0]) / _STEP

    on_the_edge, options = {"type": "eq", "fun": headroom, "jac": slopes}, {"maxiter": 20, "ftol": 1e-6}
    best = minimize(lambda x: (x @ x / 2, x), start, jac=True, constraints=on_the_edge, options=options).x
    return best if best @ best < start @ start and headroom(best) < _STEP else start


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def simulate(outcomes: Outcomes, near: Floats, seed: int) -> tuple[float, float, tuple[Simulated, ...]]:
    """The chance of a breach, its standard error, and each year's distribution.

    Half the paths are drawn around the shocks in `near`, and all are weighted back. They form a Kronecker sequence,
    whose independent random shifts give the errors.
    """
    years, lengths = outcomes.settings.years, np.linalg.norm(near, axis=1)
    count = int(np.clip(_WORK / (years * outcomes.size), *_PATHS)) // _REPEATS
    odds = np.exp(-(lengths**2) / 4)
    centres, counts = np.vstack([near, np.zeros(years)]), np.round(count / 2 * share(odds, odds.sum())).astype(int)
    counts = np.r_[counts, count - counts.sum()]
    points = np.outer(np.arange(count), np.sqrt(_PRIMES[:years])) + stream(seed).random((_REPEATS, 1, years))
    shocks = (ndtri((points % 1).clip(1e-16)) + np.repeat(centres, counts, axis=0)).reshape(-1, years)
    weights = 1 / (np.exp(shocks @ centres.T - (centres**2).sum(axis=1) / 2) @ counts)
    figures = outcomes.figures(shocks)
    earnings = Earnings.of(figures, outcomes.settings)

    def mean(values: Floats) -> tuple[float, float]:
        found = float(weights @ values / weights.sum())
        misses = (weights * (values - found)).reshape(_REPEATS, -1).sum(axis=1)
        return found, float(misses.std(ddof=1) / np.sqrt(_REPEATS))

    def quantiles(values: Floats) -> tuple[float, ...]:
        return tuple(np.quantile(values, QUANTILES, weights=weights, method="inverted_cdf").tolist())

    by_year = (Simulated(t, *mean(figures.default_loss[t]), quantiles(earnings.ratio[t])) for t in range(1, years + 1))
    probability, error = mean(np.where(earnings.headroom[1:].min(axis=0) < 0, 1.0, 0.0))
    return min(probability, 1.0), error, tuple(by_year)
