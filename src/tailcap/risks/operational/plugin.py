"""Operational risk as a risk type, and its chapter."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from tailcap.parts import (
    Chart,
    Presenter,
    RiskType,
    Step,
    Table,
    amount,
    capital_sentence,
    causes_by,
    figure,
    holding_of,
    result_tables,
)
from tailcap.risks.operational.risk import OperationalRisk, own_result, read
from tailcap.risks.operational.settings import OperationalSettings

_TITLE = "Operational risk"


def _on_the_fit(result: OperationalRisk) -> Iterator[str]:
    low, high = (each.capital for each in result.by_shape)
    ends = f"from {amount(low or 0)} " + ("upwards without bound" if high is None else f"to {amount(high)}")
    yield f"That rests on {result.fit.excesses:,} large losses, whose error lets it range {ends}."


def _if_rough(result: OperationalRisk) -> Iterator[str]:
    """In a total, the board hears of the fit's error where that could double the part's capital."""
    own, high = result.levels[-1].capital or 0.0, result.by_shape[-1].capital
    if high is None or high > 2 * own:
        most = "is unbounded" if high is None else f"could be {amount(high, error=high / 10)}"
        yield f"Operational risk is rough: {amount(own, error=own / 10)} on its own, but it {most}."


def _answer(result: OperationalRisk) -> Iterator[str]:
    yield capital_sentence(result, "operational risk")
    yield from _on_the_fit(result)


def _tables(result: OperationalRisk) -> Iterator[Table]:
    yield from result_tables(result, _TITLE)
    yield Table(
        f"{_TITLE}: the fitted tails",
        {
            "Events": "text",
            "Above": "money",
            "Fitted to": "count",
            "Shape": "number",
            "± shape": "number",
            "Scale": "money",
        },
        [[name, x.tail_from, x.excesses, x.shape, x.shape_se, x.scale] for name, x in result.tails.items()],
        f"There are {result.fit.frequency:,.1f} events a year. Smaller losses are drawn from those recorded.",
        technical=True,
    )
    names = ["As chosen" if x.tail_from == result.fit.tail_from else "Threshold" for x in result.by_threshold]
    names += ["Low shape", "High shape"]
    yield Table(
        f"{_TITLE}: other tails",
        {"Tail": "text", "Above": "money", "Shape": "number", "Losses": "count", "VaR": "money", "Capital": "money"},
        [[name, *row] for name, row in zip(names, (*result.by_threshold, *result.by_shape), strict=True)],
        "The shape shown is that of all events. The last two rows move every tail's shape to the ends of its 95% "
        "interval at once. A tail without a mean has no capital.",
    )


def _charts(result: OperationalRisk) -> Iterator[Chart]:
    losses, recorded, fitted = map(list, zip(*result.points, strict=True))
    traces: list[dict[str, Any]] = [
        {"type": "scatter", "mode": "markers", "name": "Recorded", "x": losses, "y": recorded, "marker": {"size": 5}},
        {"type": "scatter", "mode": "lines", "name": "Fitted", "x": losses, "y": fitted},
    ]
    axes = ({"type": "log", "dtick": 1, "title": {"text": text}} for text in ("Size of a loss", "Larger losses a year"))
    caption = f"Above {amount(result.fit.tail_from)} the line is the fitted tail. Experts' scenarios are not in it."
    yield Chart("Operational losses and their fit", figure(traces, 320, next(axes), next(axes)), caption)


OPERATIONAL = RiskType(
    "operational",
    _TITLE,
    OperationalSettings,
    read,
    [Step("operational", holding_of("operational"), own_result, answers=("",))],
    [
        Presenter(
            "operational",
            _TITLE,
            _tables,
            _answer,
            _charts,
            causes=partial(causes_by, column="event_type"),
            alone=_on_the_fit,
            among=_if_rough,
        )
    ],
    shocks={"frequency_scale": "the number of operational losses", "severity_scale": "the size of operational losses"},
    order=80,
)
