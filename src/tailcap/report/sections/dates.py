"""Why capital changed: the drivers as a table and a waterfall, and the obligors that moved most."""

from collections.abc import Iterator
from itertools import accumulate

from tailcap.analysis.dates.compare import Comparison
from tailcap.report.answer import over
from tailcap.report.chapter import Chapter
from tailcap.report.drawing import ACCENT, MAIN, MUTED, Chart, bar, figure, rows
from tailcap.report.formats import amount, estimate, percent
from tailcap.report.table import Cell, Kind, Table

DRIVER_NAMES = {
    "new": "New business",
    "ended": "Ended business",
    "exposure": "Exposures",
    "currency": "Exchange rates",
    "pd": "PDs and ratings",
    "lgd": "LGDs",
    "other-data": "Other data",
    "settings": "Settings",
}


def chapters(found: Comparison) -> list[Chapter]:
    tables = [_drivers(found), *_books(found), _earlier_files(found)]
    result = [Chapter("drivers", "What moved capital", tables, list(_answer(found)), _waterfall(found))]
    return result + ([Chapter("movers", "Who moved capital", [_movers(found)], [])] if found.movers else [])


def _answer(found: Comparison) -> Iterator[str]:
    alike = all(note.code != "horizons-differ" for note in found.notes)
    what, like = f"Capital at {percent(found.level)}{over(found.horizon) * alike}", max(abs(found.old), abs(found.new))
    if not any(driver.change for driver in found.drivers):
        yield f"{what} is {amount(found.new, error=found.new_se)} at both dates: nothing that bears on it has changed."
    else:
        yield (
            f"{what} {'rose' if found.change > 0 else 'fell'} by {estimate(abs(found.change), found.change_se, like)}, "
            f"from {amount(found.old, like, found.old_se)} to {amount(found.new, like, found.new_se)}."
        )
        if abs(found.change) < 2 * found.change_se:
            yield "That is within the simulation's error. Lower simulation.precision to settle it."
        largest = max(found.drivers, key=lambda driver: abs(driver.change))
        effect = (
            f"{'adds' if largest.change > 0 else 'takes off'} {amount(abs(largest.change), like, largest.change_se)}"
        )
        yield f'The largest driver is "{DRIVER_NAMES[largest.driver]}", which {effect}.'
    if (count := found.positions) is not None:
        yield f"{count.matched:,} positions match by {count.by}; {count.new:,} are new and {count.ended:,} have ended."


def _drivers(found: Comparison) -> Table:
    steps: list[list[Cell]] = [[DRIVER_NAMES[name], change, error] for name, change, error in found.drivers]
    return Table(
        "From the old capital to the new",
        {"": "text", "Capital": "money", "± s.e.": "money"},
        [["Old", found.old, found.old_se], *steps, ["New", found.new, found.new_se]],
        "Each step is taken after those above it, and all on the same scenarios.",
        footer=1,
        always_shown=1 + len(steps),
    )


def _books(found: Comparison) -> Iterator[Table]:
    books: list[list[Cell]] = [
        [name, *book] for name, book in (("Old", found.old_book), ("New", found.new_book)) if book
    ]
    columns: dict[str, Kind] = {"Positions": "count", "Obligors": "count", "Exposure": "money", "EL": "money"}
    if books:
        yield Table("The loan book", {"": "text", **columns}, books, brief=False)


def _earlier_files(found: Comparison) -> Table:
    """Those of the later date are the inputs of the report itself."""
    columns: dict[str, Kind] = {"File": "text", "SHA-256": "text"}
    return Table("Inputs of the earlier date", columns, list(found.old_project.inputs.items()), brief=False)


def _movers(found: Comparison) -> Table:
    several = len(found.parts) > 1
    columns: dict[str, Kind] = dict.fromkeys(("Obligor", *(["Part"] if several else [])), "text")
    columns |= dict.fromkeys(
        ("Old exposure", "New exposure", "Old capital", "New capital", "Change", "± s.e."), "money"
    )
    lines: list[list[Cell]] = [
        [obligor, *([found.old_project.title(part)] if several else []), *figures]
        for part, obligor, *figures in found.movers
    ]
    caption = "Contributions to capital. Changes within twice their error are left out."
    return Table("The obligors that moved most", columns, lines, caption)


def _waterfall(found: Comparison) -> Iterator[Chart]:
    moving = [driver for driver in found.drivers if driver.change]
    changes = [driver.change for driver in moving]
    levels = list(accumulate(changes, initial=found.old))
    low, high = min(levels), max(levels)
    room = (high - low) or abs(high) or 1.0
    start = max(low - room, min(low, 0))
    like = max(abs(found.old), abs(found.new))
    texts = [f"{'+' if change > 0 else '−'}{amount(abs(change), like, error)}" for _, change, error in moving]
    trace = bar(
        [found.old - start, *changes, found.new - start],
        [MUTED, *(ACCENT if change > 0 else MAIN for change in changes), MUTED],
        base=[start, *levels[:-1], start],
        text=[amount(found.old, like, found.old_se), *texts, amount(found.new, like, found.new_se)],
        textposition="outside",
        cliponaxis=False,
        hoverinfo="text",
    )
    names = ["Old", *(DRIVER_NAMES[driver.driver] for driver in moving), "New"]
    drawn = figure([trace], 70 + 28 * len(names), {"range": [start, high + 0.5 * room]}, rows(names))
    yield Chart("From the old capital to the new", drawn, "The axis does not start at 0." if start else "")
