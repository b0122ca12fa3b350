"""Charts of adequacy and limits."""

from collections.abc import Iterator
from typing import Any

from tailcap.analysis.steering.adequacy import Adequacy
from tailcap.analysis.steering.limits import Limits
from tailcap.report.drawing import ACCENT, MAIN, Chart, bar, figure, rows
from tailcap.report.formats import percent

_BARS = 15


def _mark(x: float, text: str) -> dict[str, Any]:
    """A vertical line with a word above it."""
    line = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": x, "x1": x, "line": {"width": 1.5, "dash": "dot"}}
    word = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False, "x": x, "text": text}
    return {"shapes": [line], "annotations": [word]}


def adequacy(section: Adequacy) -> Iterator[Chart]:
    hardest = dict(sorted(section.stress.items(), key=lambda pair: pair[1].surplus)[:_BARS])
    names, covers = ["Base", *hardest], [section, *hardest.values()]
    trace = bar([each.required for each in covers], [ACCENT if each.surplus < 0 else MAIN for each in covers])
    x = {"range": [0, 1.08 * max(section.available, *(each.required for each in covers))]}
    drawn = figure([trace], 70 + 26 * len(names), x, rows(names), **_mark(section.available, "Available"))
    yield Chart(f"Required capital at {percent(section.level)}", drawn)


def limits(section: Limits) -> Iterator[Chart]:
    used = sorted((row for row in section.rows if row.utilisation), key=lambda row: -(row.utilisation or 0))[:_BARS]
    if used:
        names = [f"{row.name or '(none)'}: {row.measure.replace('_', ' ')}" for row in used]
        trace = bar([row.utilisation for row in used], [ACCENT if row.breached else MAIN for row in used])
        x = {"tickformat": ".0%", "range": [0, 1.08 * max(1, used[0].utilisation or 0)]}
        drawn = figure([trace], 70 + 24 * len(used), x, rows(names), **_mark(1, "Limit"))
        yield Chart("The most used limits", drawn, amounts=False)
