"""One lookup: another table, and the row of it that belongs to each of the book's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from tailcap.core import keys
from tailcap.core.distinct import distinct
from tailcap.core.errors import SHOWN_VALUES, Problem, quoted
from tailcap.inputs.tape.settings import LookupSettings
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import TableSettings
from tailcap.tables.table import Table, read_table

_LISTED_KEYS = 60


def taken_columns(lookup: LookupSettings, book: TableSettings, columns: Sequence[Column]) -> dict[str, Column]:
    """What each entry of `take` is to the book: the column that such a header would be in its own file, else text."""
    by_name = {column.name: column for column in columns}
    by_header = {header: by_name[name] for name, header in book.columns.items() if name in by_name}
    taken: dict[str, Column] = {}
    for name in lookup.take:
        free = [
            each for each in columns if each.name not in (*book.columns, *lookup.take) and each not in taken.values()
        ]
        fitting = (each for each in free if each.rank(name) is not None)
        taken[name] = by_header.get(name) or by_name.get(name) or next(fitting, Column(name, "text"))
    return taken


@dataclass(frozen=True, eq=False)
class Lookup:
    table: Table
    settings: LookupSettings
    names: dict[str, str]
    """The name in `table` of each column that the book takes."""
    own_keys: Sequence[pl.Series]
    place: Ints
    """For each of the book's rows, that of `table`, or `NO_MATCH`."""

    @classmethod
    def read(
        cls, settings: LookupSettings, taken: dict[str, Column], own_keys: Sequence[pl.Series], key: str, files: Files
    ) -> "Lookup":
        """The defaults of the taken columns are left to the caller, since later lookups come before them."""
        columns = {header: Column(header, "text", required=True) for header in settings.on.values()}
        for name, column in taken.items():
            synonyms = column.synonyms if name == column.name else ()
            columns[name] = replace(column, name=name, synonyms=synonyms, required=True)
        defaults = {name: value for name, value in settings.defaults.items() if name not in taken}
        table = read_table(
            settings.model_copy(update={"defaults": defaults}), [*columns.values()], key=key, files=files
        )
        theirs = [table.texts(header) for header in settings.on.values()]
        _refuse_conflicts(table, theirs, next(iter(settings.on.values())), [columns[name] for name in taken])
        aliases = {own: str(other) for own, other in settings.aliases.items()}
        names = {column.name: name for name, column in taken.items()}
        return cls(table, settings, names, own_keys, keys.match(own_keys, theirs, aliases))

    @property
    def unmatched(self) -> Bools:
        return self.place == keys.NO_MATCH

    def only(self, chosen: Bools) -> "Lookup":
        """For these of the book's rows."""
        return replace(self, own_keys=[part.filter(chosen) for part in self.own_keys], place=self.place[chosen])

    def numbers(self, name: str, signed: bool | None) -> Floats:
        return np.append(self.table.numbers(self.names[name], required=False, signed=signed), np.nan)[self.place]

    def texts(self, name: str) -> pl.Series:
        return self.table.texts(self.names[name]).extend_constant(None, 1).gather(self.place)

    def rows_of(self, where: Bools) -> Bools:
        """The rows of `table` that belong to these rows of the book."""
        return np.isin(np.arange(len(self.table)), self.place[where])

    def keys_of(self, where: Bools) -> pl.Series:
        return keys.joined([part.filter(where) for part in self.own_keys], ", ").fill_null("(empty)")

    @cached_property
    def _keys(self) -> pl.Series:
        return keys.joined([self.table.texts(header) for header in self.settings.on.values()], ", ")

    def _nearest(self, key: str) -> str | None:
        return None if key == "(empty)" else keys.nearest(key, self._keys)

    def with_nearest(self, key: str) -> str:
        return f'"{key}"' + (f' (nearest: "{near}")' if (near := self._nearest(key)) else "")

    def near_misses(self, where: Bools) -> dict[str, str]:
        """Aliases that these rows may need, for the keys with the most rows. None for a key of several columns.

        A key that other rows match is not offered: "Nigeria" is then no spelling of "Niger".
        """
        matched = set(self._keys.filter(self.rows_of(~self.unmatched)))
        own, index = distinct(self.keys_of(where))
        most = np.argsort(-np.bincount(index), kind="stable")[: _LISTED_KEYS * (len(self.own_keys) == 1)]
        return {key: near for key in own.gather(most) if (near := self._nearest(key)) and near not in matched}

    def no_match(self, where: Bools, book: Table, lacking: str) -> Problem:
        """The keys with the most rows are shown, each in its first row, and the others are listed."""
        (own, index), rows = distinct(self.keys_of(where)), book.rows[where]
        order = np.argsort(-np.bincount(index), kind="stable")
        shown, rest = order[:SHOWN_VALUES], order[SHOWN_VALUES:]
        first = np.unique(index, return_index=True)[1][shown]
        message = (
            f"has no match in {self.table.source}. Give its spelling there in {self.table.setting('aliases')}, "
            f"or set {self.table.setting('defaults')}.{lacking}."
        )
        if len(rest):
            message += f" Beside the keys below, this concerns {quoted(own.gather(rest), _LISTED_KEYS)}."
        listed = [*rows[first].tolist(), *np.delete(rows, first).tolist()]
        values = [self.with_nearest(key) for key in own.gather(shown)]
        return Problem(message, book.source, ", ".join(self.settings.on), listed, values)


def _refuse_conflicts(table: Table, parts: Sequence[pl.Series], key_name: str, taken: Sequence[Column]) -> None:
    """A key may be there twice only if both rows say the same."""
    key = keys.joined([keys.folded(part) for part in parts])
    if key.drop_nulls().hash().n_unique() == key.count():
        return
    values = {
        column.name: table.texts(column.name)
        if column.kind in ("text", "date") or table.holds_dates(column.name)
        else table.numbers(column.name, required=False, signed=True)
        for column in taken
    }
    frame = pl.DataFrame({"key": key, "values": pl.DataFrame(values).to_struct()})
    torn = frame.select((pl.col("values").n_unique().over("key") > 1) & pl.col("key").is_not_null()).to_series()
    remedy = f"Choose the rows with {table.setting('where')}, or add a column to {table.setting('on')}."
    table.complain(key_name, torn.to_numpy(), f"is there more than once, with different values. {remedy}")
