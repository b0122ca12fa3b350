"""The view of the group: the bank's capital by any column and by name, and each entity on its own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple

from tailcap.analysis.entities import Entities
from tailcap.analysis.group import UNLABELLED, Slice
from tailcap.analysis.outcome import Analysis
from tailcap.core.errors import listed
from tailcap.report.answer import named
from tailcap.report.chapter import Share
from tailcap.report.contributions import contribution_table
from tailcap.report.formats import amount, heading, percent
from tailcap.report.table import MOST_GROUPS, Cell, Kind, Table

NO_VALUE = "(none)"
_MOST_PARTS = 6  # as columns of their own
_MOST_NAMED = 3


def shares_of(slices: Iterable[Slice]) -> list[Share]:
    return [Share(NO_VALUE if each.name is None else each.name, each.capital, each.capital_se) for each in slices]


def of_several_parts(analysis: Analysis) -> Analysis | None:
    """The shares of a single part stand in its own chapter."""
    total = analysis.sections.get("aggregation")
    return analysis if analysis.answer and total and len(total.risks) > 1 else None


def tables(analysis: Analysis) -> Iterator[Table]:
    for by, slices in getattr(analysis.sections.get("breakdown"), "by_column", {}).items():
        yield _table(f"The total by {by}", by, slices, analysis, with_total=True)
    if (names := analysis.sections.get("largest_names")) and names.rows:
        yield _table("The largest names in the total", "name", names.rows, analysis, with_total=False)
    elif total := analysis.sections.get("aggregation") if names is None else None:  # saved before it had this view
        for name, part in total.parts.items():
            for by, groups in (*part.groups.items(), *part.largest.items()):
                yield contribution_table(f"The total by {by}: {analysis.title(name)}", "the total", total.total, groups)


def _table(title: str, by: str, slices: Sequence[Slice], analysis: Analysis, with_total: bool) -> Table:
    assert analysis.answer is not None
    slices = sorted(slices, key=lambda each: each.name is None)
    whole, shown = analysis.answer.capital or 0.0, slices[:MOST_GROUPS]
    parts = list(dict.fromkeys(part for each in slices for part in each.parts))
    parts = parts if 1 < len(parts) <= _MOST_PARTS else []
    headings = [f"{analysis.title(part)} " for part in parts]

    def row(name: str, some: Sequence[Slice], error: float | None) -> list[Cell]:
        capital = sum(each.capital for each in some)
        own = [sum(found) if (found := [x.parts[part] for x in some if part in x.parts]) else None for part in parts]
        return [name, capital, error, capital / whole if whole > 0 else None, *own]

    rows = [row(share.name, [each], share.error) for share, each in zip(shares_of(shown), shown, strict=True)]
    footer = [row(f"{len(rest):,} others", rest, None)] if (rest := slices[MOST_GROUPS:]) else []
    footer += [row("Total", slices, analysis.answer.capital_se)] if with_total else []
    columns: dict[str, Kind] = {f"{heading(by)}  ": "text", "Capital": "money", "± s.e.": "money", "Share": "share"}
    return Table(
        title,
        columns | dict.fromkeys(headings, "money"),
        [*rows, *footer],
        f"Contributions of the positions of all parts to the required capital at {percent(analysis.answer.level)}.",
        footer=len(footer),
        alike=dict.fromkeys(headings, "Capital"),
    )


def entity_tables(entities: Entities) -> Iterator[Table]:
    headings = ("On its own", "± s.e.", "In the group", "± s.e. ", "Available", "Surplus")
    has_capital = any(each.available is not None for each in entities.by_name.values())
    size = len(headings) if has_capital else headings.index("Available")
    yield Table(
        "Capital by entity",
        {"Entity": "text", **dict.fromkeys(headings[:size], "money")},
        [[NO_VALUE if name == UNLABELLED else name, *astuple(each)[:size]] for name, each in entities.by_name.items()],
        "The contributions add up to the group's capital. An entity's surplus is over what it needs on its own.",
        alike={"Surplus": "On its own"} if has_capital else {},
    )
    amounts = ("Further loss", "Capital afterwards", "Required", "± s.e.", "Surplus")
    yield Table(
        "Each entity on its own under stress",
        {"Entity": "text", "Scenario": "text", **dict.fromkeys(amounts, "money")},
        [[name, scenario, *x] for name, each in entities.by_name.items() for scenario, x in each.stress.items()],
        alike=dict.fromkeys(("Further loss", "Capital afterwards", "Surplus"), "Required"),
        brief=False,
    )


def entity_answer(entities: Entities) -> Iterator[str]:
    judged = {name: each for name, each in entities.by_name.items() if each.surplus is not None}
    short = [
        f"{named(name)} has {amount(-(each.surplus or 0), each.standalone, each.standalone_se)} too little"
        for name, each in sorted(judged.items(), key=lambda pair: pair[1].surplus or 0)
        if (each.surplus or 0) < 0
    ]
    if short:
        yield f"On its own, {listed(short, most=_MOST_NAMED)}."
    elif len(judged) == len(entities.by_name):
        covers = {name: (x.available or 0) / own for name, x in judged.items() if (own := x.standalone or 0) > 0}
        tightest = min(covers, key=covers.__getitem__) if len(covers) > 1 else None
        least = f" (the least covered is {named(tightest)}: {covers[tightest]:.0%})" if tightest else ""
        yield f"Each entity has enough on its own{least}."
    elif judged:
        names = listed([*map(named, judged)], most=_MOST_NAMED)
        yield f"Enough capital on its own: {names}. That of the other entities is not known."
    by_stress = (
        name for name, x in judged.items() if (x.surplus or 0) >= 0 and any(y.surplus < 0 for y in x.stress.values())
    )
    if names := listed([*map(named, by_stress)], most=_MOST_NAMED):
        yield f"A stress scenario leaves {names} with too little."
