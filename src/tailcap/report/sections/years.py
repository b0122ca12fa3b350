"""The way to a horizon of more than one year."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from tailcap.analysis.outcome import Analysis
from tailcap.analysis.steering.adequacy import Adequacy
from tailcap.analysis.stress import Scenario, Stresses
from tailcap.core.horizon import span
from tailcap.core.result import Year
from tailcap.report.answer import named
from tailcap.report.drawing import ACCENT, LINES, MAIN, MUTED, Chart, figure, label
from tailcap.report.formats import amount, percent
from tailcap.report.sections.steering import odds
from tailcap.report.table import Cell, Kind, Table

_CUMULATIVE = "Each row covers the whole time from today to the end of that year."
_ALIKE = {"Capital": "VaR"}
_MARKS = dict(zip(LINES, ("circle", "square", "diamond", "triangle-up", "x"), strict=True))
"""So that the lines can be told apart without their colours."""


class Path(NamedTuple):
    """The `years` of the bank's capital or, where that has none, of the simulated loan book."""

    subject: str
    years: Sequence[Year]
    stress: Mapping[str, Scenario]
    adequacy: Adequacy | None

    @classmethod
    def of(cls, analysis: Analysis) -> "Path | None":
        results, stresses, adequacy = analysis.results(), *map(analysis.sections.get, ("stress", "adequacy"))
        source = analysis.answer.source if analysis.answer else ""
        years = results[source].years if source in results else ()
        subject = "loss" if years else "simulated loss"
        if isinstance(stresses, Stresses):
            years = years or stresses.base.years
        if not years and "simulation" in results:
            subject, years = "simulated loss of the loan book", results["simulation"].years
        scenarios = stresses.scenarios if isinstance(stresses, Stresses) else {}
        covers = adequacy if isinstance(adequacy, Adequacy) and len(adequacy.years) > 1 else None
        if len(years) < 2 and covers is None:
            return None
        return cls(subject, years, scenarios, covers)

    def required(self) -> dict[str, list[float]]:
        """In the base and under each stress, beyond the base's expected loss."""
        if self.adequacy is not None:
            covers = {"Base": self.adequacy, **self.adequacy.stress}
            return {name: [each.required for each in cover.years] for name, cover in covers.items()}
        required = {"Base": [year.levels[-1].capital or 0.0 for year in self.years]}
        for name, scenario in self.stress.items():
            years = zip(scenario.years, (scenario.afterwards or scenario).years, self.years, strict=True)
            required[name] = [
                own.expected_loss - base.expected_loss + (after.levels[-1].capital or 0.0) for own, after, base in years
            ]
        return required


def answer(path: Path) -> Iterator[str]:
    if path.adequacy is not None:
        covers = {"": path.adequacy, **{f" under {named(name)}": each for name, each in path.adequacy.stress.items()}}
        short = [(year.year, name) for name, cover in covers.items() for year in cover.years if year.surplus < 0]
        if base := [year for year, name in short if not name]:
            yield f"The available capital no longer suffices in year {base[0]:g}."
        elif short:
            yield "The available capital first falls short in year {:g}{}.".format(*min(short))
    if path.years:
        ends = path.years[0].levels[-1], path.years[-1].levels[-1]
        first, last = (amount(row.capital or 0.0, ends[1].capital or None, row.capital_se) for row in ends)
        yield f"Capital is {first} for the first year alone, and {last} for {span(path.years[-1].year)}."


def tables(path: Path) -> Iterator[Table]:
    has_income = any(year.income for year in path.years)
    expected = ("Expected loss", "Income", "Net loss") if has_income else ("EL",)
    figures: dict[str, Kind] = dict.fromkeys((*expected, "VaR", "± s.e.", "ES", "± s.e. ", "Capital"), "money")
    cumulative = _CUMULATIVE + (
        " VaR and ES are net of the income, such as the interest on bonds." if has_income else ""
    )

    def cells(year: Year, place: int = -1) -> list[Cell]:
        row = year.levels[place]
        apart = [year.expected_loss + year.income, year.income] if has_income else []
        return [f"{year.year:g}", *apart, year.expected_loss, row.var, row.var_se, row.es, row.es_se, row.capital]

    levels = [row.level for row in path.years[-1].levels] if path.years else []
    losses = [
        Table(
            f"The {path.subject} by year at {percent(level)}",
            {"Year": "text", **figures},
            [cells(year, place) for year in path.years],
            cumulative,
            brief=level == levels[-1],
            alike=_ALIKE,
        )
        for place, level in enumerate(levels)
    ][::-1]
    yield from losses[:1]
    if (adequacy := path.adequacy) is not None:
        money: dict[str, Kind] = dict.fromkeys(("Required", "± s.e.", "Surplus"), "money")
        yield Table(
            f"Capital adequacy by year at {percent(adequacy.level)}",
            {"Scenario": "text", "Year": "text", **money, "Cover": "percent", "Shortfall": "text"},
            [
                [name, f"{x.year:g}", x.required, x.required_se, x.surplus, x.ratio, odds(x)]
                for name, cover in (("Base", adequacy), *adequacy.stress.items())
                for x in cover.years
            ],
            "The available capital is today's in every year: no profit or dividend is counted.",
            alike={"Surplus": "Required"},
        )
    yield from losses[1:]
    if path.stress:
        yield Table(
            f"Stressed loss by year at {percent(levels[-1])}",
            {"Scenario": "text", "Year": "text", **figures},
            [[name, *cells(year)] for name, each in path.stress.items() for year in each.years],
            f"{cumulative} Capital is net of the scenario's own expected loss.",
            brief=False,
            alike=_ALIKE,
        )


def charts(path: Path) -> Iterator[Chart]:
    dates = [each.year for each in path.years or (path.adequacy.years if path.adequacy else ())]
    x = {"title": {"text": "Years from today"}, "tickvals": [0, *dates], "range": [0, 1.03 * dates[-1]]}
    if path.years:
        rows = [year.levels[-1] for year in path.years]
        level = percent(rows[0].level)
        traces = [
            _line(f"ES at {level}", dates, [row.es for row in rows], ACCENT),
            _line(f"VaR at {level}", dates, [row.var for row in rows], MAIN),
            _line(
                "Expected loss" + (", net of income" if path.years[-1].income else ""),
                dates,
                [year.expected_loss for year in path.years],
                MUTED,
            ),
        ]
        yield Chart(f"The {path.subject} up to each year", figure(traces, 300, x, {"rangemode": "tozero"}))
    if path.stress or path.adequacy:
        base, *others = path.required().items()
        shown = [base, *sorted(others, key=lambda pair: -max(pair[1]))[: len(LINES) - 1]]
        traces = [_line(label(name), dates, y, colour) for (name, y), colour in zip(shown, LINES, strict=False)]
        if path.adequacy is not None:
            level_line = {
                "x": [0, dates[-1]],
                "y": [path.adequacy.available] * 2,
                "line": {"dash": "dot", "color": "#1c2733"},
            }
            traces.append({"type": "scatter", "mode": "lines", "name": "Available", **level_line})
        yield Chart("Required capital up to each year", figure(traces, 300, x, {"rangemode": "tozero"}))


def _line(name: str, dates: Sequence[float], values: Sequence[float | None], colour: str) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": name,
        "x": list(dates),
        "y": list(values),
        "line": {"color": colour},
        "marker": {"symbol": _MARKS.get(colour, "circle-open"), "size": 8},
    }
