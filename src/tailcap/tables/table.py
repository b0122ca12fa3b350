"""The one reader of tables: any file or frame in, typed columns and a list of every problem out."""

import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.core.book import Book
from tailcap.core.doubts import Doubt, doubts_in
from tailcap.core.errors import InputError, Problem, Remedy, counted, in_full, quoted
from tailcap.core.trials import Attempt, tried
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables import structure
from tailcap.tables.beside import warnings_beside
from tailcap.tables.cells import ROW, Cells
from tailcap.tables.dates import has_day, numbered_format, parse_dates
from tailcap.tables.defaults import default_number
from tailcap.tables.files import Files
from tailcap.tables.headers import POWERS, Column, Unit
from tailcap.tables.layout import Layout
from tailcap.tables.matching import find_header, match_columns, matches, translate
from tailcap.tables.number_columns import NumberColumns, look_like_percent
from tailcap.tables.numbers import Written
from tailcap.tables.opening import open_cells, wanted_of
from tailcap.tables.options import File, TableSettings, Value
from tailcap.tables.snapshots import DATE, ask_about_snapshots
from tailcap.tables.wanted import Wanted

NO_ROWS = "has a header, but no rows."

_MOST_YEARS = 1000  # a larger number is meant as a date, such as 20301231
_LONG_OVERDUE = 10  # years
_OFFERED = 5
_EXACT_INTEGERS = 2.0**53


def read_table(
    file: File | os.PathLike[str],
    columns: Sequence[Column] = (),
    *,
    key: str = "",
    files: Files | None = None,
    frame: Any = None,
) -> "Table":
    """Read the file that `file` names, or `frame` with the settings of `file`.

    `key` is the table's name in the project file, for messages that name a setting.
    """
    wanted, files = wanted_of(file, columns, key), files or Files()

    def opened(settings: TableSettings) -> Table:
        return Table(open_cells(other := wanted_of(settings, columns, key), files, frame), other)

    cells = None
    try:
        table = Table(cells := open_cells(wanted, files, frame), wanted, opened=opened)
    except InputError as error:
        rows = 0 if cells is None else cells.frame.height
        found = tried(Attempt(error.problems), wanted.settings, key, rows, lambda other: opened(other).attempt())
        raise InputError(*found.problems) from None
    table.try_choices()
    if frame is None and wanted.settings.path:
        table.notes += warnings_beside(wanted.settings.path, files)
    table.notes += wanted.unconfirmed()
    return table


def read_source(source: Any, columns: Sequence[Column], settings: Mapping[str, Any]) -> "Table":
    """Read what a caller in Python passes: a path or a frame, and the settings of every table."""
    if isinstance(source, str | os.PathLike):
        return read_table(TableSettings.parse({**settings, "path": os.fspath(source)}), columns)
    return read_table(TableSettings.parse(settings), columns, frame=source)


def label_table(book: Book, columns: Sequence[Column]) -> "Table":
    """A book's text columns as a table, for a model that reads further columns. The book's units apply."""
    frame = pl.DataFrame([column.alias(str(place)) for place, column in enumerate(book.labels.values())])
    cells = Cells(book.source, list(book.labels), frame.with_columns(pl.Series(ROW, book.rows)), separator=",")
    names = {*book.labels, *(column.name for column in columns)}
    given = dict(book.notation)
    units = {key: tuple(name for name in given.get(key, ()) if name in names) for key in ("percent", "fractions")}
    unused = {column.name: "" for column in columns if column.name in given.get("unused", ())}
    given = {key: value for key, value in given.items() if key != "unused"} | {"columns": unused}
    return Table(cells, Wanted(columns, TableSettings.parse(given | units), "book"), raw=False)


class Table:
    """The records of a table. A column is asked for by its `Column`'s name, or by its header.

    Faults in cells are collected, so that the user sees all of them at once: call `check` before using the values.
    """

    def __init__(
        self, cells: Cells, wanted: Wanted, raw: bool = True, opened: Callable[[TableSettings], "Table"] | None = None
    ) -> None:
        """`opened` gives the same source under other settings."""
        self._opened, self._reads = opened, list[Callable[[Table], object]]()
        self._cells, self._wanted, self._settings = cells, wanted, wanted.settings
        self._kinds = {column.name: column.kind for column in wanted.columns}
        self.source, self.notes, self.problems = cells.source, cells.notes, cells.problems
        titles = structure.find_rows(cells, wanted) if raw else {}
        self._index = match_columns(cells, wanted)
        in_percent, in_fractions = (
            {self._place(name, setting) for name in getattr(self._settings, setting)}
            for setting in ("percent", "fractions")
        )
        kinds = {place: self._kinds.get(name, "number") for name, place in self._index.items()}
        self._numbers = NumberColumns(cells, wanted, kinds, in_percent, in_fractions)
        if raw:
            structure.find_records(cells, wanted, self._index, self._numbers, titles)
        if not len(self):
            raise InputError(*self.problems or [Problem(NO_ROWS, self.source)])
        for name, words in self._settings.values.items():
            translate(cells, self._place(name, "values"), words)
        for name, values in self._settings.where.items():
            self._refuse_uncalculated(place := self._place(name, "where"))
            self._keep(name, cells.text(place), values)
        held = (self._index.get(each.name) for each in wanted.columns if each.kind == "amount" and each.required)
        self._amount = next(held, None) if {"id", "obligor", "issuer"} & set(self._kinds) else None
        """The place of the positions' amounts, in a table of positions."""
        if self._settings.snapshot not in (None, "all"):
            self._take_snapshot(str(self._settings.snapshot))
        elif (
            self._amount is not None
            and not self._settings.snapshot
            and ("date" not in self._kinds or DATE in wanted.columns)
        ):
            ask_about_snapshots(cells, wanted, self._index, partial(self._numbers.as_written, self._amount))

    def narrowed(self, rows: Ints, **texts: pl.Series) -> "Table":
        """These rows alone, for a file with many rows to each position. `texts` replace or add known columns."""
        cells, index = self._cells, dict(self._index)
        narrow = copy(self)
        headers, frame = list(cells.headers), cells.frame[rows]
        for name, text in texts.items():
            if (place := index.setdefault(name, [*headers, name].index(name))) == len(headers):
                headers.append(name)
            frame = frame.drop(f"{place}n", f"{place}f", strict=False).with_columns(text.alias(str(place)))
        narrow._cells, narrow._index, narrow._opened = replace(cells, headers=headers, frame=frame), index, None
        narrow._numbers = self._numbers.of(narrow._cells)
        return narrow

    def attempt(self) -> Attempt:
        """How far this reading got, for the trial of a choice."""
        if self._amount is None:
            return Attempt(self.problems, self.notes, counted(len(self), "row"))
        total = in_full(np.nansum(self._numbers.as_written(self._amount)))
        return Attempt(self.problems, self.notes, f"{counted(len(self), 'position')}, {total} in all")

    def try_choices(self) -> None:
        """Read the table, and the columns that were read so far, with each choice of each doubt."""

        def again(settings: TableSettings) -> Attempt:
            assert self._opened
            other = self._opened(settings)
            for read in self._reads:
                read(other)
            return other.attempt()

        if self._opened and (self.problems or doubts_in(self.notes)):
            found = tried(self.attempt(), self._settings, self._wanted.key, self.layout.region.bottom or 0, again)
            self.problems[:], self.notes[:] = found.problems, found.notes

    def __len__(self) -> int:
        return self._cells.frame.height

    def __contains__(self, name: str) -> bool:
        """Whether a `Column` was found, or has a default."""
        return name in self._index or name in self._settings.defaults

    @property
    def rows(self) -> Ints:
        """Each record's row number in the file."""
        return self._cells.rows

    @property
    def headers(self) -> list[str]:
        return self._cells.headers

    @property
    def others(self) -> list[str]:
        """The headers that no `Column` took, in the file's order."""
        taken = set(self._index.values())
        return [header for index, header in enumerate(self.headers) if header and index not in taken]

    @property
    def understood(self) -> dict[str, str]:
        """The header of each `Column` that was found."""
        return {name: self.headers[index] for name, index in self._index.items()}

    @property
    def settings(self) -> TableSettings:
        return self._settings

    @property
    def layout(self) -> Layout:
        """Where the table stood, and what its other rows were."""
        return self._cells.layout

    def remedy(self, label: str, **settings: Any) -> Remedy:
        """For `complain`. A list is added to the setting's present one."""
        return self._wanted.remedy(label, **settings)

    def setting(self, name: str) -> str:
        """The full name of one of this table's settings, for a message."""
        return self._wanted.setting(name)

    def unit(self, name: str | int) -> Unit | None:
        """The unit that the settings, the header or the cells state. `numbers` has applied percent and bp."""
        return "plain" if self._only_default(name) else self._numbers.unit(self._place(name))

    def as_written(self, name: str | int) -> Floats:
        """The numbers before any unit is applied, and NaN where a cell is none. It records no problem."""
        return self._numbers.as_written(self._place(name))

    def currencies(self, name: str) -> pl.Series | None:
        """The currency that each amount states by its text, its format or its header. None if none does."""
        stated = self._numbers.currencies(self._index[name]) if name in self._index else None
        return stated if stated is not None and stated.count() else None

    def texts(self, name: str | int, *, required: bool = False) -> pl.Series:
        """Text as it was written, and null for an empty cell."""
        default = self._settings.defaults.get(str(name))
        default = None if default is None else str(default).removesuffix(".0")
        if self._only_default(name):
            return pl.repeat(default, len(self), dtype=pl.String, eager=True)
        text = self._cells.text(place := self._place(name))
        self._refuse_uncalculated(place, needed=name in self._index)
        if self._kinds.get(str(name)) == "text" and (column := self._cells.frame[str(place)]).dtype.is_float():
            rounded = (column.abs() >= _EXACT_INTEGERS).fill_null(False).to_numpy()
            self.complain(name, rounded, "is stored as a float, which has lost its last digits. Export it as text.")
        if default is not None and text.null_count():
            self._cells.note("default-used", f'{name} is "{default}" in {counted(text.null_count(), "empty cell")}.')
            return text.fill_null(default)
        if required:
            self._refuse_empty(name, text.is_null().to_numpy())
        return text

    def numbers(self, name: str | int, *, required: bool = True, signed: bool | None = None) -> Floats:
        """Finite numbers, and NaN for an empty or faulty cell. Amounts and years may be negative only if `signed`."""
        self._reads.append(methodcaller("numbers", name, required=required, signed=signed))
        kind = self._kinds.get(str(name), "number")
        default = default_number(self._wanted, str(name), kind, self.problems)
        if self._only_default(name):
            values = np.full(len(self), np.nan if default is None else default)
        else:
            values, empty = self._numbers.scaled(self._place(name), kind)
            self._refuse_uncalculated(self._place(name))
            if default is not None and not np.isnan(default) and empty.any():
                values = np.where(empty, default, values)
                self._cells.note("default-used", f"{name} is {default:g} in {counted(empty.sum(), 'empty cell')}.")
            elif required and default is None:
                self._refuse_empty(name, empty)
        if not (kind == "number" if signed is None else signed):
            self.complain(name, values < 0, "must not be negative.")
        if kind == "fraction" and (above := np.abs(values) > 1 if signed else values > 1).any():
            self._refuse_above_one(str(name), values, above)
        self.complain(name, np.abs(values) > 1e30, "is too large to be meant.")
        return values

    def dates(
        self, name: str | int, *, required: bool = True, due: datetime.date | None = None
    ) -> NDArray[np.datetime64]:
        """Days, and NaT for an empty or faulty cell. A default in years is left to `or_default_years`.

        Dates that fall `due` after a reporting date are in the century that follows it, and at the end of a month.
        """
        self._reads.append(methodcaller("dates", name, required=required, due=due))
        text = self._date_texts(name, required)
        dates, either_way = parse_dates(text, layout := self._date_format(name, text))
        if layout != self._settings.date_format:
            self._cells.note("numbers-as-dates", f'the numbers of {name} were read as dates, in the format "{layout}".')
        if due and layout and not has_day(layout):
            dates = dates.zip_with(text.str.contains(r"\d{4}-\d\d-\d").fill_null(False), dates.dt.month_end())
        if due and (past := (dates.dt.year() < due.year - _LONG_OVERDUE) & ~text.str.contains(r"\d{4}")).any():
            dates = dates.dt.offset_by("100y").zip_with(past.fill_null(False), dates)
            self._cells.note("century", f'{name} "{text.filter(past)[0]}" was read as {dates.filter(past)[0]}.')
        setting = self.setting("date_format")
        faulty = dates.is_null().to_numpy(writable=True)
        faulty[faulty] = Written.of(text.filter(faulty)).digits.is_not_null().to_numpy()
        self.complain(name, faulty, f"is not a date. Write it as 2030-12-31, or set {setting}.")
        if either_way.any():
            example = text.filter(either_way)[0].split()[0]
            mark, year = "-" if "-" in example else "/", "%Y" if example[-4:].isdigit() else "%y"
            orders = {"Day first": mark.join(("%d", "%m", year)), "Month first": mark.join(("%m", "%d", year))}
            choices = [self.remedy(label, date_format=layout) for label, layout in orders.items()]
            self.complain(name, either_way.to_numpy(), "day or month first?", choices)
        if required:
            self._refuse_empty(name, (dates.is_null() & text.is_not_null()).to_numpy() & ~faulty)
        return dates.to_numpy()

    def holds_dates(self, name: str | int) -> bool:
        """Whether a column that may hold either has dates and not numbers."""
        first = Written.of(self._date_texts(name).drop_nulls().head(50)).digits.drop_nulls()
        layout = self._date_format(name, first)
        plausible = first.filter(~first.str.contains(r"^\d{1,4}$" if layout else r"^\d{4}$|^\d{6}$"))
        return 2 * parse_dates(plausible, layout)[0].count() > len(first)

    def _date_format(self, name: str | int, text: pl.Series) -> str | None:
        is_date = self._kinds.get(str(name)) in ("years", "date")
        return self._settings.date_format or (numbered_format(text) if is_date else None)

    def or_default_years(self, name: str, years: Floats) -> Floats:
        """The years until a column's `dates`, with a default that is a number of years where they have none."""
        default, empty = self._default_years(name), np.isnan(years)
        if default is None or not empty.any():
            return years
        self._cells.note("default-used", f"{name} is {default:g} years in {counted(empty.sum(), 'empty cell')}.")
        return np.where(empty, default, years)

    def _default_years(self, name: str | int) -> float | None:
        default = self._settings.defaults.get(str(name))
        return default if isinstance(default, float | int) and 0 <= default <= _MOST_YEARS else None

    def _date_texts(self, name: str | int, required: bool = False) -> pl.Series:
        if self._default_years(name) is None or self._only_default(name):
            return self.texts(name, required=required)
        self._refuse_uncalculated(self._place(name))
        return self._cells.text(self._place(name))

    def complain(self, name: str | int, where: Bools, message: str, remedies: Sequence[Remedy] = ()) -> None:
        """Record a problem with the cells of a column, if there are any `where`."""
        if not where.any():
            return
        if self._only_default(name):
            self.problems.append(Problem(f"{self.setting('defaults')}.{name} {message}", remedies=remedies))
        else:
            self._cells.complain(self._place(name), where, message, remedies)

    def check(self) -> None:
        """Raise all problems that were recorded."""
        if self.problems:
            self.try_choices()
            raise InputError(*self.problems)

    def _only_default(self, name: str | int) -> bool:
        return name not in self._index and (name in self._kinds or name in self._settings.defaults)

    def _place(self, name: str | int, setting: str = "") -> int:
        if isinstance(name, int):
            return name
        if name in self._index:
            return self._index[name]
        return find_header(self._cells, name, setting and self.setting(setting))

    def _refuse_empty(self, name: str | int, empty: Bools) -> None:
        """A default amount would make a position of what may be a remark."""
        if not empty.any():
            return
        if any(column.name == name and column.kind == "amount" and column.required for column in self._wanted.columns):
            choice = self.remedy("These rows are no positions", skip_rows=self.rows[empty].tolist())
            self.complain(name, empty, "has no value. Fill it in.", [choice])
        else:
            remedy = f", or set {self.setting('defaults')}.{name}" if name in self._kinds else ""
            self.complain(name, empty, f"has no value. Fill it in{remedy}.")

    def _refuse_above_one(self, name: str, values: Floats, above: Bools) -> None:
        lowest = next(column.lowest for column in self._wanted.columns if column.name == name)
        if self.unit(name) in POWERS:
            self.complain(name, above, "must not exceed 1 (100%).")
        elif look_like_percent(values, lowest):
            choice = self.remedy("The column is in percent", percent=[name])
            self.complain(name, above, "must not exceed 1 (100%).", [choice])
        else:
            choice = self.remedy("These rows do not belong", skip_rows=self.rows[above].tolist())
            self.complain(name, above, "must not exceed 1 (100%). Correct the cell.", [choice])

    def _refuse_uncalculated(self, place: int, needed: bool = True) -> None:
        """Formulas without results are an error in a column that is used, and a warning in one that may be."""
        rows = self._cells.formats.uncalculated.get(self.layout.region.left + place)
        if rows and (found := np.isin(self.rows, rows)).any():
            fault = "holds a formula that was never calculated. Open the workbook in Excel and save it."
            if needed:
                self._cells.complain(place, found, fault)
            elif not any(note.code == "uncalculated" for note in self.notes):
                self._cells.warn("uncalculated", f'column "{self.headers[place]}" {fault}', self.rows[found].tolist())

    def _take_snapshot(self, wanted: str) -> None:
        dates = self.dates("date")
        if self.problems:
            raise InputError(*self.problems)
        known = np.unique(dates).astype(str).tolist()
        if (date := known[-1] if wanted == "latest" else wanted) not in known:
            choices = [self.remedy(f"Take {each}", snapshot=each) for each in known[:-_OFFERED:-1]]
            raise InputError(Doubt(f"has no rows of {date}.", self.source, remedies=choices, code="snapshots"))
        self._filter(pl.Series(dates == np.datetime64(date)), f"are of {date}, as {self.setting('snapshot')} asks")

    def _keep(self, name: str, text: pl.Series, values: Sequence[Value]) -> Bools:
        """Go on with the rows whose `text` is one of the values, and say which those were."""
        chosen = matches(text, values, f"{self.setting('where')}.{name}", self.source)
        self._filter(chosen, f"have {name} = {quoted(values)}")
        return chosen.to_numpy()

    def _filter(self, chosen: pl.Series, why: str) -> None:
        self.layout.roles.setdefault("filtered", []).extend(self._cells.frame[ROW].filter(~chosen).to_list())
        self._cells.frame = self._cells.frame.filter(chosen)
        self._cells.note("rows-filtered", f"{len(self):,} of {counted(len(chosen), 'row')} {why}.")
