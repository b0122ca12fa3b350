"""A table with the columns that its lookups add."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, Problem, Remedy, counted, quoted
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.tape.lookups import Lookup
from tailcap.inputs.tape.settings import LookupSettings
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.files import Files
from tailcap.tables.headers import Column, Unit
from tailcap.tables.options import TableSettings, Value
from tailcap.tables.table import Table, read_table
from tailcap.tables.wanted import Wanted

_STAND_INS = {"pd": "rating", "rating": "pd"}
"""A row needs only one of the two."""
_NAMED_KEYS = 5

PLACEHOLDER, PLACEHOLDER_PD = "placeholder", 0.01
"""A default PD that nobody chose, and what it stands for. Being a word, it is told apart from one that somebody did."""


def read_tape(
    settings: TableSettings,
    columns: Sequence[Column],
    *,
    key: str,
    files: Files,
    frame: Any = None,
    lookups: Sequence[LookupSettings] = (),
    taken: Sequence[dict[str, Column]] = (),
    positions: Callable[[Table], Table] | None = None,
) -> "Tape":
    """Read a table and join its `lookups`, each with its `taken_columns`.

    The defaults of the joined columns, and that of the PD, are held back until their other sources have been asked.
    `positions` narrows a table that has many rows for each. Its caller has further sources, so a row needs no match.
    """
    late = {"pd", *(column.name for each in taken for column in each.values())}
    defaults = {name: value for name, value in settings.defaults.items() if name in late}
    for lookup, each in zip(lookups, taken, strict=True):
        defaults |= {each[name].name: value for name, value in lookup.defaults.items() if name in each}
    if made_up := defaults.get("pd") == PLACEHOLDER:
        defaults["pd"] = PLACEHOLDER_PD
    elsewhere = {name for lookup in lookups for name in lookup.take}
    joined = {
        fold(text): column.name for each in taken for name, column in each.items() for text in (name, column.name)
    }
    own = {
        "where": {name: values for name, values in settings.where.items() if fold(name) not in joined},
        "columns": {
            name: "" if name in late and text in elsewhere else text for name, text in settings.columns.items()
        },
        "defaults": {name: value for name, value in settings.defaults.items() if name not in late},
        "values": {name: words for name, words in settings.values.items() if fold(name) not in joined},
        "unconfirmed": (),
    }
    wanted = [replace(column, required=False) if column.name in late else column for column in columns]
    table = read_table(settings.model_copy(update=own), wanted, key=key, files=files, frame=frame)
    table = positions(table) if positions else table
    table.notes += Wanted(columns, settings, key).unconfirmed()
    known = {column.name: Column(column.name, column.kind) for column in columns}
    held_back = [known.get(name, Column(name, "text")) for name in defaults]
    fallback = read_table(TableSettings(defaults=defaults), held_back, key=key, frame={"row": [1]})
    tape = Tape(table, fallback, {*known}, files, made_up)
    for place, (lookup, each) in enumerate(zip(lookups, taken, strict=True), 1):
        name = f"{key}.lookup" + (f"[{place}]" if len(lookups) > 1 else "")
        own_keys = [tape.key(header, name) for header in lookup.on]
        words = {own: settings.values.get(own) or settings.values.get(column.name) for own, column in each.items()}
        own_words = {own: given for own, given in words.items() if given} | lookup.values
        try:
            tape.lookups.append(
                Lookup.read(lookup.model_copy(update={"values": own_words}), each, own_keys, name, files)
            )
        except InputError as error:
            raise InputError(*table.problems, *error.problems) from None
    for name, values in settings.where.items():
        if fold(name) in joined:
            tape.select(name, joined[fold(name)], values)
    if positions is None:
        tape.check_lookups()
    return tape


class Tape(Table):
    """A value comes from the row's own cell, else from the first lookup that has one, else from the defaults."""

    def __init__(self, table: Table, defaults: Table, names: set[str], files: Files, made_up_pd: bool) -> None:
        """`defaults` has one row and only the defaults that `table` lacks. `names` are those of all its `Column`s."""
        vars(self).update(vars(table))
        self._opened = None
        self._own, self._held_back, self._names = table, defaults, names
        self._refused = np.zeros(len(table), np.bool_)
        self.files, self._made_up_pd = files, made_up_pd
        self.lookups: list[Lookup] = []
        self.reopened: Callable[[Any], Tape] | None = None
        """The same rows under other settings, with which a doubt's choices are tried."""

    def __contains__(self, name: str) -> bool:
        return name in self._own or name in self._held_back or bool(self._sources(name))

    @property
    def others(self) -> list[str]:
        joined = (name for lookup in self.lookups for name in lookup.names if name not in self._names)
        return list(dict.fromkeys((*self._own.others, *joined)))

    @property
    def understood(self) -> dict[str, str]:
        pairs = ((name, each) for each in reversed(self.lookups) for name in each.names if name in self._names)
        joined = {name: each.table.understood[each.names[name]] for name, each in pairs}
        return self._own.understood | joined | self._own.understood

    def other_texts(self) -> dict[str, pl.Series]:
        """The columns that no `Column` took."""
        places = {header: place for place, header in reversed(list(enumerate(self.headers)))}
        return {name: self.texts(name if self._sources(name) else places[name]) for name in self.others}

    def key(self, header: str, lookup: str) -> pl.Series:
        if (text := self.texts(header)).null_count() == len(text):
            raise InputError(Problem(f'has no values in "{header}", which {lookup}.on names.', self.source))
        return text

    def unit(self, name: str | int) -> Unit | None:
        if (sources := self._sources(name)) and not self._is_own(name):
            return sources[0].table.unit(sources[0].names[str(name)])
        return self._own.unit(name)

    def texts(self, name: str | int, *, required: bool = False) -> pl.Series:
        if not self._is_layered(name):
            return self._own.texts(name, required=required)
        text = self._given_texts(str(name))
        if str(name) in self._held_back:
            text = text.fill_null(default) if (default := self._held_back.texts(name)[0]) else text
        if required:
            self._require(str(name), text.is_null().to_numpy())
        return text

    def numbers(self, name: str | int, *, required: bool = True, signed: bool | None = None) -> Floats:
        if not self._is_layered(name):
            return self._own.numbers(name, required=required, signed=signed)
        values, empty = self.given(str(name), signed)
        return self.with_default(str(name), values, empty, required=required)

    def given(self, name: str, signed: bool | None = None) -> tuple[Floats, Bools]:
        """The numbers without a default that was held back, and the rows that have none. A faulty cell is not empty."""
        known = len(self.problems)
        own = self._is_own(name)
        values = self._own.numbers(name, required=False, signed=signed) if own else np.full(len(self), np.nan)
        for lookup in self._sources(name):
            values = np.where(np.isnan(values), lookup.numbers(name, signed), values)
        self._collect()
        return values, np.isnan(values) if len(self.problems) == known else self._given_texts(name).is_null().to_numpy()

    def with_default(self, name: str, values: Floats, empty: Bools, *, required: bool = True) -> Floats:
        if name not in self._held_back:
            self._require(name, empty & required)
            return values
        default = self._held_back.numbers(name)[0]
        self._collect()
        if name == "pd" and self._made_up_pd and empty.any():
            message = (
                f"The PD of {counted(empty.sum(), 'position')} is a placeholder of {default:.0%}, so the figures say "
                f"nothing about their risk. Give PDs or ratings, or set {self.setting('defaults')}.pd to a number."
            )
            self.notes.append(warning("placeholder-pd", message))
        elif count := np.count_nonzero(empty & ~self.unmatched(name)):
            message = f"{self.source}: {name} is the default, {default:g}, for {counted(count, 'row')} without one."
            gap = bool(self._sources(name))  # a lookup has the key but not the value
            self.notes.append(warning("lookup-empty", message) if gap else info("default-used", message))
        return np.where(empty, default, values)

    def complain(self, name: str | int, where: Bools, message: str, remedies: Sequence[Remedy] = ()) -> None:
        """A complaint about a joined value names the file and the row that it came from."""
        if (sources := self._sources(name)) and where.any():
            rest = where & self._own.texts(name).is_null().to_numpy() if self._is_own(name) else where
            for lookup in sources:
                its = rest & lookup.texts(str(name)).is_not_null().to_numpy()
                lookup.table.complain(lookup.names[str(name)], lookup.rows_of(its), message)
                where, rest = where & ~its, rest & ~its
            self._collect()
            where = where & ~(self._refused & self.unmatched(str(name)))
        self._own.complain(name, where, message, remedies)

    def unmatched(self, name: str) -> Bools:
        """The rows for which no lookup of this column has a match. None if it has no lookup."""
        sources = self._sources(name)
        return np.all([each.unmatched for each in sources], axis=0) if sources else np.zeros(len(self), np.bool_)

    def has_default(self, name: str) -> bool:
        """Whether a default was held back for this column."""
        return name in self._held_back

    def select(self, written: str, name: str, values: Sequence[Value]) -> None:
        """`where` on a joined column. A row without a match may belong to the selection, so it never goes unnoticed."""
        lookup = self._sources(name)[-1]
        unknown = self.unmatched(name) & self._given_texts(name).is_null().to_numpy()
        if not self.has_default(name):
            self._refuse(lookup, name, unknown)
        chosen = self._keep(written, self.texts(name), values)
        if (lost := unknown & ~chosen).any():
            message = (
                f"{lookup.table.source} has no match for {counted(lost.sum(), 'row')}, which {self.setting('where')} "
                f"therefore leaves out: {quoted(lookup.keys_of(lost).unique(maintain_order=True), _NAMED_KEYS)}."
            )
            self.notes.append(warning("lookup-unmatched", message))
        self.lookups, self._refused = [each.only(chosen) for each in self.lookups], self._refused[chosen]

    def check_lookups(self) -> None:
        for lookup, name, rows in self._lacking():
            if not (self.has_default(name) or self.has_default(_STAND_INS.get(name, name))):
                self._refuse(lookup, name, rows)
        self._collect()

    def lookup_notes(self, exposure: Floats) -> Iterator[Note]:
        for lookup in self.lookups:
            yield from lookup.table.notes
            if both := [name for name in lookup.names if self._is_own(name)]:
                message = f"The book's own {quoted(both)} wins; {lookup.table.source} fills only its empty cells."
                yield warning("lookup-overruled", message)
            elif lookup is not self.lookups[0] and not any(self._gives(lookup, name) for name in lookup.names):
                message = f"{lookup.table.source} gives no value: the lookups before it have all that it has."
                yield warning("lookup-unused", f"{message} If it should replace one of them, remove that one.")
        for lookup, rows in {(each, rows.tobytes()): (each, rows) for each, _, rows in self._lacking()}.values():
            frame = pl.DataFrame({"key": lookup.keys_of(rows), "amount": np.abs(exposure[rows])})
            keys = frame.group_by("key").sum().sort("amount", "key", descending=(True, False))["key"]
            named = ", ".join(map(lookup.with_nearest, keys.head(_NAMED_KEYS)))
            more = f" and {len(keys) - _NAMED_KEYS:,} more" if len(keys) > _NAMED_KEYS else ""
            amount = exposure[rows].sum()
            yield warning(
                "lookup-unmatched",
                f"{lookup.table.source} has no match for {counted(rows.sum(), 'position')} with an exposure of "
                f"{amount:,.2f}, which take the defaults: {named}{more}. If one is spelled differently there, set "
                f"{lookup.table.setting('aliases')}.",
            )

    def _gives(self, lookup: Lookup, name: str) -> bool:
        sources, new = self._sources(name), lookup.texts(name).is_not_null()
        for earlier in sources[: sources.index(lookup)]:
            new &= earlier.texts(name).is_null()
        return new.any() or lookup is sources[0]

    def near_misses(self) -> dict[int, dict[str, str]]:
        """By the place of each lookup: the keys that lack a value for want of a match, each with its nearest."""
        return {self.lookups.index(lookup): lookup.near_misses(rows) for lookup, _, rows in self._lacking()}

    def _lacking(self) -> Iterator[tuple[Lookup, str, Bools]]:
        """Each joined column with its last lookup, and the rows that have neither a match nor a value."""
        last = {name: each for each in self.lookups for name in each.names}
        for name, lookup in last.items():
            if (rows := self.unmatched(name)).any():
                for each in (name, _STAND_INS.get(name)):
                    rows &= self._given_texts(each).is_null().to_numpy() if each else True
                if rows.any():
                    yield lookup, name, rows

    def _refuse(self, lookup: Lookup, name: str, rows: Bools) -> None:
        if (rows := rows & ~self._refused).any():
            self.problems.append(lookup.no_match(rows, self, lookup.names[name]))
            self._refused |= rows

    def _sources(self, name: str | int) -> list[Lookup]:
        return [lookup for lookup in self.lookups if name in lookup.names]

    def _is_own(self, name: str | int) -> bool:
        return name in self._own.understood or (name not in self._names and name in self._own.others)

    def _is_layered(self, name: str | int) -> bool:
        return bool(self._sources(name)) or str(name) in self._held_back

    def _given_texts(self, name: str) -> pl.Series:
        text = self._own.texts(name) if self._is_own(name) else pl.repeat(None, len(self), dtype=pl.String, eager=True)
        for lookup in self._sources(name):
            text = lookup.texts(name) if text.null_count() == len(text) else text.fill_null(lookup.texts(name))
        return text

    def _require(self, name: str, empty: Bools) -> None:
        if not empty.any():
            return
        message = f"has no value. Fill it in, or set {self.setting('defaults')}.{name}."
        for lookup in self._sources(name):
            lookup.table.complain(lookup.names[name], lookup.rows_of(empty), message)
            self._refuse(lookup, name, empty & self.unmatched(name))
        if not self._sources(name):
            self._own.complain(name, empty, message)
        self._collect()

    def _collect(self) -> None:
        """All problems stand in one list."""
        for table in (self._held_back, *(lookup.table for lookup in self.lookups)):
            self.problems.extend(each for each in table.problems if each not in self.problems)
