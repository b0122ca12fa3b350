"""How a sheet was understood, as plain data. Rows and columns are numbered from 1, as in a spreadsheet."""

import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

Role = Literal[
    "record",
    "title",
    "header",
    "units",
    "empty",
    "heading",
    "total",
    "footer",
    "other-table",
    "repeat",
    "skipped",
    "filtered",
    "doubtful",
]

_RANGE = re.compile(r"([A-Z]{1,3})?([1-9]\d{0,8})?:([A-Z]{1,3})?([1-9]\d{0,8})?")


class Region(NamedTuple):
    """A rectangle of cells, with its edges. None is an open end."""

    top: int = 1
    left: int = 1
    bottom: int | None = None
    right: int | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """From "B4:H120", "B4:H", "B:H" or "4:120"."""
        match = _RANGE.fullmatch(re.sub(r"[\s$]", "", text).upper())
        if not match or not (match[3] or match[4]):
            raise ValueError('should be a range of cells such as "B4:H120", or "B4:H" for all rows from the fourth')
        left, top, right, bottom = match.groups()
        region = cls(
            int(top or 1),
            column_number(left or "A"),
            int(bottom) if bottom else None,
            column_number(right) if right else None,
        )
        if (region.bottom or region.top) < region.top or (region.right or region.left) < region.left:
            raise ValueError("should begin with its upper left cell")
        return region

    def __str__(self) -> str:
        return f"{column_letters(self.left)}{self.top}:{column_letters(self.right or 0)}{self.bottom or ''}"


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def column_letters(number: int) -> str:
    return column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


class Reconciliation(NamedTuple):
    """The file's own grand total, and the sum of the records before `where` selects among them."""

    row: int
    stated: float
    read: float
    agrees: bool
    """Up to the rounding of the figures."""


@dataclass
class Layout:
    """Where the table stands, and what each row of it is."""

    region: Region = field(default_factory=Region)
    """From the header to the last record or total."""
    sheet: str | None = None
    header_rows: tuple[int, ...] = ()
    """Empty for Parquet files and data frames."""
    titles: list[str] = field(default_factory=list)
    """The text of each row above the header."""
    roles: dict[Role, list[int]] = field(default_factory=dict)
    """The rows that are no records."""
    reconciliation: Reconciliation | None = None

    def roles_of(self, first: int, last: int) -> list[Role | None]:
        """The role of each of these rows, and None for one that the table does not reach."""
        known: dict[int, Role] = {row: role for role, rows in self.roles.items() for row in rows}
        inside = range(self.region.top, (self.region.bottom or 0) + 1)
        return [known.get(row, "record" if row in inside else None) for row in range(first, last + 1)]
