"""A project while it is being set up: what the user has decided, and what is guessed from the tape for the rest."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from tailcap.app import bank
from tailcap.app.bank import Inputs, Reading, Tables
from tailcap.app.keys import at, entries, tables_in, with_texts, with_values
from tailcap.app.workspace import Workspace
from tailcap.core.errors import InputError, Problem, Remedy, listed
from tailcap.inputs.book_columns import BOOK_COLUMNS
from tailcap.inputs.project_text import project_toml
from tailcap.inputs.tape.settings import BookSettings
from tailcap.risks.loans.reading.book import book_table
from tailcap.risks.loans.reading.guesses import Guess, Guesses
from tailcap.tables.options import TableSettings, without_password
from tailcap.tables.survey import Survey, survey

SHOWN_ROWS = 200

_OF_ONE_SHEET = ("range", "header_row", "skip_rows", "keep_rows")
_OF_ONE_FILE = {*_OF_ONE_SHEET, "sheet", "as_of", "snapshot", "encoding", "separator", "database", "query"}
"""Keys of `[book]` that do not hold for the next export, even where that has the same headers."""
_OF_ONE_LAYOUT = {*TableSettings.model_fields, *_OF_ONE_FILE, "maturity_unit"} - {"defaults", "where", "unconfirmed"}
_UNIT_KEYS = {"pd": "percent", "lgd": "percent", "maturity": "maturity_unit"}
_OTHER_UNIT = 8
"""A median that moves by this factor from one tape to the next is asked about. Months for years would be 12."""


class Notation(NamedTuple):
    """How a tape was read."""

    checksum: str
    headers: tuple[str, ...]
    settings: Tables
    used: set[str]
    """The headers that had a meaning."""
    guessing: bool
    medians: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Draft:
    """It never changes, so that every step can be undone and a result keeps the settings that it was made with."""

    workspace: Workspace
    given: Tables
    guessing: bool
    """Of a bare tape, as `tailcap init` does. A project file is taken at its word, as `tailcap run` takes it."""
    example: bool = False
    tapes: tuple[Notation, ...] = ()
    """How the earlier ones were read, the latest first. A wrong file in between so costs nothing."""
    sheets: Mapping[tuple[str | None, str | None], Tables] = field(default_factory=dict)
    """The rows that were chosen on the other sheets, by the names of file and sheet."""
    expected: Mapping[str, float] = field(default_factory=dict)
    """Medians in the tape whose units were carried over, until the user has answered for those of this one."""

    @property
    def tape(self) -> str | None:
        database = self.get("book.database")
        return without_password(database) if isinstance(database, str) else self.get("book.path")

    def get(self, key: str) -> Any:
        return at(self.given, key)

    def changed(self, values: Mapping[str, Any]) -> "Draft":
        """By dotted keys. None removes a setting."""
        answered = {key.rpartition(".")[2] for key in values}
        expected = {name: median for name, median in self.expected.items() if _UNIT_KEYS[name] not in answered}
        draft = replace(self, given=with_values(self.given, values), expected=expected)
        if draft.get("book") == self.get("book"):  # which spares a large tape being read again
            vars(draft).update({name: value for name, value in vars(self).items() if name in ("_guesses", "sheet")})
        elif draft.get("book.sheet") != self.get("book.sheet") and draft.tape == self.tape and self.sheet_name:
            return draft._with_rows_of_its_sheet(self, values)
        return draft

    @property
    def sheet_name(self) -> str | None:
        return self.sheet.layout.sheet if self.sheet and self.sheet.layout else None

    @property
    def sheet_names(self) -> Sequence[str]:
        return self.sheet.sheets if self.sheet else ()

    def _with_rows_of_its_sheet(self, before: "Draft", values: Mapping[str, Any]) -> "Draft":
        keys = [f"book.{key}" for key in _OF_ONE_SHEET]
        sheets = {**self.sheets, (self.tape, before.sheet_name): {key: before.get(key) for key in keys}}
        bare = replace(self, given=with_values(self.given, dict.fromkeys(keys)), sheets=sheets)
        return replace(bare, given=with_values(bare.given, {**sheets.get((self.tape, bare.sheet_name), {}), **values}))

    def with_tape(self, name: str) -> "Draft":
        """The same assumptions for another file.

        A file that was open before is read as it was then. Otherwise, how to read it carries over from a file with
        much the same headers.
        """
        book, tapes = self.get("book") or {}, self.tapes
        if self.tape and self.sheet and self.sheet.headers:
            own, headers = {key: book[key] for key in book if key in _OF_ONE_LAYOUT}, self.sheet.headers
            used = {*self.sheet.understood.values(), *book.get("columns", {}).values()} & {*headers} - {""}
            medians = {**self.reading.medians, **self.expected}
            tapes = (Notation(self.workspace.checksum(self.tape), headers, own, used, self.guessing, medians), *tapes)
        assumed = {key: value for key, value in book.items() if key not in _OF_ONE_LAYOUT} | {"path": name}

        def read_as(layout: Tables, guessing: bool, expected: Mapping[str, float]) -> Draft:
            given = {**self.given, "book": {**layout, **assumed}}
            return replace(self, given=given, guessing=guessing, tapes=tapes, expected=expected)

        if known := next((each for each in tapes if each.checksum == self.workspace.checksum(name)), None):
            return read_as(known.settings, known.guessing, known.medians)
        for earlier in tapes:
            layout = {key: value for key, value in earlier.settings.items() if key not in _OF_ONE_FILE}
            for sheet in dict.fromkeys((None, earlier.settings.get("sheet"))):  # several sheets have no headers yet
                found = read_as({**layout, "sheet": sheet}, False, {}).sheet
                shared = {*earlier.headers} & {*(found.headers if found else ())}
                if found is None or 2 * len(shared) <= max(len(earlier.headers), len(found.headers)):
                    continue
                if not (gone := earlier.used - shared):
                    return read_as(layout, earlier.guessing, earlier.medians)
                columns = {name: text for name, text in layout.get("columns", {}).items() if text not in gone}
                return read_as({"columns": columns}, True, earlier.medians)  # units may have changed with the headers
        return read_as({}, True, {})

    @property
    def problems(self) -> tuple[Problem, ...]:
        """What stops a run."""
        return (*self.reading.problems, *self._other_units())

    def _other_units(self) -> Iterator[Problem]:
        """A file with the same headers as the last may still be written in other units."""
        now = self.reading.medians
        ratios = {name: now[name] / then for name, then in self.expected.items() if then and now.get(name)}
        moved = [name for name, ratio in ratios.items() if max(ratio, 1 / ratio) > _OTHER_UNIT]
        tables = {name: self._table_of(name) for name in moved if name != "maturity"}
        if shares := [name for name in tables if tables[name] == next(iter(tables.values()))]:
            table = tables[shares[0]]
            percent = entries(at(self.settings, key := f"{table}.percent"))
            other = [name for name in (*percent, *shares) if (name in percent) != (name in shares)]
            remedies = [
                Remedy("They are fractions" if shares[0] in percent else "They are in percent", {key: other}),
                Remedy("That is right", {key: percent}),
            ]
            sizes = [
                f"{name.upper()} is {100 * now[name]:.3g}%, against {100 * self.expected[name]:.3g}%" for name in shares
            ]
            message = f"The median {listed(sizes)} in the file before. Has the unit changed?"
            yield Problem(message, self.get(f"{table}.path"), remedies=remedies)
        if "maturity" in moved:
            message = f"The median maturity is {now['maturity']:.3g} years, against {self.expected['maturity']:.3g}"
            remedies = [
                Remedy(f"It is in {unit}", {"book.maturity_unit": unit}) for unit in ("years", "months", "days")
            ]
            yield Problem(f"{message} in the file before. Has the unit changed?", self.tape, remedies=remedies)

    def _table_of(self, column: str) -> str:
        """The key of the table that gives it."""
        lookups = enumerate(entries(self.get("book.lookup")), 1)
        giving = [f"book.lookup[{place}]" for place, each in lookups if column in entries(each["take"])]
        return giving[0] if giving and column not in (self.sheet.understood if self.sheet else ()) else "book"

    @cached_property
    def _guesses(self) -> Guesses | None:
        if not (self.guessing and self.tape):
            return None
        found = Guesses(_of_the_file(self.given), self.workspace.files())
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
        return {**self.given, "book": self.given["book"] | self._guesses.values} if self._guesses else self.given

    @property
    def text(self) -> str:
        """The project file. It is made to be passed on, and so holds no password."""
        secret = {table["database"] for table in tables_in(self.given) if isinstance(table.get("database"), str)}
        return project_toml(with_texts(self.settings, lambda text: without_password(text) if text in secret else text))

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.settings, self.workspace.files())

    @cached_property
    def reading(self) -> Reading:
        return bank.read(self.inputs)

    @cached_property
    def deals(self) -> bank.Deals:
        return bank.Deals(self.inputs)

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
            return book_table(BookSettings.parse(_of_the_file(self.settings)), self.workspace.files()).near_misses()
        except InputError:  # which `reading` has met too
            return {}

    def ready(self) -> "Draft":
        if problems := self.problems:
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
            book = BookSettings.parse(_of_the_file(self.settings))
        except InputError as error:
            return Survey([], None, (), {}, (), error.problems)
        return _surveyed(book, self.workspace, first)


def _of_the_file(tables: Tables) -> Tables:
    """`[book]` without what every part's table takes."""
    return {key: value for key, value in tables["book"].items() if key in BookSettings.model_fields}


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
