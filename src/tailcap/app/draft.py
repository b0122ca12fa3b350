"""A project while it is being set up: what the user has decided, and what is guessed from the tape for the rest."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from tailcap.app import bank
from tailcap.app.bank import Inputs, Reading, Tables, merged
from tailcap.app.workspace import Workspace
from tailcap.core.errors import InputError
from tailcap.inputs.book_columns import BOOK_COLUMNS
from tailcap.inputs.project_text import project_toml
from tailcap.inputs.tape.settings import BookSettings
from tailcap.risks.loans.reading.book import book_table
from tailcap.risks.loans.reading.guesses import Guess, Guesses
from tailcap.tables.options import TableSettings
from tailcap.tables.survey import Survey, survey

SHOWN_ROWS = 200

_OF_ONE_FILE = {"sheet", "range", "header_row", "skip_rows", "keep_rows", "as_of", "encoding", "separator"}
"""Keys of `[book]` that do not hold for the next export, even where that has the same headers."""
_OF_ONE_LAYOUT = {*TableSettings.model_fields, *_OF_ONE_FILE, "maturity_unit"} - {"defaults", "where"}


class Notation(NamedTuple):
    """How a tape was read."""

    settings: Tables
    used: set[str]
    """The headers that had a meaning."""


@dataclass(frozen=True, eq=False)
class Draft:
    """It never changes, so that every step can be undone and a result keeps the settings that it was made with."""

    workspace: Workspace
    given: Tables
    guessing: bool
    """Of a bare tape, as `tailcap init` does. A project file is taken at its word, as `tailcap run` takes it."""
    example: bool = False
    layouts: Mapping[tuple[str, ...], Notation] = field(default_factory=dict)
    """How the earlier tapes were read, by their headers. A wrong file in between so costs nothing."""

    @property
    def tape(self) -> str | None:
        return self.get("book.path")

    def get(self, key: str) -> Any:
        return at(self.given, key)

    def changed(self, values: Mapping[str, Any]) -> "Draft":
        """By dotted keys. None removes a setting."""
        draft = replace(self, given=with_values(self.given, values))
        if draft.get("book") == self.get("book"):  # which spares a large tape being read again
            vars(draft).update({name: value for name, value in vars(self).items() if name in ("_guesses", "sheet")})
        return draft

    def with_tape(self, name: str) -> "Draft":
        """The same assumptions for another file. How to read it carries over from a file with much the same headers."""
        book, layouts = self.get("book") or {}, dict(self.layouts)
        if self.sheet and self.sheet.headers:
            own = {key: book[key] for key in book if key in _OF_ONE_LAYOUT - _OF_ONE_FILE}
            used = {*self.sheet.understood.values(), *book.get("columns", {}).values()} & {*self.sheet.headers} - {""}
            layouts.pop(self.sheet.headers, None)  # the latest stands last
            layouts[self.sheet.headers] = Notation(own, used)
        assumed = {key: value for key, value in book.items() if key not in _OF_ONE_LAYOUT} | {"path": name}

        def read_as(layout: Tables, guessing: bool) -> Draft:
            return replace(
                self, given={**self.given, "book": {**layout, **assumed}}, guessing=guessing, layouts=layouts
            )

        for headers, (layout, used) in reversed(layouts.items()):
            for sheet in dict.fromkeys((None, book.get("sheet"))):  # without one, several sheets have no headers yet
                found = read_as({**layout, "sheet": sheet}, False).sheet
                shared = {*headers} & {*(found.headers if found else ())}
                if found is None or 2 * len(shared) <= max(len(headers), len(found.headers)):
                    continue
                if used <= shared:
                    return read_as(layout, self.guessing)
                columns = {name: text for name, text in layout.get("columns", {}).items() if text not in used - shared}
                return read_as({"columns": columns}, True)  # the units may have changed with the headers
        return read_as({}, True)

    @cached_property
    def _guesses(self) -> Guesses | None:
        if not (self.guessing and self.tape):
            return None
        found = Guesses(self.get("book"), self.workspace.files())
        with suppress(InputError):  # `reading` meets the same problems
            found.make()
        return found

    @property
    def guesses(self) -> list[Guess]:
        """Those that the user has yet to settle."""
        return [guess for guess in self._guesses.all if guess.doubt] if self._guesses else []

    @property
    def settings(self) -> Tables:
        """The tables of the project file."""
        return merged({"book": self._guesses.values}, self.given) if self._guesses else self.given

    @property
    def text(self) -> str:
        """The project file."""
        lines = [f"# A guess that nobody has confirmed: book.{guess.key}\n" for guess in self.guesses if guess.applies]
        return "".join(lines) + "\n" * bool(lines) + project_toml(self.settings)

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.settings, self.workspace.files())

    @cached_property
    def reading(self) -> Reading:
        return bank.read(self.inputs)

    @property
    def unit(self) -> str:
        """A hint for a field that takes an amount."""
        totals = self.reading.totals
        return f"The book's exposure is {totals.exposure:,.0f}" if totals else "In the unit of the positions"

    @cached_property
    def near_misses(self) -> dict[int, dict[str, str]]:
        """By the place of each lookup: the book's keys that it lacks, each with the nearest that it has."""
        unmatched = self.reading.problems or any(note.code == "lookup-unmatched" for note in self.reading.notes)
        if not (unmatched and self.get("book.lookup")):
            return {}
        try:
            return book_table(BookSettings.parse(self.settings["book"]), self.workspace.files()).near_misses()
        except InputError:  # which `reading` has met too
            return {}

    def ready(self) -> "Draft":
        if problems := self.reading.problems:
            raise InputError(*problems, "The inputs cannot be used until this is settled.")
        return self

    @cached_property
    def sheet(self) -> Survey | None:
        return self.rows(1)

    def rows(self, first: int) -> Survey | None:
        """The tape as it was understood, with the text of its rows from this one on."""
        if not self.tape:
            return None
        try:
            book = BookSettings.parse(self.settings["book"])
        except InputError as error:
            return Survey([], None, (), {}, (), error.problems)
        return _surveyed(book, self.workspace, first)


def _surveyed(book: BookSettings, workspace: Workspace, first: int) -> Survey:
    """What the lookups and the defaults fill in later is not missed here."""
    known, joined = {each.name for each in BOOK_COLUMNS}, {name for each in book.lookup for name in each.take}
    own = {
        "columns": {name: text for name, text in book.columns.items() if name in known and text not in joined},
        "where": {name: values for name, values in book.where.items() if name not in joined},
        "defaults": {"exposure": 0} if "exposure" in (*book.defaults, *joined) else {},
        "percent": (),
        "fractions": (),
    }
    last = first + SHOWN_ROWS - 1
    return survey(
        book.model_copy(update=own), BOOK_COLUMNS, key="book", files=workspace.files(), first=first, last=last
    )


def at(tables: Any, key: str) -> Any:
    for part in _parts(key):
        tables = tables.get(part) if isinstance(tables, Mapping) else None
    return tables


def with_values(tables: Tables, values: Mapping[str, Any]) -> Tables:
    for key, value in values.items():
        tables = _with_value(tables, _parts(key), value)
    return tables


def _parts(key: str) -> list[str]:
    return key.split(".", 2)  # the last may be a header, with a dot in it


def _with_value(table: Any, parts: list[str], value: Any) -> dict[str, Any]:
    """A table that loses its last key goes too: an empty `[capital]` is not the same as none."""
    table = dict(table) if isinstance(table, Mapping) else {}
    key, *rest = parts
    table[key] = (_with_value(table.get(key), rest, value) or None) if rest else value
    return {name: inner for name, inner in table.items() if inner is not None}
