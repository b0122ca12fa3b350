"""The `simulation` model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from tailcap.core.arguments import takes_book
from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.horizon import year_ends
from tailcap.core.montecarlo.allocation import to_positions
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.results import certain_result, run_result
from tailcap.core.montecarlo.runner import Run, SimulationSettings, simulate
from tailcap.core.montecarlo.years import with_years, years_of
from tailcap.core.notes import info
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress, Request, Result
from tailcap.credit.honoured import HONOURED
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.loans import Loans
from tailcap.credit.simulation.reverse import SimulationDetails, reverse_stress
from tailcap.credit.years.steps import default_events
from tailcap.credit.years.timeline import Timeline
from tailcap.numerics.arrays import share

_CERTAIN = info("certain-loss", "The loss of this book is certain, so nothing was simulated.")


@takes_book
@HONOURED["simulation"]
def simulation(
    book: Book,
    dependence: Dependence | None = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    timeline: Timeline | None = None,
    events: Events | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result[SimulationDetails]:
    """Simulate the default losses of the multi-factor Merton model. `tailcap.simulation` says more.

    `events` are the book's, where they are at hand with what has been worked out for them.
    """
    request = Request(levels, measure)
    options = SimulationSettings.parse(settings)
    factors, timeline = (dependence or Dependence()).factor_model(book), timeline or Timeline()
    if events is None or events.is_default is not None:
        events = default_events(book, factors, timeline)
    aim = Aim(request.highest, options.importance_sampling)

    def until(date: float) -> Events:
        return default_events(book, factors, timeline.until(date))

    if timeline.economy is None or events.is_certain:
        result, run = _simulated(events, request, options, progress)
        result = with_years(result, timeline.horizon, lambda date: Loans([until(date)], aim), options, progress, run)
    else:
        dates = year_ends(timeline.horizon)[::-1]
        earlier = [until(date) for date in dates[1:]]
        result, run = _simulated(events, request, options, progress, earlier)
        assert run is not None
        losses = [Loans([each], aim) for each in (events, *earlier)]
        result = replace(result, years=years_of(run, request, dates, losses))
    return replace(result, notes=(*result.notes, *timeline.notes), seconds=request.seconds)


def simulate_events(events: Events, request: Request, options: SimulationSettings, progress: Progress | None) -> Result:
    return _simulated(events, request, options, progress)[0]


def _simulated(
    events: Events,
    request: Request,
    options: SimulationSettings,
    progress: Progress | None,
    earlier: Sequence[Events] = (),
) -> tuple[Result, Run | None]:
    """In default mode, the contributions come with the reverse stress. The `earlier` years are further outputs."""
    std, notes = events.std, (*events.factors.notes, *events.std_notes)
    std_parts = None if events.covariances is None else share(events.covariances, std or 0.0)
    if events.is_certain:
        allocation = events.allocation(None, std_parts) if options.contributions else None
        return certain_result(events.expected_loss, request, (*notes, _CERTAIN), allocation=allocation), None
    aim = Aim(request.highest, options.importance_sampling)
    run = simulate(
        Loans([events, *earlier], aim) if earlier else Loans.of(events, aim), request.levels, options, progress
    )
    if not options.contributions:
        return run_result(run, request, std, notes), run
    shares = to_positions(run, request.highest)
    details: SimulationDetails = (
        {"reverse_stress": reverse_stress(run, events, request.highest, shares)} if events.is_default is None else {}
    )
    allocation = events.allocation(shares, std_parts)
    return run_result(run, request, std, (*notes, *shares.notes), details=details, allocation=allocation), run
