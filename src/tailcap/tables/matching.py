"""Matching what the settings name to what a table holds: columns to headers, and values to cells."""

from collections.abc import Mapping, Sequence

import polars as pl

from tailcap.core.doubts import Doubt
from tailcap.core.errors import InputError, Problem, quoted, suggestion
from tailcap.core.keys import NO_MATCH, match
from tailcap.core.names import fold
from tailcap.tables.cells import Cells, number_columns
from tailcap.tables.headers import Column, split_unit
from tailcap.tables.options import Value
from tailcap.tables.wanted import Wanted


def find_header(cells: Cells, name: str, setting: str = "") -> int:
    """The place of a header: written exactly so, or in another case, or with a unit."""
    for same in (str, fold, lambda header: fold(split_unit(header)[0])):
        found = _distinct(cells, [i for i, header in enumerate(cells.headers) if header and same(header) == same(name)])
        if len(found) > 1:
            raise InputError(Problem(f'has {len(found)} different columns called "{name}". Rename one.', cells.source))
        if found:
            return found[0]
    for depth in range(4):
        found = [place for place, names in cells.aliases.items() if fold(names[depth]) == fold(name)]
        if len(found) == 1:
            return found[0]
        if found:
            message = f'has several columns under "{name}". Name one of {quoted(cells.headers[i] for i in found)}.'
            raise InputError(Problem(message, cells.source))
    named = f", which {setting} names" if setting else ""
    message = f'has no column "{name}"{named}. {suggestion(name, filter(None, cells.headers))}'
    raise InputError(*cells.problems, Problem(message, cells.source), *_garbled(cells))


def _garbled(cells: Cells) -> list[Problem]:
    """A header may go unrecognised because its code page was guessed wrong."""
    is_plain = "".join(cells.headers).isascii()
    return [Problem(note.message) for note in cells.notes if note.code == "code-page" and not is_plain]


def _distinct(cells: Cells, places: list[int]) -> list[int]:
    """Columns with the same content are no choice."""
    frame = cells.frame
    return [i for i in places if i == places[0] or not frame[str(i)].equals(frame[str(places[0])])]


def match_columns(cells: Cells, wanted: Wanted) -> dict[str, int]:
    """The place of each wanted column that the table has."""
    settings, names = wanted.settings, [column.name for column in wanted.columns]
    problems = [
        Problem(f'unknown key "{wanted.setting(table)}.{name}". {suggestion(name, names) if names else ""}')
        for table in ("columns", "defaults")
        for name in getattr(settings, table)
        if name not in names
    ]
    if problems:
        raise InputError(*problems)
    index = {
        name: find_header(cells, header, f"{wanted.setting('columns')}.{name}")
        for name, header in settings.columns.items()
        if header
    }
    for column in wanted.columns:
        if column.name not in settings.columns:
            best, passed_over = _candidates(cells, wanted, column, set(index.values()))
            headers = [cells.headers[place] for place in best]
            if len(best) > 1:
                message = f"{column.name} could be any of {quoted(headers)}."
                alike = Problem(f"{message} Rename one.", cells.source)
                problems.append(alike if len(set(headers)) == 1 else _which(cells, wanted, column, message, headers))
                continue
            if best:
                index[column.name] = best[0]
                if passed_over or column.rank(headers[0]) != 0:
                    others = f", not {quoted(passed_over)}" if passed_over else ""
                    cells.note("column-found", f'{column.name} is column "{headers[0]}"{others}.')
        if column.required and column.name not in index and column.name not in settings.defaults:
            message = f"has no {column.name} column among {quoted(filter(None, cells.headers))}."
            message += f' Set {wanted.setting("columns")}.{column.name} = "...".'
            similar = [header for header in cells.headers if column.resembles(header) and not wanted.found([header])]
            problems += [_which(cells, wanted, column, message, similar), *_garbled(cells)]
    if problems:
        raise InputError(*cells.problems, *problems)
    return index


def _which(cells: Cells, wanted: Wanted, column: Column, message: str, headers: Sequence[str]) -> Doubt:
    """Only a column with figures can hold numbers."""
    if column.kind not in ("text", "date", "years"):
        rows = cells.typical()
        numeric = {cells.headers[i] for i in number_columns(rows) if any(row[i].strip("0.,") for row in rows)}
        headers = [header for header in headers if header in numeric] or headers
    choices = [wanted.remedy(f'"{header}" is the {column.name}', columns={column.name: header}) for header in headers]
    return Doubt(message, cells.source, remedies=choices, code=f"column of {column.name}")


def _candidates(cells: Cells, wanted: Wanted, column: Column, taken: set[int]) -> tuple[list[int], list[str]]:
    """The places that fit best, and the headers of those that fit less well. A column without values is absent."""
    ranks = {
        place: rank
        for place, header in enumerate(cells.headers)
        if place not in taken and (rank := column.rank(header)) is not None
    }
    if not ranks:  # a name in the upper row of the header stands for each column beneath that has no role of its own
        ranks = {
            place: depth
            for place, names in cells.aliases.items()
            if place not in taken and not wanted.found([cells.headers[place]])
            for depth, name in reversed(list(enumerate(names)))
            if column.rank(name) is not None
        }
    filled = {place: rank for place, rank in ranks.items() if cells.frame[str(place)].count()}
    if ranks and not filled and not column.required and cells.frame.height:
        cells.note("empty-column", f"column {quoted(cells.headers[place] for place in ranks)} has no values.")
    ranks = filled or (ranks if column.required or not cells.frame.height else {})
    best = [place for place, rank in ranks.items() if rank == min(ranks.values())]
    return _distinct(cells, best), [cells.headers[place] for place in ranks if place not in best]


def equal_to(text: pl.Series, value: Value) -> pl.Series:
    """The cells that equal a setting's value: text in any case, and numbers by their value."""
    if isinstance(value, bool):
        words = ["true", "wahr", "yes", "ja", "1"] if value else ["false", "falsch", "no", "nein", "0"]
        return text.str.to_lowercase().is_in(words).fill_null(False)
    if isinstance(value, str):
        return text.str.to_lowercase().fill_null("") == value.strip().lower()
    return text.str.replace(r"^(-?\d+),(\d+)$", "$1.$2").cast(pl.Float64, strict=False).eq_missing(value)


def translate(cells: Cells, place: int, words: Mapping[str, str]) -> None:
    """The file's words match as names do."""
    text = cells.text(place)
    found = match([text], [pl.Series(list(words), dtype=pl.String)], {})
    meant = pl.Series([*(word or None for word in words.values()), None], dtype=pl.String)
    cells.replace(place, pl.Series(found != NO_MATCH), meant.gather(found))


def matches(text: pl.Series, values: Sequence[Value], setting: str, source: str) -> pl.Series:
    """The cells that equal one of the values. Each must occur."""
    chosen = pl.repeat(False, len(text), eager=True)
    for value in values:
        if not (found := equal_to(text, value)).any():
            known = text.drop_nulls().unique(maintain_order=True).head(2000)
            raise InputError(
                Problem(f'no row has "{value}", as {setting} asks. {suggestion(str(value), known)}', source)
            )
        chosen |= found
    if not values:
        raise InputError(f"{setting} lists no value.")
    return chosen
