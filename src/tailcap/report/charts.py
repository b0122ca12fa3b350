"""The report's charts, as Plotly figures. Each has a fixed number of points, whatever the size of the book."""

from collections.abc import Iterator, Mapping

import numpy as np

from tailcap.aggregation.result import Aggregation
from tailcap.analysis.stress import Stresses
from tailcap.core.result import Result
from tailcap.report.drawing import ACCENT, LINES, MAIN, Chart, bars, figure
from tailcap.report.formats import percent
from tailcap.report.sections.decisions import Need

_BARS = 12
_STEPS_IN_A_BAR = 3
_TAIL_BEGINS = 0.3


def stress(section: Stresses) -> Iterator[Chart]:
    hardest = sorted((Need.of(*pair) for pair in section.scenarios.items()), key=lambda each: -each.required)[:_BARS]
    row = section.base.levels[-1]
    values = {"base ": row.capital} | {each.name: each.required for each in hardest}
    yield Chart(f"Required capital under stress at {percent(row.level)}", bars(values, "base "))


def methods(section: Aggregation) -> Iterator[Chart]:
    if len(section.methods) > 1:
        yield capitals("Bank-wide capital by method", section.methods, list(section.methods)[-1])._replace(
            technical=True
        )


def capitals(title: str, results: Mapping[str, Result], chosen: str | None, caption: str = "") -> Chart:
    level = max((result.levels[-1].level for name, result in results.items() if name != "irb"), default=0.999)
    found = {name: row for name, result in results.items() for row in result.levels if row.level == level}
    errors = [row.capital_se or 0.0 for row in found.values()]
    drawn = bars({name: row.capital for name, row in found.items()}, chosen, errors)
    return Chart(
        f"{title} at {percent(level)}", drawn, caption + (" Whiskers span two standard errors." if any(errors) else "")
    )


def distribution(result: Result) -> Iterator[Chart]:
    curve, row = result.curve, result.levels[-1]
    if curve is None:
        return
    edges, mass, high = curve.losses[::_STEPS_IN_A_BAR], -np.diff(curve.at_least[::_STEPS_IN_A_BAR]), curve.high
    middles = (edges[1:] + edges[:-1]) / 2
    colours = [ACCENT if middle > (row.var or high) else MAIN for middle in middles]
    trace = {"type": "bar", "x": middles.tolist(), "y": mass.tolist(), "marker": {"color": colours}, "hoverinfo": "x+y"}
    marks = {name: x for name, x in (("EL", result.expected_loss), ("VaR", row.var), ("ES", row.es)) if x is not None}
    line = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1, "dash": "dot"}}
    above = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    drawn = figure(
        [trace],
        280,
        {"title": {"text": "Loss"}},
        {"tickformat": ".0%", "ticksuffix": " "},
        bargap=0.05,
        shapes=[line | {"x0": x, "x1": x} for x in marks.values()],
        annotations=[above | {"x": x, "text": name} for name, x in marks.items()],
    )
    rough = (
        " The simulation concentrates on the tail, so the bars of small losses are rough." if result.scenarios else ""
    )
    yield Chart("The loss distribution", drawn, f"VaR and ES are at {percent(row.level)}.{rough}")


def tails(results: Mapping[str, Result]) -> Iterator[Chart]:
    traces, level = [], 0.0
    for (name, result), colour, dash in zip(results.items(), LINES, ("solid", "dash", "dashdot"), strict=False):
        style = {"color": colour, "dash": dash}
        if (curve := result.curve) is not None:
            tail = curve.at_least <= _TAIL_BEGINS
            losses, beyond = curve.losses[tail].tolist(), [value or None for value in curve.at_least[tail].tolist()]
            traces.append({"type": "scatter", "name": name, "x": losses, "y": beyond, "line": style})
            level = result.levels[-1].level
    if traces:
        line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1 - level, "y1": 1 - level}
        y = {"type": "log", "dtick": 1, "tickformat": "~%", "title": {"text": "Probability of a larger loss"}}
        shapes = [line | {"line": {"width": 1, "dash": "dot"}}]
        drawn = figure(traces, 300, {"title": {"text": "Loss"}}, y, shapes=shapes)
        yield Chart("The tail", drawn, f"A curve crosses the dotted line at its {percent(level)} VaR.", technical=True)
