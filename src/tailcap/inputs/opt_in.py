"""Columns that change the figures only once the user has named them.

A header alone does not say that a column should be applied: an EAD may hold the undrawn part already, and an LGD the
collateral. Such a column stays text, with a warning that gives the line to add.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from tailcap.core.doubts import warn
from tailcap.core.notes import Note
from tailcap.tables.headers import Column
from tailcap.tables.numbers import looks_like_number
from tailcap.tables.options import TableSettings
from tailcap.tables.table import Table

_SAMPLE = 100
_Settings = TypeVar("_Settings", bound=TableSettings)


@dataclass(frozen=True)
class OptIn:
    """A column and the companions that only qualify it. Naming one of them puts all of them to use."""

    column: Column
    effect: str
    """What naming it does. It completes "To ..., set"."""
    companions: tuple[Column, ...] = ()

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.column, *self.companions

    def is_named(self, settings: TableSettings, named: Collection[str] = ()) -> bool:
        """By `columns` or `defaults`, or among `named`: the columns that a setting of their own asks for."""
        names = {column.name for column in self.columns}
        return any(settings.columns.get(name) or name in settings.defaults or name in named for name in names)

    def header_in(self, table: Table) -> str | None:
        """The header that fits best among those that no column took and whose values could serve."""
        ranks = {
            header: rank
            for place, header in enumerate(table.headers)
            if (rank := self.column.rank(header)) is not None
            and header in table.others
            and self._could_serve(table, place)
        }
        return min(ranks, key=ranks.__getitem__, default=None)

    def _could_serve(self, table: Table, place: int) -> bool:
        """A column "Collateral" that says yes or no is no amount, and naming it would only bring an error."""
        first = table.texts(place).drop_nulls().head(_SAMPLE)
        return len(first) > 0 and (self.column.kind in ("text", "date") or any(map(looks_like_number, first)))


def without_unnamed(settings: _Settings, opt_ins: Sequence[OptIn], named: Collection[str] = ()) -> _Settings:
    """The settings to read the table with. They leave every opt-in column unused that the user has not named."""
    unnamed = (column.name for each in opt_ins if not each.is_named(settings, named) for column in each.columns)
    return settings.model_copy(update={"columns": settings.columns | dict.fromkeys(unnamed, "")})


def unused_columns(table: Table, settings: TableSettings, opt_ins: Sequence[OptIn]) -> Iterator[Note]:
    """A warning for each opt-in column that the table has and the user's own `settings` say nothing about."""
    for each in opt_ins:
        name = each.column.name
        if name not in table and name not in settings.columns and (header := each.header_in(table)):
            used = table.remedy(f"To {each.effect}", columns={name: header})
            unused = table.remedy("If it should not count", columns={name: ""})
            yield warn("unused-column", f'column "{header}" changes no figure.', [used], table.source, unused)
