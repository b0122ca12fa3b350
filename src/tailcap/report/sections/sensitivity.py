"""Capital under other assumptions, as a table and a tornado."""

import math
from collections.abc import Iterator
from statistics import median

from tailcap.analysis.sensitivity import ASSUMPTIONS, Sensitivity
from tailcap.report.answer import over
from tailcap.report.chapter import Chapter
from tailcap.report.drawing import MAIN, MUTED, Chart, bar, figure, label, rows
from tailcap.report.formats import amount, estimate, percent
from tailcap.report.table import Cell, Table


def chapters(found: Sensitivity) -> list[Chapter]:
    return [Chapter("sensitivity", "The assumptions", [_table(found)], list(_answer(found)), _tornado(found))]


def _answer(found: Sensitivity) -> Iterator[str]:
    widest = found.bars[0]
    low, high = (
        f"{amount(end.capital, found.capital, max(end.change_se, found.capital_se or 0))} ({end.value})"
        for end in (widest.low, widest.high)
    )
    name = ASSUMPTIONS[widest.assumption]
    yield f'Capital depends most on the assumption "{name}", whose range takes it from {low} to {high}.'
    capital = estimate(found.capital, found.capital_se)
    yield f"With the project's assumptions it is {capital} at {percent(found.level)}{over(found.horizon)}."


def _table(found: Sensitivity) -> Table:
    lines: list[list[Cell]] = [
        [ASSUMPTIONS[each.assumption], *end, end.change / found.capital if found.capital > 0 else None]
        for each in found.bars
        for end in (each.low, each.high)
    ]
    errors = [end.change_se for each in found.bars for end in (each.low, each.high) if end.change_se]
    return Table(
        "One assumption at a time",
        {
            "Assumption": "text",
            "Set to": "text",
            "Capital": "money",
            "Change": "money",
            "± s.e.": "money",
            "Relative": "share",
        },
        lines,
        "A range is a convention or your choice, not a confidence interval, unless it is that of the loans' draws.",
        alike={"Capital": "Change"},
        noise={"Relative": median(errors) / found.capital if errors and found.capital > 0 else None},
    )


def _tornado(found: Sensitivity) -> Iterator[Chart]:
    traces = []
    for ends, colour, offset in (([x.low for x in found.bars], MUTED, -0.4), ([x.high for x in found.bars], MAIN, 0)):
        whiskers = {"array": [2 * end.change_se or None for end in ends], "thickness": 1}
        traces.append(bar([end.change for end in ends], colour, error_x=whiskers, offset=offset, width=0.4))
        labels = {  # beyond the whiskers, which a bar's own text would run into
            "x": [end.change + math.copysign(2 * end.change_se, end.change) for end in ends],
            "y": [row + offset + 0.2 for row in range(len(ends))],
            "text": [f" {label(end.value)} " for end in ends],
            "textposition": ["middle right" if end.change > 0 else "middle left" for end in ends],
        }
        traces.append({"type": "scatter", "mode": "text", "cliponaxis": False, "hoverinfo": "skip", **labels})
    changes = [0.0, *(end.change for each in found.bars for end in (each.low, each.high))]
    room = 0.6 * (max(changes) - min(changes)) or 1.0
    x = {"title": {"text": "Change in capital"}, "range": [min(changes) - room, max(changes) + room]}
    names = rows([ASSUMPTIONS[each.assumption] for each in found.bars])
    drawn = figure(traces, 90 + 44 * len(found.bars), x, names, barmode="overlay", showlegend=False)
    yield Chart("What each assumption does to capital", drawn, "Whiskers are two standard errors.")
