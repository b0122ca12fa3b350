"""One level of the drill-down, which the grid reads page by page."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from tailcap.aggregation.positions import PART
from tailcap.analysis.drill import Branch
from tailcap.report.formats import aligned, digit_spaces, formatted, heading
from tailcap.report.table import Kind, Table

_PLACE = "#"
_FIGURES: dict[str, tuple[str, Kind]] = {
    "capital": ("Capital", "money"),  # first, as a phone shows little else
    "capital_se": ("± s.e.", "money"),
    "share": ("Share", "percent"),
    "positions": ("Positions", "count"),
    "pd": ("PD", "percent"),
    "lgd": ("LGD", "percent"),
    "exposure": ("Exposure", "money"),
    "expected_loss": ("Expected loss", "money"),
    "raroc": ("RAROC", "percent"),
}
_LONGEST_PAGE = 1000
_KEPT = 3  # views that follow one


class Column(NamedTuple):
    name: str
    heading: str
    kind: Kind


class Page(NamedTuple):
    rows: list[dict[str, str]]
    """The cells as text by their column's place, under "row" an id that `key_of` reads, and whether it "opens"."""
    count: int  # type: ignore[assignment]


@dataclass(eq=False)
class View:
    """A branch's sums `by` a column, or else its positions."""

    branch: Branch
    groups: tuple[str, ...]
    """The columns through which a click leads, before the obligor."""
    name: str = "Bank"
    by: str | None = None
    above: "View | None" = None
    own: Mapping[str, Any] | None = None
    """The row above that was opened."""

    def __post_init__(self) -> None:
        self._arranged: tuple[Any, pl.Series] | None = None
        self._next: dict[tuple[str, Any], View | None] = {}

    @classmethod
    def of(cls, top: Branch | None, groups: tuple[str, ...]) -> "View | None":
        return None if top is None else cls(top, groups, by=_following(top, (PART, *groups), set()))

    @property
    def trail(self) -> list["View"]:
        return [*(self.above.trail if self.above else ()), self]

    @cached_property
    def frame(self) -> pl.DataFrame:
        frame = self.branch.rows(self.by).with_row_index(_PLACE)
        titles = {name: each.title for name, each in self.branch.ledger.positions.listings.items()}
        frame = frame.with_columns(key=pl.nth(1))
        return frame.with_columns(pl.col(PART).replace(titles)) if PART in frame else frame

    @cached_property
    def columns(self) -> list[Column]:
        frame, positions = self.frame, self.by is None
        names = [name for name in ("id", PART, "obligor", "sector", "rating") if name in frame] if positions else []
        names = [name for name in names if name not in (PART, "obligor") or name in self.branch.columns]
        chosen = {view.by for view in self.trail}
        texts = [name for name in names if name == "id" or (name not in chosen and frame[name].count())]
        texts = texts or [frame.columns[1]]
        figures = (name for name in _FIGURES if name in frame and name not in texts and frame[name].count())
        return [
            *(Column(name, heading(name), "text") for name in texts),
            *(Column(name, *_FIGURES[name]) for name in figures),
        ]

    @cached_property
    def longest(self) -> dict[int, int]:
        """The most characters in each column of text, by its place."""
        texts = {str(place): name for place, (name, _, kind) in enumerate(self.columns) if kind == "text"}
        most = self.frame.select(
            **{key: pl.col(name).cast(pl.String).str.len_chars().max() for key, name in texts.items()}
        )
        return {int(key): most[key].item() or 0 for key in texts}

    @property
    def opens(self) -> bool:
        return self.by is not None

    def _opens(self, row: int) -> bool:
        return self.by != PART or self.branch.ledger.positions.listings[self.frame[row, "key"]].has_positions

    def opened(self, key: str | None) -> "View | None":
        """The row with this key. None where there is none, and for a part that has no positions."""
        return self._kept(("opened", key), lambda: self._opened(key))

    def _opened(self, key: str | None) -> "View | None":
        rows = self.frame["key"].cast(pl.String).eq_missing(key).arg_true()
        if self.by is None or not len(rows) or not self._opens(row := rows[0]):
            return None
        branch, shown = self.branch.where(self.by, key), self.frame[row, 1]
        by = _following(branch, (*self.groups, PART), {view.by for view in self.trail})
        name = "(none)" if shown is None else str(shown)
        name = name if self.by == PART else f"{self.by}: {name}"
        return View(branch, self.groups, name, by, self, self.frame.row(row, named=True))

    def grouped(self, by: str | None) -> "View":
        if by == self.by or (by is not None and by not in self.branch.columns):
            return self
        return self._kept(("grouped", by), lambda: replace(self, by=by)) or self

    def _kept(self, step: tuple[str, Any], make: Callable[[], "View | None"]) -> "View | None":
        """The last few, since each page of the grid is asked for by the whole way to it."""
        if step not in self._next:
            self._next = dict(list(self._next.items())[1 - _KEPT :]) | {step: make()}
        return self._next[step]

    def title(self, currency: str | None) -> str:
        subject = "Parts" if self.by == PART else f"By {self.by}" if self.by else "Positions"
        return formatted(self._table(subject, []), currency)[0]

    def page(self, start: int, end: int, order: tuple[int, bool] | None = None, search: str = "") -> Page:
        """`order` is a column's place, and whether the largest comes first."""
        places = self._in_order(order, search)
        rows = self.frame[places.slice(start, min(end - start, _LONGEST_PAGE))]
        table = self._table("", rows.select(each.name for each in self.columns).rows())
        cells = aligned(table, formatted(table)[1], digit_spaces)
        texts = (
            {str(number): text for number, text in enumerate(row)}
            | {
                "0": row[0] or "(none)",
                "row": self._id(place),
                "opens": "yes" if self.opens and self._opens(place) else "",
            }
            for place, row in zip(rows[_PLACE], cells, strict=False)
        )
        return Page(list(texts), len(places))

    def _id(self, row: int) -> str:
        """A row that opens is known by its key, which outlasts another run. In hex it passes through any markup."""
        return json.dumps(self.frame[row, "key"], default=str).encode().hex() if self.opens else str(row)

    @cached_property
    def _largest(self) -> list[Any]:
        return [self.frame[name].abs().max() if kind == "money" else None for name, _, kind in self.columns]

    def _table(self, title: str, rows: list[tuple[Any, ...]]) -> Table:
        """The largest amounts stand in its last row, so that every page has the same unit."""
        kinds = {f"{each.heading} {place}": each.kind for place, each in enumerate(self.columns)}
        return Table(title, kinds, [*rows, self._largest])

    def _in_order(self, order: tuple[int, bool] | None, search: str) -> pl.Series:
        """The places of the rows that the search finds. Only those of a page are then fetched."""
        key, last = (order, search), self._arranged
        if last is None or last[0] != key:
            frame = self.frame.lazy()
            if search:
                texts = (pl.col(name).cast(pl.String) for name, _, kind in self.columns if kind == "text")
                found = (text.str.to_lowercase().str.contains(search.lower(), literal=True) for text in texts)
                frame = frame.filter(pl.any_horizontal(found))
            if order is not None:
                by = self.columns[order[0]].name
                frame = frame.sort(by, descending=order[1], nulls_last=True, maintain_order=True)
            last = self._arranged = key, frame.select(_PLACE).collect().to_series()
        return last[1]


def key_of(row_id: str) -> str | None:
    key = json.loads(bytes.fromhex(row_id))
    return None if key is None else str(key)


def _following(branch: Branch, columns: tuple[str, ...], used: set[str | None]) -> str | None:
    """The next column through which a click leads. After the obligor come the positions."""
    waiting = (name for name in (*columns, "obligor") if name in branch.columns and name not in used)
    return None if "obligor" in used else next(waiting, None)
