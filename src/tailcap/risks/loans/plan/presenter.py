"""The capital plan in the report: its answer, its tables and its charts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tailcap.core.errors import listed
from tailcap.core.horizon import span
from tailcap.report.answer import named
from tailcap.report.chapter import Bars, Presenter, Question
from tailcap.report.drawing import ACCENT, LINES, MAIN, MUTED, Chart, figure, label
from tailcap.report.formats import percent
from tailcap.report.table import Cell, Kind, Table
from tailcap.risks.loans.plan.result import Course, Plan, Year

_RAREST = 1e-6  # a chance below this says more about the model than about the bank
_TWO_DECIMALS = 0.05  # as a table's noise
_STEPS = ("Profit", "Impairment", "Tax", "Payout", "RWA")
_RATIOS: dict[str, Kind] = {"RWA": "money", "CET1": "money", "CET1 ratio": "ratio", "Headroom": "money"}
_SCOPE = "The plan follows the loan book alone. Other income, losses and RWA are as given, in every scenario."


def _summary(plan: Plan) -> list[str]:
    flattered = any(note.code == "plan-no-migration" for note in plan.notes)
    caveat = ["No rating falls in this plan, which flatters the ratio in a recession."] if flattered else []
    return [_sentence(plan), *_entities_short(plan), *caveat]


def _answer(plan: Plan) -> list[str]:
    return [*_summary(plan), *_reverse(plan), _SCOPE]


def _ratio(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.2%}"


def _worst_first(plan: Plan) -> list[tuple[str, Course]]:
    rated = [pair for pair in plan.scenarios.items() if pair[1].lowest_ratio is not None]
    return sorted(rated, key=lambda pair: pair[1].lowest_ratio or 0.0)


def _sentence(plan: Plan) -> str:
    chance = plan.breach_probability
    odds = f"1 in {float(f'{1 / max(chance, _RAREST):.2g}'):,.0f}"
    odds = f"below {odds}" if chance < _RAREST else f"about {odds}" if chance < 0.1 else f"{chance:.0%}"
    text = f"The CET1 ratio is {_ratio(plan.start.cet1_ratio)} today"
    for name, course in _worst_first(plan)[:1]:
        assert course.bridge is not None
        side = "below" if (course.lowest_ratio or 0.0) < plan.requirement else "above"
        text += f" and {_ratio(course.lowest_ratio)} in the worst scenario, {named(name)}, in year {course.bridge.year}"
        text += f", {side}"
    text += "" if _worst_first(plan) else ", against"
    return (
        f"{text} the required {percent(plan.requirement)}; the chance that the economy alone, through the loan book, "
        f"leaves it below within {span(len(plan.simulated))} is {odds}."
    )


def _entities_short(plan: Plan) -> Iterator[str]:
    courses = [pair for course in plan.scenarios.values() for pair in course.entities.items()]
    short = dict.fromkeys(name for name, own in courses if any((year.headroom or 0.0) < 0 for year in own.years))
    if short:
        yield f"In a scenario, the own requirement is missed by {listed([named(name) for name in short], most=3)}."


def _reverse(plan: Plan) -> Iterator[str]:
    if (reverse := plan.reverse) is not None and not reverse.distance:
        yield f"An average economy is enough for a breach, in year {reverse.year}."
    elif reverse is not None:
        path = listed([f"{z:z.1f}" for z in reverse.economy])
        yield f"The likeliest path to a breach has the economy at {path} standard deviations."


def _lowest_ratios(plan: Plan) -> list[Bars]:
    rows = [(name, course.lowest_ratio) for name, course in _worst_first(plan)[:3]]
    table = Table(
        "Lowest CET1 ratio", {"Scenario": "text", "Ratio": "ratio"}, [("Today", plan.start.cet1_ratio), *rows]
    )
    return [Bars(table, plan.requirement, "the requirement")] if rows else []


def _tables(plan: Plan) -> Iterator[Table]:
    years = [("Today", plan.start), *((name, year) for name, own in plan.scenarios.items() for year in own.years)]
    flows: dict[str, Kind] = {"Economy": "number", "Impairment": "money", "Net profit": "money"}
    yield Table(
        "CET1 by scenario and year",
        {"Scenario": "text", "Year": "count", **flows, **_RATIOS},
        [[name, x.year, x.economy, x.impairment, x.net_profit, *_ratios(x)] for name, x in years],
        f"The economy is in standard deviations. Headroom is the CET1 above {percent(plan.requirement)} of RWA.",
        noise={"Economy": _TWO_DECIMALS},
    )
    stocks = ("Default loss", "Stage 1", "Stage 2", "Stage 3", "Provisions", "Economic capital")
    yield Table(
        "The loan book by scenario and year",
        {"Scenario": "text", "Year": "count", **dict.fromkeys(stocks, "money")},
        [[name, x.year, x.default_loss, *x.stage_exposure, x.provisions, x.capital] for name, x in years],
        "Defaulted loans stay in stage 3. Economic capital is for one more year of the loan book as it then stands.",
        brief=False,
    )
    yield Table(
        "From today's CET1 ratio to the lowest",
        {"Scenario": "text", "Year": "count", **dict.fromkeys(("Today", *_STEPS, "Lowest"), "ratio")},
        [
            [name, x.bridge[0], plan.start.cet1_ratio, *x.bridge[1:], x.lowest_ratio]
            for name, x in _worst_first(plan)
            if x.bridge
        ],
        brief=False,
    )
    by_entity = [(name, "Today", year) for name, year in plan.entities.items()]
    by_entity += (
        (e, name, x) for name, own in plan.scenarios.items() for e, c in own.entities.items() for x in c.years
    )
    amounts: dict[str, Kind] = dict.fromkeys(("Default loss", "Provisions", "Impairment", "Economic capital"), "money")
    own_ratios = dict(list(_RATIOS.items())[: None if any(x.cet1 for x in plan.entities.values()) else 1])
    yield Table(
        "The plan by entity",
        {"Entity": "text", "Scenario": "text", "Year": "count", **amounts, **own_ratios},
        [
            [
                entity,
                name,
                x.year,
                x.default_loss,
                x.provisions,
                x.impairment,
                x.capital,
                *_ratios(x)[: len(own_ratios)],
            ]
            for entity, name, x in sorted(by_entity, key=lambda row: row[0])
        ],
        "Economic capital is the contribution to that of all loans. Only an entity in plan.entities has a ratio.",
        brief=False,
    )
    yield from _simulated(plan)


def _simulated(plan: Plan) -> Iterator[Table]:
    ratios: dict[str, Kind] = {f"Ratio at {percent(quantile)}": "ratio" for quantile in plan.quantiles}
    yield Table(
        "The plan over simulated paths",
        {"Year": "count", "Mean default loss": "money", "± s.e.": "money", **ratios},
        [[x.year, x.default_loss, x.default_loss_se, *x.cet1_ratio] for x in plan.simulated],
        f"The chance of a breach is {100 * plan.breach_probability:.3g}%, with a standard error of "
        f"{100 * plan.breach_probability_se:.1g} points. Only the economy is random.",
        brief=False,
    )
    if (reverse := plan.reverse) is not None:
        paths = [("Economy, in standard deviations", reverse.economy), *(reverse.variables or {}).items()]
        yield Table(
            "The likeliest path to a breach",
            {"Of": "text", **{f"Year {x.year}": "number" for x in plan.simulated}},
            [[name, *values] for name, values in paths],
            f"It breaches in year {reverse.year}, and lies {reverse.distance:.2f} standard deviations from an average "
            "path. Provisions foresee the path, so a later year can cause an earlier breach.",
            noise={f"Year {x.year}": _TWO_DECIMALS for x in plan.simulated},
            brief=False,
        )


def _ratios(year: Year) -> list[Cell]:
    return [year.rwa, year.cet1, year.cet1_ratio, year.headroom]


def _charts(plan: Plan) -> Iterator[Chart]:
    def trace(name: str, ratios: Sequence[float | None], **style: Any) -> dict[str, Any]:
        points = {"x": list(range(len(ratios) + 1)), "y": [plan.start.cet1_ratio, *ratios]}
        return {"type": "scatter", "mode": "lines", "name": name, **points, **style}

    fan: Mapping[float, Sequence[float]] = dict(
        zip(plan.quantiles, zip(*(year.cet1_ratio for year in plan.simulated), strict=True), strict=True)
    )
    traces, edge = [], {"line": {"width": 0}, "hoverinfo": "y"}
    for low, high, opacity in ((0.01, 0.99, 0.15), (0.05, 0.95, 0.25), (0.25, 0.75, 0.45)):
        fill = {"fill": "tonexty", "fillcolor": f"rgba(167, 180, 194, {opacity})"}
        traces.append(trace("", fan[low], showlegend=False, **edge))
        traces.append(trace(f"{percent(high - low)} of paths", fan[high], **fill, **edge))
    for (name, course), colour in zip(_worst_first(plan), (ACCENT, MAIN, *LINES[2:]), strict=False):
        ratios = [year.cet1_ratio for year in course.years]
        traces.append(trace(label(name), ratios, mode="lines+markers", line={"color": colour}))
    required = {"y": [plan.requirement] * (len(plan.simulated) + 1), "line": {"dash": "dot", "color": "#1c2733"}}
    traces.append(trace("Required", fan[0.5]) | required)
    drawn = figure(traces, 340, {"title": {"text": "Years from today"}, "dtick": 1}, {"tickformat": ".1%"})
    yield Chart("The CET1 ratio", drawn, "The bands are those of the simulated paths of the economy.", amounts=False)
    for name, course in _worst_first(plan)[:1]:
        assert course.bridge is not None
        colours = {"totals": MUTED, "increasing": MAIN, "decreasing": ACCENT}
        waterfall = {
            "type": "waterfall",
            "x": ["Today", *_STEPS, f"Year {course.bridge.year}"],
            "y": [plan.start.cet1_ratio, *course.bridge[1:], 0],
            "measure": ["absolute", *["relative"] * len(_STEPS), "total"],
            "hoverinfo": "delta+final",
            **{kind: {"marker": {"color": colour}} for kind, colour in colours.items()},
        }
        drawn = figure([waterfall], 260, {}, {"tickformat": ".1%"})
        yield Chart(f"From today's CET1 ratio to the lowest under {named(name)}", drawn, amounts=False)


PLAN = Presenter("plan", "The capital plan", _tables, _answer, _charts, Question.AHEAD, _summary, bars=_lowest_ratios)
