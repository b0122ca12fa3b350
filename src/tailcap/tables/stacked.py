"""Tables below the first: its continuation under the same header, a copy of it, or something else."""

import bisect
import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tailcap.core.errors import Remedy, describe_rows, quoted
from tailcap.core.names import fold
from tailcap.numerics.arrays import Floats
from tailcap.tables.body import Records, is_figure, without_figures
from tailcap.tables.cells import ROW, Cells, Sample, number_columns
from tailcap.tables.numbers import is_placeholder, looks_like_number
from tailcap.tables.wanted import Wanted

_FIRST_ROWS = 30
_OFFERED = 4
_PAGE = re.compile(r"(?i)\W*\b(?:page|seite|p\.)\W*\d.*")
"""The titles of the pages of one list differ by this."""
_SAME_NAMES = 0.8
"""A further table in which this share of the names has occurred before is likely the same book at another date."""


def split_stacked(cells: Cells, wanted: Wanted) -> dict[int, str]:
    """Leave out repeated headers, and the tables that have another header. Returns each new title, by its header."""
    again = _header_again(cells)
    first = [values for _, values in cells.texts(_opening(cells, again))]
    numeric, records = number_columns(first), Records(first)
    rows = cells.rows
    after_gap = set(rows[cells.breaks].tolist())
    named = [place for _, place in wanted.found(cells.headers).values()]
    plain = dict(cells.texts(without_figures(cells, [place for place in numeric if place in named] or numeric)))
    starts = []
    for row, values in plain.items():
        if row in wanted.settings.keep_rows or row <= rows[0] or not _could_be_header(values):
            continue
        if _continues(values, cells.headers, wanted):
            again.add(row)
        elif row not in again:
            follows_gap = _title_start(row, plain, after_gap) in after_gap
            if wanted.recognised(values) > 1 or (follows_gap and not records.include(values)):
                starts.append(row)

    ends, done = [*sorted(again), int(rows.max(initial=0)) + 1], 0
    for start in starts:
        if start > done:
            done = ends[bisect.bisect(ends, start)] - 1
            _leave_out_table(cells, wanted, _title_start(start, plain, after_gap), start, done, records, numeric)
    lone = {row for row, values in plain.items() if sum(map(bool, values)) == 1 and cells.layout.titles}
    above = {
        row: set(range(_title_start(row, plain, after_gap), row)) - again | (lone & {row - 1}) for row in sorted(again)
    }
    titles = set().union(*above.values())
    cells.leave_out(sorted(titles.intersection(cells.rows.tolist())) if titles else [], "title", "a title")
    cells.leave_out(sorted(again), "header", "the header again")
    known = {_PAGE.sub("", title) for title in ("", *cells.layout.titles)}
    lines = {row: [" ".join(filter(None, plain[line])) for line in sorted(above[row])] for row in above}
    return {row: new[-1] for row in lines if (new := [line for line in lines[row] if _PAGE.sub("", line) not in known])}


def _header_again(cells: Cells) -> set[int]:
    again: set[int] = set()
    for header in cells.header_cells or [cells.headers]:
        named = [(str(i), name) for i, name in enumerate(header) if name and not looks_like_number(name)]
        if len(named) > 1 and all(cells.frame[column].dtype == pl.String for column, _ in named):
            part = cells.frame.filter(pl.col(named[0][0]) == named[0][1])
            again.update(part.filter(pl.col(column) == name for column, name in named)[ROW])
    return again


def _opening(cells: Cells, again: set[int]) -> pl.DataFrame:
    """The first rows, up to the first gap that follows a figure."""
    head = cells.texts(cells.frame.head(_FIRST_ROWS))
    seen = False
    for count, (row, values) in enumerate(head):
        if seen and (row > head[count - 1][0] + 1 or row in again):
            return cells.frame.head(count)
        seen = seen or any(map(is_figure, values))
    return cells.frame.head(_FIRST_ROWS)


def _could_be_header(row: Sequence[str]) -> bool:
    return sum(not is_placeholder(cell) for cell in row) > 1 and not any(map(is_figure, row))


def _continues(row: Sequence[str], headers: Sequence[str], wanted: Wanted) -> bool:
    """The same header in another spelling, or with the section's name in its first cell."""
    same = [
        fold(cell) == fold(header) and ("%" in cell) == ("%" in header)
        for cell, header in zip(row, headers, strict=True)
    ]
    return all(same) or (all(same[1:]) and sum(map(bool, row[1:])) > 1 and not wanted.recognised(row[:1]))


def _title_start(row: int, plain: Mapping[int, Sequence[str]], after_gap: set[int]) -> int:
    """The first of the rows without figures that lead from a gap to this row."""
    first = row
    while first not in after_gap and first - 1 in plain and sum(map(bool, plain[first - 1])) <= 2:
        first -= 1
    return first if first in after_gap else row


def _leave_out_table(
    cells: Cells, wanted: Wanted, top: int, header: int, bottom: int, records: Records, numeric: Sequence[int]
) -> None:
    """Another table is left out in silence only if none of its rows could be a record."""
    part = cells.frame.filter(pl.col(ROW).is_between(top, bottom))
    rows = part[ROW].to_list()
    table = cells.texts(part.filter(pl.col(ROW) >= header))
    names, body = table[0][1], table[1:]
    if not any(is_figure(cell) for _, values in body for cell in values):
        return  # a footer, or a faulty record
    if wanted.recognised(names) > 1 and not wanted.complete(names):  # known to be foreign, as far as it is unbroken
        body = [(row, values) for count, (row, values) in enumerate(body, 1) if row > header + count]
    is_complete = bool(wanted.required) and wanted.complete(names)
    if not is_complete and not _fit([values for _, values in body], records, numeric):
        cells.leave_out(rows, "other-table", "another table")
    elif wanted.required:
        before = cells.frame.filter(pl.col(ROW) < top)[ROW].to_list()[-1:]
        own = cells.region(cells.layout.region.top, before[0] if before else top - 1)
        is_last = cells.layout.header_rows and bottom >= cells.rows[-1]
        choice = wanted.remedy("Leave it out", **({"range": str(own)} if is_last else {"skip_rows": rows}))
        message = f"another table begins in row {header}. To read it too, give it the header of the first."
        cells.ask("table-below", message, rows, [choice])


def _fit(rows: Sample, records: Records, numeric: Sequence[int]) -> bool:
    """Whether any row has figures where the records have, and most of their other cells."""
    figures = [place for place in records.usual if place in numeric]
    return any(
        all(is_figure(row[place]) for place in figures)
        and 2 * sum(bool(row[i]) for i in records.usual) > len(records.usual)
        for row in rows
    )


def leave_out_copies(cells: Cells, wanted: Wanted, places: Mapping[str, int], amounts: Floats) -> list[int]:
    """Of the tables under a repeated header. Returns the rows of those that only have the first's names or sum."""
    rows = cells.rows
    headers = np.array(cells.layout.roles.get("header", []), rows.dtype)
    starts = np.unique(np.r_[0, np.searchsorted(rows, headers), len(rows)])
    if len(starts) < 3 or wanted.region.bottom:
        return []
    numeric = number_columns(cells.typical())
    keys = [str(places[name]) for name in ("id", "obligor", "issuer") if name in places]
    if not (keys := keys or [name for name in cells.places if int(name) not in numeric]):
        return []
    frame = cells.frame.select(keys)
    names, whole = (part.hash_rows().to_numpy() for part in (frame, frame.with_columns(amount=pl.Series(amounts))))
    section = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    sizes, sums = np.bincount(section), np.bincount(section, np.nan_to_num(amounts))

    def share_seen(hashes: np.ndarray) -> Floats:
        _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
        return np.bincount(section, section[first][inverse] < section) / sizes

    # A page of a long list follows the last without a gap, and may well repeat its names, or even its rows.
    apart = np.isin(rows[starts[:-1]] - 1, _apart(cells))
    distinct = len(np.unique(whole[section == 0])) > sizes[0] / 2
    seen = share_seen(whole) == 1
    copy = seen & (sizes > 1) & distinct & (apart | (sizes == sizes[0]))
    same_sum = np.isclose(sums, np.cumsum(sums) - sums, rtol=1e-6) & (sizes + sizes[0] > 3) & (sums != 0) & distinct
    alike = ~copy & (same_sum | (apart & (share_seen(names) >= _SAME_NAMES)))
    kept = np.isin(rows, wanted.settings.keep_rows)
    if copies := rows[copy[section] & ~kept].tolist():
        choices = [wanted.remedy("It is a copy", skip_rows=copies), _all_tables(cells, wanted)]
        cells.warn("table-repeated", f"{describe_rows(copies)} left out: they repeat rows above them.", copies, choices)
        cells.leave_out(copies, "repeat")
    return rows[alike[section] & ~kept].tolist()


def ask_about_further(cells: Cells, wanted: Wanted, titles: Mapping[int, str], alike: Sequence[int] = ()) -> None:
    """A table under a title of its own is not appended unasked. `titles` are by the row of their header."""
    rows, tops = cells.rows, [cells.layout.region.top, *titles]
    parts = zip(tops, np.split(rows, np.searchsorted(rows, tops[1:])), strict=True)
    tables = [(top, cells.region(top, int(own[-1]))) for top, own in parts if len(own)]
    if len(tables) > 1 and not wanted.region.bottom and cells.layout.header_rows:
        names = {tops[0]: "".join(cells.layout.titles[-1:]) or "(no title)", **titles}
        choices = [wanted.remedy(f'Read "{names[top]}"', range=str(region)) for top, region in tables[:_OFFERED]]
        message = f"has {len(tables)} tables under different titles: {quoted((names[top] for top, _ in tables), 8)}."
        further = rows[rows > tables[1][0]].tolist()
        cells.ask("titled-tables", message, further, [*choices, _all_tables(cells, wanted)])
    elif alike:
        message = f"the table in {describe_rows(alike)} has the names or the sum of those above, and was added to them."
        choices = [wanted.remedy("It shows the same positions", skip_rows=list(alike)), _all_tables(cells, wanted)]
        cells.warn("table-alike", message, alike, choices)


def _all_tables(cells: Cells, wanted: Wanted) -> Remedy:
    return wanted.remedy("All tables count", range=str(cells.layout.region))


def _apart(cells: Cells) -> list[int]:
    """The rows that are no records, and that a gap, a title or a total parts from the records above."""
    roles = cells.layout.roles
    parting = {row for role in ("empty", "title", "total") for row in roles.get(role, ())}
    for row in sorted([*roles.get("header", ()), *roles.get("heading", ())]):
        if row - 1 in parting:
            parting.add(row)
    return list(parting)
