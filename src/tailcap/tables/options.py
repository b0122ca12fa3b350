"""The settings that every table takes. Each settles one thing that a file can leave open."""

import datetime
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from tailcap.core.settings import Label, OneOrMore, Settings
from tailcap.tables.layout import Region

Value = bool | int | float | str
RowNumber = Annotated[int, Field(ge=1, le=10**9)]
Selection = dict[str, Annotated[tuple[Value, ...], OneOrMore]]


def _tab(separator: object) -> object:
    return "\t" if separator in ("\\t", "tab") else separator


def _cells(text: str) -> str:
    Region.parse(text)
    return text


def without_password(database: str) -> str:
    """A URL's options may hold one too."""
    return re.sub(r"(?is)(://[^:/]*:).*(?=@)|(password=|pwd=).*", r"\1\2***", database).partition("?")[0]


class TableSettings(Settings):
    """A table: CSV (also gzipped), xlsx, xls, ods or Parquet, or a query."""

    path: str | None = None
    """Relative to the project file."""
    database: Annotated[str, PlainSerializer(without_password, when_used="json")] | None = Field(
        default=None, repr=False
    )
    """In the place of `path`: a URL such as "sqlite:///bank.db", or "env:NAME" for a variable that holds one."""
    query: str | None = None
    """The SQL that gives the table from `database`."""
    sheet: str | RowNumber | None = None
    """A name, or a number from 1. Default: the one sheet that holds such a table."""
    range: Annotated[Annotated[str, AfterValidator(_cells)] | None, Label("Cells")] = None
    """The table's cells with its header, such as "B4:H120", or "B4:H" down to the end. Default: found by structure."""
    columns: Annotated[dict[str, str], Label("Headers of the columns")] = Field(default_factory=dict)
    """The header of each column that is not recognised. An empty name leaves a recognised column unused."""
    where: Selection = Field(default_factory=dict)
    """Keep the rows that have this value, or one of these values, in each of these columns."""
    snapshot: Annotated[Literal["latest", "all"] | datetime.date | None, Label("Reporting date to take")] = None
    """The reporting date to take, by the column `date`, where the file holds several. "all" adds them up."""
    values: dict[str, dict[str, str]] = Field(default_factory=dict)
    """For each column, the file's own words with those that Tailcap should read."""
    missing: Annotated[tuple[float | str, ...], OneOrMore, Label("Codes for an empty cell")] = ()
    """Codes that stand for an empty cell, such as -99.99."""
    defaults: Annotated[dict[str, float | str], Label("Values where there are none")] = Field(default_factory=dict)
    """Values for missing columns and empty cells."""
    percent: Annotated[tuple[str, ...], OneOrMore, Label("Columns in percent")] = ()
    """Columns that are given in percent without saying so."""
    fractions: Annotated[tuple[str, ...], OneOrMore, Label("Columns in fractions")] = ()
    """Columns that hold fractions, whatever their header says."""
    decimal: Annotated[Literal[".", ","] | None, Label("Decimal mark", choices=("Point", "Comma"))] = None
    """The decimal mark, where the numbers do not reveal it."""
    date_format: Annotated[str | None, Label("Form of the dates")] = None
    """Such as "%d/%m/%Y" or "%m%Y", or "excel" for day numbers, where the dates do not reveal it."""
    separator: Annotated[
        Literal[",", ";", "\t", "|"] | None,
        BeforeValidator(_tab),
        Label("Separator", choices=("Comma", "Semicolon", "Tab", "Bar")),
    ] = None
    """Between the cells of a text file. Default: found from its rows."""
    encoding: str | None = None
    """Of a text file that is not Unicode. Default: the likeliest code page, with a note."""
    header_row: RowNumber | None = None
    """The header's row, numbered as in a spreadsheet. Default: found by its names."""
    skip_rows: Annotated[tuple[RowNumber, ...], OneOrMore, Label("Rows to leave out")] = ()
    """Rows to leave out, numbered as in a spreadsheet."""
    keep_rows: Annotated[tuple[RowNumber, ...], OneOrMore, Label("Rows that count")] = ()
    """Rows that are records, however much they look like a total or a heading."""
    totals: Annotated[bool, Label("Rows of totals", choices=("Are left out", "Are not looked for"))] = True
    """Look for totals rows, and leave them out."""
    unconfirmed: Annotated[tuple[str, ...], OneOrMore] = ()
    """The columns and settings that were guessed. Each is a warning until it is taken off this list."""

    @property
    def source(self) -> str | None:
        """The path, or the database with its query. The checksum is kept under this name."""
        return f"{without_password(self.database)}: {self.query}" if self.database else self.path

    @property
    def has_source(self) -> bool:
        return bool(self.path or self.database or self.query)


File = str | TableSettings
"""A setting that names a table: its path, or the path with further settings."""
