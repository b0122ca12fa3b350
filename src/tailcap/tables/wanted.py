"""What a reader expects of a table, and how well a row of names meets that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from tailcap.core.doubts import as_toml
from tailcap.core.errors import Remedy
from tailcap.core.names import fold
from tailcap.core.notes import Note, warning
from tailcap.tables.headers import Column, split_unit
from tailcap.tables.layout import Region
from tailcap.tables.numbers import looks_like_number
from tailcap.tables.options import TableSettings

NAMED = -1
"""The rank of a header that the settings name, which beats every other."""


@dataclass(frozen=True)
class Wanted:
    """`key` is the table's name in messages about settings."""

    columns: Sequence[Column]
    settings: TableSettings
    key: str
    _known: dict[str, list[tuple[str, int]]] = field(default_factory=dict, init=False)

    def setting(self, name: str) -> str:
        return f"{self.key}.{name}" if self.key else name

    def remedy(self, label: str, **settings: Any) -> Remedy:
        """A list is added to the one that is set already, and a dict's entries are set one by one."""
        values: dict[str, Any] = {}
        for name, value in settings.items():
            if isinstance(value, dict):
                values |= {f"{self.setting(name)}.{entry}": inner for entry, inner in value.items()}
            elif isinstance(value, list):
                values[self.setting(name)] = sorted(
                    {*getattr(self.settings, name), *value}, key=lambda each: (isinstance(each, str), each)
                )
            else:
                values[self.setting(name)] = value
        return Remedy(label, values)

    def unconfirmed(self) -> Iterator[Note]:
        given, listing = self.settings, self.setting("unconfirmed")
        for name in given.unconfirmed:
            values = {f"{table}.{name}": getattr(given, table).get(name) for table in ("columns", "defaults")}
            values[name] = dict(given).get(name) if name != "database" else None
            lines = [f"{self.setting(key)} = {as_toml(value)}" for key, value in values.items() if value is not None]
            guess = " and ".join(lines) or self.setting(name)
            yield warning(
                "unconfirmed", f'Nobody has confirmed the guess {guess}. Check it, and take "{name}" off {listing}.'
            )

    @cached_property
    def region(self) -> Region:
        return Region.parse(self.settings.range) if self.settings.range else Region()

    @cached_property
    def required(self) -> list[Column]:
        return [column for column in self.columns if column.required and column.name not in self.settings.defaults]

    @cached_property
    def _named(self) -> dict[str, str]:
        pairs = [*((header, header) for header in self.settings.where), *self.settings.columns.items()]
        return {fold(header): name for name, header in pairs if fold(header)}

    def found(self, row: Sequence[str]) -> dict[str, tuple[int, int]]:
        """The rank and the place of each column that a row names."""
        found: dict[str, tuple[int, int]] = {}
        for place, cell in enumerate(row):
            for name, rank in self._ranks(cell):
                found[name] = min(found.get(name, (rank, place)), (rank, place))
        return found

    def recognised(self, row: Sequence[str]) -> int:
        """How many different cells of a row name a column."""
        return sum(bool(self._ranks(cell)) for cell in set(row))

    def complete(self, row: Sequence[str]) -> bool:
        """Whether a row names every required column."""
        found = self.found(row)
        return all(
            column.name in found and (found[column.name][0] == NAMED or column.name not in self.settings.columns)
            for column in self.required
        )

    def may_be_complete(self, row: Sequence[str]) -> bool:
        """Whether each required column that a row of known names lacks may stand in it under an unknown one."""
        found, unknown = self.found(row), [cell for cell in row if cell and not self._ranks(cell)]
        lacking = [column for column in self.required if column.name not in found]
        return bool(found) and all(
            column.name not in self.settings.columns and any(map(column.resembles, unknown)) for column in lacking
        )

    def _ranks(self, cell: str) -> list[tuple[str, int]]:
        if cell not in self._known:
            ranks = []
            if cell and not looks_like_number(cell):
                ranks = [(column.name, rank) for column in self.columns if (rank := column.rank(cell)) is not None]
                if name := self._named.get(fold(cell)) or self._named.get(fold(split_unit(cell)[0])):
                    ranks.append((name, NAMED))
            elif cell in self.settings.columns.values() and fold(cell):
                ranks = [(self._named[fold(cell)], NAMED)]  # a year
            self._known[cell] = ranks
        return self._known[cell]
