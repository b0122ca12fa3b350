"""Which chapters a run is shown in: those of the whole bank, and those that its risk types bring."""

from collections.abc import Callable
from itertools import islice

from tailcap.analysis.outcome import Analysis
from tailcap.inputs.risk_types import risk_types
from tailcap.report import charts, steering_charts
from tailcap.report.chapter import Chapter, Presenter, Question
from tailcap.report.sections import aggregation, decisions, group, steering, years


def _with(key: str) -> Callable[[Analysis], Analysis | None]:
    """For a presenter that also needs the titles of the parts."""
    return lambda analysis: analysis if key in analysis.sections else None


_BEFORE_THE_PARTS = (
    Presenter(
        "adequacy",
        "Capital adequacy",
        steering.adequacy_tables,
        steering.adequacy_answer,
        steering_charts.adequacy,
        Question.ENOUGH,
    ),
    Presenter(
        "entities",
        "Entities",
        group.entity_tables,
        group.entity_answer,
        question=Question.ENOUGH,
        summary=group.entity_answer,
    ),
    Presenter(
        "aggregation",
        "Bank-wide capital",
        aggregation.tables,
        aggregation.answer,
        lambda analysis: charts.methods(analysis.sections["aggregation"]),
        summary=aggregation.summary,
        subject=_with("aggregation"),
    ),
    Presenter(
        "total-contributions",
        "Who causes the total",
        group.tables,
        question=Question.WHO,
        subject=group.of_several_parts,
    ),
    Presenter(
        "stress",
        "Stress scenarios",
        lambda analysis: decisions.stress_tables(analysis.sections["stress"], analysis.title),
        lambda analysis: decisions.stress_answer(analysis.sections["stress"]),
        lambda analysis: charts.stress(analysis.sections["stress"]),
        Question.STRESS,
        subject=_with("stress"),
    ),
    Presenter(
        "limits",
        "Limits",
        steering.limits_tables,
        steering.limits_answer,
        steering_charts.limits,
        Question.LIMITS,
        steering.limits_answer,
    ),
    Presenter(
        "large_exposures",
        "Large exposures",
        steering.large_exposures_tables,
        steering.large_exposures_answer,
        question=Question.LIMITS,
        summary=steering.large_exposures_summary,
    ),
)
_YEARS = Presenter(
    "years",
    "Year by year",
    years.tables,
    years.answer,
    years.charts,
    summary=years.answer,
    asked=lambda path: islice(years.tables(path), 2),
    subject=years.Path.of,
)


def chapters(analysis: Analysis) -> list[Chapter]:
    """By question."""
    presenters = (*_BEFORE_THE_PARTS, *(each for kind in risk_types() for each in kind.presenters), _YEARS)
    order: list[Question | None] = [*Question]
    return sorted(
        filter(None, (each.chapter(analysis) for each in presenters)), key=lambda each: order.index(each.question)
    )
