"""A loss at the end of each year on the way to the horizon."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from tailcap.core.horizon import year_ends
from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.results import certain_result, run_result
from tailcap.core.montecarlo.runner import Run, SimulationSettings, simulate, simulate_like
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.notes import once
from tailcap.core.result import Progress, Request, Result, Year

_Result = TypeVar("_Result", bound=Result)

LOOSER = 2  # the error of the earlier years, as a multiple of that at the horizon
_FEW_SCENARIOS = 1024
_MANY_SCENARIOS = 8192  # beside more, the tuning costs little


def with_years(
    result: _Result,
    horizon: float,
    until: Callable[[float], Part],
    settings: SimulationSettings,
    progress: Progress | None = None,
    run: Run | None = None,
) -> _Result:
    """Add the `years` to a result at the horizon. `until` gives the loss up to an earlier date.

    An earlier year first tries the aim of the horizon's `run`, and is aimed at its own tail where that falls short.
    """
    fixed = settings.scenarios and max(settings.scenarios // LOOSER**2, min(settings.scenarios, _FEW_SCENARIOS))
    changes = {"precision": LOOSER * settings.precision, "scenarios": fixed, "contributions": False}
    settings, notes = settings.model_copy(update=changes), list(result.notes)
    years = [Year(horizon, result.expected_loss, result.levels)]
    for year in year_ends(horizon)[-2::-1]:
        part, request = _unwrapped(until(year)), Request([row.level for row in result.levels], result.measure)
        if part.smallest_loss >= 0 and math.isclose(part.expected_loss, years[0].expected_loss, rel_tol=1e-13):
            levels = years[0].levels  # nothing can be lost in the next year
        elif part.smallest_loss == part.largest_loss:
            levels = certain_result(part.expected_loss, request).levels
        else:
            own = _simulated(part, request, settings, progress, run)
            levels = run_result(own, request, None).levels
            notes += (note.about(f"Year {year:g}") for note in own.notes)
        years.insert(0, Year(year, part.expected_loss, levels))
    return replace(result, years=tuple(years), notes=once(notes))


def years_of(run: Run, request: Request, dates: Sequence[float], losses: Sequence[Part]) -> tuple[Year, ...]:
    """Of a run whose outputs are the `losses` up to these `dates`, from the horizon back."""
    years: list[Year] = []
    for date, loss, sample in zip(dates, losses, run.samples, strict=True):
        result = request.result(loss.expected_loss, None, map(sample.estimate, request.levels), loss.expected_loss_se)
        years.insert(0, Year(date, loss.expected_loss, result.levels))
    return tuple(years)


def _simulated(
    part: Part, request: Request, settings: SimulationSettings, progress: Progress | None, model: Run | None
) -> Run:
    run = None
    if model is not None and not settings.scenarios and (size := model.scenarios // LOOSER**2) <= _MANY_SCENARIOS:
        run = simulate_like(model, part, request.levels, settings, max(size, _FEW_SCENARIOS))
    return run or simulate(part, request.levels, settings, progress)


def _unwrapped(part: Part) -> Part:
    """A total of one part has that part's random numbers."""
    if type(part) is Sum and len(part.members) == 1 and part.members[0].scale == 1 and not part.certain.any():
        return part.members[0].part
    return part
