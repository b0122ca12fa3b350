"""The banks on the way from one project to another."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from tailcap.analysis.changes import total_beside
from tailcap.analysis.inputs import Inputs
from tailcap.core.errors import InputError
from tailcap.core.holding import Holding
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.notes import Note, info
from tailcap.inputs.project import Labelled

DRIVERS = ("new", "ended", "exposure", "currency", "pd", "lgd", "other-data", "settings")
_ONLY_SHOWN = {"run": {"levels", "measure", "models", "group_by"}, "aggregation": {"methods"}}

Stage = Callable[[Inputs, Holding | None], Holding]
"""A part with the data of some stage, under the settings of these inputs, given the part at the stage before."""


class Matched(NamedTuple):
    """How many positions of the loan book are at both dates, and how many at one only."""

    by: str
    matched: int
    new: int
    ended: int


class Way(NamedTuple):
    """How one part gets from the old date to the new."""

    stages: Mapping[str, Stage]
    """The old data under "", and then those after each of the `DRIVERS` that changes them."""
    settings: Sequence[str]
    """Those of its tables whose settings differ and bear on its loss."""
    matched: Matched | None = None
    notes: Sequence[Note] = ()


def ways(old: Inputs, new: Inputs) -> dict[str, Way]:
    """Of the parts that both dates have."""
    return {
        name: origin.type.way(old, new) if origin.type.way else _by_its_files(name, old, new)
        for name, origin in new.origins.items()
        if name in old.origins and old.origins[name].type is origin.type
    }


def _by_its_files(name: str, old: Inputs, new: Inputs) -> Way:
    """Files of positions are data. All else that a table says is a setting."""
    table, of_positions = new.origins[name].type.table, new.holdings[name].positions is not None
    (before, old_files), (after, new_files) = (_content(each, table, not of_positions) for each in (old, new))
    follows = new.holdings[name].builds_on_others
    others = {each.type.table for date in (old, new) for each in date.origins.values()} - {table}
    differs = old_files != new_files or (follows and (new.objects or changed_tables(old, new, others)))

    def stage(date: Inputs) -> Stage:
        return lambda settings, _: (new if settings is new and (follows or before != after) else date).holdings[name]

    stages = {"": stage(old)} | ({"other-data": stage(new)} if of_positions and differs else {})
    return Way(stages, [table] if before != after else [])


def changed_tables(old: Inputs, new: Inputs, tables: Iterable[str]) -> list[str]:
    """A file counts by its content, not by its name."""
    return [name for name in tables if _content(old, name)[0] != _content(new, name)[0]]


def path(old: Inputs, new: Inputs, ways: Mapping[str, Way], notes: list[Note]) -> dict[str, Sum]:
    """The old total under "", and then the total after each driver whose inputs changed.

    The settings change last, unless the old ones cannot describe the new book, as when it has a new sector.
    """
    at_one_date = (each.origins[name].type.table for each in (old, new) for name in each.origins if name not in ways)
    of_parts = (table for way in ways.values() for table in way.settings)
    settings = list(dict.fromkeys([*changed_tables(old, new, _ONLY_SHOWN), *of_parts, *at_one_date]))
    drivers = [name for name in DRIVERS if any(name in way.stages for way in ways.values())]
    if not settings:
        return dict(_totals(old, new, ways, drivers))
    notes.append(info("settings-changed", f"The settings differ in {', '.join(f'[{name}]' for name in settings)}."))
    try:
        return dict(_totals(old, new, ways, [*drivers, "settings"]))
    except InputError as error:
        found = dict(_totals(old, new, ways, ["settings", *drivers]))
        message = f"The old settings do not fit the new data ({error}), so the settings change first."
        notes.append(info("settings-first", message))
        return found


def _totals(old: Inputs, new: Inputs, ways: Mapping[str, Way], drivers: Sequence[str]) -> Iterator[tuple[str, Sum]]:
    settings, stages, holdings = old, dict[str, Stage](), dict[str, Holding]()
    first: Inputs | None = None
    for driver in ("", *drivers):
        settings = new if driver == "settings" else settings
        for name, way in ways.items():
            if driver in way.stages or driver == "settings":
                stages[name] = way.stages.get(driver) or stages[name]
                holdings[name] = stages[name](settings, holdings.get(name))
        bank = settings.changed(holdings)
        first = first or bank
        yield driver, total_beside(first, bank)


def _content(inputs: Inputs, table: str, of_files: bool = True) -> tuple[Any, list[str]]:
    """A table's settings with the checksum, or else nothing, in the place of each file's name; and those checksums."""
    checksums = []

    def walked(value: Any) -> Any:
        if isinstance(value, Mapping) and "database" in value:  # its rows stand in the place of a file
            rest = {key: inner for key, inner in value.items() if key not in ("database", "query")}
            return walked(rest | {"path": f"{value['database']}: {value.get('query')}"})
        if isinstance(value, Mapping):
            return {key: walked(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [walked(inner) for inner in value]
        if isinstance(value, str) and value in inputs.files.checksums:
            checksums.append(inputs.files.checksums[value])
            return checksums[-1] if of_files else None
        return value

    own = inputs.project.model_dump(mode="json", exclude_none=True, include={table}).get(table)
    if isinstance(own, dict):
        own = {
            key: value for key, value in own.items() if key not in {*_ONLY_SHOWN.get(table, ()), *Labelled.model_fields}
        }
    return walked(own), checksums
