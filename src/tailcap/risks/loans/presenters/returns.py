"""What the loan book earns on its capital."""

from collections.abc import Iterator, Sequence
from typing import Any

from tailcap.report.drawing import ACCENT, MAIN, MUTED, Chart, figure, label
from tailcap.report.formats import amount, heading, percent
from tailcap.report.table import MOST_GROUPS, Kind, Table
from tailcap.risks.loans.returns import Earning, Returns

_POINTS = 200
_NAMED_POINTS = 12
_PLOT, _LETTER = (560, 260), 6  # in pixels, roughly


def returns_answer(section: Returns) -> Iterator[str]:
    total = section.total
    earns = "takes no capital" if total.raroc is None else f"earns {total.raroc:.1%} on its capital"
    profit = "profit of " if total.economic_profit >= 0 else "loss of "
    profit += amount(abs(total.economic_profit), total.capital or None)
    yield f"The loan book {earns}. At a hurdle rate of {percent(section.hurdle)} that is an economic {profit}."


def returns_tables(section: Returns) -> Iterator[Table]:
    caption = (
        f"RAROC is income less expected loss, over the contribution to the bank's capital at {percent(section.level)}. "
        f"Economic profit is what remains after {percent(section.hurdle)} on that capital."
    )
    for place, (by, rows) in enumerate(section.groups.items() or [("", ())]):
        largest = f", the {MOST_GROUPS:,} largest" if len(rows) >= MOST_GROUPS else ""  # the result keeps no more
        groups = [("(none)" if row.name is None else row.name, row) for row in rows]
        title = f"Return on capital{f' by {by}' if by else ''}{largest}"
        yield _earning_table(title, by, [*groups, ("Loan book", section.total)], caption * (not place), footer=1)
    if section.worst:
        yield _earning_table("The largest economic losses", "obligor", [(str(row.name), row) for row in section.worst])


def _earning_table(
    title: str, by: str, rows: Sequence[tuple[str, Earning]], caption: str = "", footer: int = 0
) -> Table:
    amounts: dict[str, Kind] = dict.fromkeys(("Income", "EL", "Capital"), "money")
    return Table(
        title,
        {f"{heading(by)} ": "text", **amounts, "RAROC": "percent", "± s.e.": "percent", "Economic profit": "money"},
        [[name, x.income, x.expected_loss, x.capital, x.raroc, x.raroc_se, x.economic_profit] for name, x in rows],
        caption,
        footer=footer,
    )


def charts(section: Returns) -> Iterator[Chart]:
    for by, groups in (section.groups or {"": (section.total,)}).items():
        shown = groups[:_POINTS]
        names = [label(row.name if by else "Loan book") for row in shown]
        spots = [(row.capital, row.income - row.expected_loss) for row in shown]
        ends = [1.1 * min(0, *(x for x, _ in spots)), 1.1 * max(0, *(x for x, _ in spots))]
        sides = _sides(spots, names, ends, [*(y for _, y in spots), *(section.hurdle * x for x in ends)])
        points = {
            "type": "scatter",
            "mode": "markers+text",
            "x": [x for x, _ in spots],
            "y": [y for _, y in spots],
            "text": [name if side else "" for name, side in zip(names, sides, strict=True)],
            "hovertext": names,
            "hoverinfo": "text+x+y",
            "textposition": [f"middle {side or 'right'}" for side in sides],
            "textfont": {"size": 10},
            "cliponaxis": False,
            "marker": {"size": 9, "color": [ACCENT if row.economic_profit < 0 else MAIN for row in shown]},
        }
        hurdle: dict[str, Any] = {
            "type": "scatter",
            "mode": "lines",
            "x": ends,
            "y": [section.hurdle * x for x in ends],
        }
        hurdle |= {"line": {"color": MUTED, "dash": "dot"}, "hoverinfo": "skip"}
        axes = {"title": {"text": "Capital"}}, {"title": {"text": "Income less expected loss"}}
        caption = f"Above the dotted line, a group earns more than {percent(section.hurdle)} on its capital."
        drawn = figure([hurdle, points], 380, *axes, showlegend=False)
        yield Chart(f"Return against capital{f' by {by}' if by else ''}", drawn, caption)


def _sides(
    spots: Sequence[tuple[float, float]], names: Sequence[str], xs: Sequence[float], ys: Sequence[float]
) -> list[str | None]:
    """On which side of its point each name has room, if on any. The plot spans `xs` and `ys`."""
    across, up = _PLOT[0] / (max(xs) - min(xs) or 1), _PLOT[1] / (max(ys) - min(ys) or 1)
    pixels = [((x - min(xs)) * across, y * up) for x, y in spots]
    taken = [(x - 4, x + 4, y) for x, y in pixels]
    sides: list[str | None] = [None] * len(spots)
    for place, (x, y) in enumerate(pixels[:_NAMED_POINTS]):
        width = _LETTER * len(names[place])
        for side, left in (("right", x + 6), ("left", x - 6 - width)):
            free = all(abs(y - level) > 13 or end < left or start > left + width for start, end, level in taken)
            if free and left > 0 and left + width < _PLOT[0]:
                sides[place] = side
                taken.append((left, left + width, y))
                break
    return sides
