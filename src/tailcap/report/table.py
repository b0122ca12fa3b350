"""A table of figures, as the terminal, the HTML report and the workbook all show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["text", "money", "count", "percent", "share", "ratio", "number"]
"""A percent, a share and a ratio are given as fractions. A share shows one decimal, a ratio two, and a number four
significant digits."""

Cell = str | float | None

MOST_GROUPS = 1000
"""The rows of a table of groups. The files of contributions hold them all."""


@dataclass(frozen=True)
class Table:
    """Cells hold plain text and unrounded numbers. Formatting and escaping are each writer's business.

    All amounts of a table are shown in one unit. A column whose heading begins with "±" holds the standard error of
    the column before it, and decides how many digits that shows.
    """

    title: str
    columns: Mapping[str, Kind]
    """Heading and kind of each column."""
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    brief: bool = True
    """Whether the terminal may show it without `--verbose`."""
    technical: bool = False
    """Whether it is for the validator, whose material comes last."""
    footer: int = 0
    """How many of the last rows are totals, which stay in their place when the others are sorted or cut."""
    always_shown: int = 0
    """How many of the first rows no page may fold away or cut, such as the breaches."""
    exact: bool = False
    """Whether amounts are shown to the cent, to be reconciled with the ledger."""
    alike: Mapping[str, str] = field(default_factory=dict)
    """Columns that show no more digits than another one, since they share its error."""
    noise: Mapping[str, float | None] = field(default_factory=dict)
    """The typical standard error of columns whose errors are not shown. It limits their digits too."""

    @property
    def body(self) -> int:
        """The number of rows above the footer."""
        return len(self.rows) - self.footer
