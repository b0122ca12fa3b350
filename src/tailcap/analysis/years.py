"""What follows the horizon of a run, and what cannot."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from tailcap.analysis.context import Context
from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.horizon import span
from tailcap.core.montecarlo.years import with_years
from tailcap.core.notes import Note, warning
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Result
from tailcap.credit.simulation import model
from tailcap.credit.simulation.reverse import SimulationDetails
from tailcap.inputs.project import RunSettings
from tailcap.risks.loans.horizon import read_timeline


@takes_book
def simulation(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    horizon: float = 1.0,
    rollover: bool = True,
    progress: Progress | None = None,
    **settings: Any,
) -> Result[SimulationDetails]:
    """Simulate the default losses of the multi-factor Merton model, up to a `horizon` in years.

    The model is that of Böcker and Hillebrand (2008), definitions 2.1 and 2.3, and Hibbeln (2010), equations (5.1)
    to (5.5). LGDs are beta distributed, and independent of the factors unless `dependence` has an `lgd_correlation`.
    Expected loss and standard deviation are exact; VaR and ES carry standard errors. It holds for a book of any size
    and concentration.

    The result's `years` hold the cumulative loss at the end of each year. Without `rollover`, loans run off by their
    maturity and amortisation. `settings` are the keys of the project file's `[simulation]` table.
    `progress(task, fraction)` is called as the work advances.
    """
    run = RunSettings.parse({"horizon": horizon, "rollover": rollover})
    timeline = read_timeline(book, run.horizon, run.rollover, None)
    common: dict[str, Any] = {"levels": levels, "measure": measure, "progress": progress}
    return model.simulation(book, dependence, timeline=timeline, **common, **settings)


def total_by_year(result: Result, context: Context) -> Result:
    """A result of the bank's total, with its `years`."""
    if result.years:
        return result
    return with_years(result, context.bank.horizon, context.bank.total_until, context.options, context.progress)


def horizon_of(context: Context) -> float:
    """That of the project's capital. It is the run's, unless no part can follow that."""
    if context.book is not None or not context.risk_types:
        return context.horizon if context.book is not None else 1.0
    return context.bank.horizon if context.horizon != 1 else next(iter(context.risk_types.values())).horizon


def other_horizons(context: Context) -> Iterator[Note]:
    """On the sections that keep a horizon of their own."""
    for name, risk in context.risk_types.items():
        if context.horizon not in (1, risk.horizon):
            message = f"The figures of [{name}] are for {span(risk.horizon)}, and not for run.horizon = "
            yield warning("horizon-not-followed", f"{message}{context.horizon:g}.")


def on_the_book(result: Result, context: Context) -> Result:
    """The result of a model that was given the cumulative PDs, with its contributions back on the user's book."""
    if result.allocation is None or context.book is None or context.timeline.is_plain:
        return result
    life = context.timeline.life(context.book)
    return replace(result, allocation=replace(result.allocation, book=context.book, life=life))
