"""Mark-to-market rating migration in the manner of CreditMetrics (Gupton, Finger and Bhatia 1997).

Falling below a grade is a default-like event: it has a probability, costs the difference between two values, and is
decided by the obligor's latent variable. So each position is written as a ladder of such events, and the default-mode
engine simulates these. Connected clients, downturn LGD and the t copula carry over.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import NotApplicableError
from tailcap.core.factor_model import FactorModel
from tailcap.core.guarantees import following_obligors
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.notes import Note
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Request, Result
from tailcap.credit.honoured import HONOURED
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.model import simulate_events
from tailcap.numerics.arrays import Bools, Floats, Ints

_SURE = 40.0  # a threshold beyond which nothing lies


@dataclass(frozen=True, eq=False)
class Revaluation:
    """Where a book's positions may stand in a year, and what they are worth there. Grades run from best to worst."""

    transitions: Floats
    """From each grade to each grade and, last, to default; shape (grades, grades + 1)."""
    grade: Ints
    values: Floats
    """Each position's value at the horizon in each grade; shape (positions, grades)."""
    notes: tuple[Note, ...] = ()
    start: Ints | None = None
    """In a stress: the grade from which each position migrates. Its loss is still against the value in `grade`."""
    pd: Floats | None = None
    """Each position's PD, where that is not the matrix's. All its thresholds move with that of default."""
    has_own_pd: Bools | None = None
    """The positions that keep the book's PD."""

    @property
    def unchanged(self) -> Floats:
        return self.values[np.arange(len(self.grade)), self.grade]

    @property
    def below(self) -> Floats:
        """Each position's probability of ending below each grade; shape (positions, grades)."""
        rows = self.transitions
        better, worse = np.cumsum(rows, axis=1)[:, :-1], np.cumsum(rows[:, ::-1], axis=1)[:, -2::-1]
        below = np.minimum.accumulate(np.where(better < 0.5, 1 - better, worse), axis=1)
        below = below[self.grade if self.start is None else self.start]
        if self.pd is not None:
            moved = (self.pd != below[:, -1]) & (below[:, -1] > 0)  # a grade that never defaults has none to move with
            thresholds = ndtri(below[moved])
            shift = ndtri(self.pd[moved]).clip(-_SURE, _SURE) - thresholds[:, -1]
            below[moved] = np.where(self.pd[moved, None] > 0, ndtr(thresholds + shift[:, None]), below[moved])
            below = np.maximum(below, self.pd[:, None])
            below[:, -1] = self.pd
        return below


class MigrationDetails(TypedDict):
    unchanged_value: float
    mean_value: float
    default: dict[str, float]
    """The Euler contributions of defaults to `expected_loss` and, with contributions, to `var` and `es`."""
    migration: dict[str, float]


def horizon_values(coupon: Floats, maturity: Floats, years: Floats, curves: Floats) -> Floats:
    """The value in a year of one unit of notional on each curve; shape (positions, curves).

    Coupons are yearly, counted back from maturity. Those due by the horizon count at face value. `curves` holds
    annually compounded forward zero rates for the `years` after the horizon; between them they are linear, and flat
    beyond.
    """
    annuity, principal = _discounted(maturity, years, curves)
    return coupon[:, None] * annuity + principal


def _discounted(maturity: Floats, years: Floats, curves: Floats) -> tuple[Floats, Floats]:
    distinct, index = np.unique(maturity, return_inverse=True)
    annuity, principal = np.zeros((2, len(distinct), len(curves)))
    for back in range(max(int(np.ceil(distinct[-1])), 1)):
        wait = np.maximum(distinct - back - 1, 0)
        discount = np.column_stack([(1 + np.interp(wait, years, curve)) ** -wait for curve in curves])
        annuity += discount * (distinct - back > 1e-9)[:, None]
        principal = principal if back else discount
    return annuity[index], principal[index]


@HONOURED["migration"]
def migration(
    book: Book,
    dependence: Dependence | None = None,
    *,
    revaluation: Revaluation | None,
    events: Events | None = None,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    simulation: dict[str, Any] | None = None,
) -> Result[MigrationDetails]:
    """The loss against the value that the book would have in a year if no rating changed. Upgrades are gains.

    A default leaves 1 − LGD of the exposure. Spreads and rates are fixed: only ratings move. `events` are the
    `migration_events`, where they are at hand.
    """
    if revaluation is None:
        raise NotApplicableError("it needs a transition matrix. Set migration.transitions.")
    request, options = Request(levels, measure), SimulationSettings.parse(simulation or {})
    events = events or migration_events(book, (dependence or Dependence()).factor_model(book), revaluation)
    result = simulate_events(events, request, options, progress)
    extra = result.allocation.extra if result.allocation else {}
    from_default = {"expected_loss": float(events.expected_losses[events.is_default].sum())}
    from_default |= {name: float(extra[f"default_{name}"].sum()) for name in ("var", "es") if extra}
    totals: dict[str, Any] = {
        "expected_loss": result.expected_loss,
        "var": result.levels[-1].var,
        "es": result.levels[-1].es,
    }
    value = float(np.where(book.pd < 1, revaluation.unchanged, book.exposure).sum())
    details: MigrationDetails = {
        "unchanged_value": value,
        "mean_value": value - result.expected_loss,
        "default": from_default,
        "migration": {name: totals[name] - part for name, part in from_default.items()},
    }
    return replace(result, details=details, notes=(*revaluation.notes, *result.notes))


def migration_events(book: Book, factors: FactorModel, revaluation: Revaluation) -> Events:
    """Each position as a ladder.

    A position starts in the best grade and steps down. Default takes the steps back, then costs the value above the
    exposure, and then the LGD on the exposure. A guaranteed amount keeps its value unless both names default.
    """
    values, unchanged, below = revaluation.values, revaluation.unchanged, revaluation.below
    pd = np.column_stack([below, below[:, -1], below[:, -1]])
    amount = np.column_stack([-np.diff(values), values[:, -1] - unchanged, unchanged - book.exposure, book.exposure])
    amount[book.pd == 1, :-1], pd[book.pd == 1] = 0, 1
    amount[:, :-2] *= 1 - book.guaranteed[:, None]
    kept = (amount != 0) & (pd > 0)
    kept[:, -1] = True
    position, step = np.nonzero(kept)
    last = step == kept.shape[1] - 1
    is_default = step >= kept.shape[1] - 2
    events = following_obligors(replace(book, pd=pd[:, -1], labels={})).take(position)
    lgd, lgd_sd = np.where(last, events.lgd, 1.0), np.where(last, events.lgd_sd, 0.0)
    return Events(
        replace(
            events,
            exposure=amount[kept],
            pd=pd[kept],
            lgd=lgd,
            lgd_sd=lgd_sd,
            guaranteed=events.guaranteed * is_default,
        ),
        factors.take(position),
        book,
        position,
        certain=np.where(book.pd < 1, (unchanged - values[:, 0]) * (1 - book.guaranteed), 0),
        is_default=is_default,
    )
