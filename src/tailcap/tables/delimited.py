"""CSV and its relatives. Polars reads regular files; Python's slower reader takes those that it refuses."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, Problem
from tailcap.core.notes import Note, info
from tailcap.tables.cells import EXCESS, ROW, refuse_if_oversized
from tailcap.tables.encodings import Guess, as_utf8
from tailcap.tables.numbers import looks_like_number
from tailcap.tables.sheet import SAMPLE_ROWS, Sheet
from tailcap.tables.wanted import Wanted

_SEPARATORS = "\t;|,"  # on a tie the first wins: commas also occur inside numbers


def open_delimited(content: bytes, source: str, wanted: Wanted) -> Sheet:
    if content.startswith(b"%PDF"):
        raise InputError(Problem("is a PDF. Export the table as xlsx or CSV.", source))
    content, guesses = as_utf8(content, source, wanted.settings.encoding)
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", content, re.IGNORECASE):
        raise InputError(Problem("is HTML or XML. Open it in Excel and save it as xlsx or CSV.", source))
    if b"\\" in content and re.search(rb'(?<!\\)\\"[^"\t;|,\n]', content):  # as databases escape a quotation mark
        content = re.sub(rb'\\([\\"])', lambda match: b'""' if match[1] == b'"' else match[0], content)
    lines = _count_line_ends(content) + (not content.endswith(b"\n"))
    refuse_if_oversized(lines, 0, source)
    separator: str = wanted.settings.separator or ""
    if declared := re.match(rb'"?sep=([\t;|,])"?[\t;|, ]*\n', content, re.IGNORECASE):
        separator, content, lines = separator or declared[1].decode(), content[declared.end() :], lines - 1
    separator = separator or _detect_separator(content)

    def rows(first: int, last: int) -> list[list[str]]:
        with _as_csv(source):
            return _sample(content, separator, last, first)

    def below(row: int, width: int) -> pl.DataFrame:
        with _as_csv(source):
            frame = _read_regular(content, separator, row - 1, width)
            frame = _read_irregular(content, separator, row - 1, width) if frame is None else frame
        frame = frame.with_row_index(ROW, row + 1)
        if frame.height + row < lines:
            _refuse_swallowed_rows(frame, separator, width, source)
        return frame

    notes = [_code_page(guesses, source, wanted)] if guesses else []
    return Sheet(source, rows, below, notes, separator=separator, padded=_may_be_padded(content, separator))


def _may_be_padded(content: bytes, separator: str) -> bool:
    """An export of codes and figures has no blank and no quotation mark below its header, which is quick to see."""
    start = content.find(b"\n")
    marks = [mark for mark in b' "\t\v\f' if mark != ord(separator)]
    return any(content.find(mark, start) >= 0 for mark in marks) or not content.isascii()


@contextlib.contextmanager
def _as_csv(source: str) -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise InputError(Problem(f"cannot be read as CSV ({error}). Is a quotation mark not closed?", source)) from None


def _code_page(guesses: list[Guess], source: str, wanted: Wanted) -> Note:
    (taken, example), setting = guesses[0], wanted.setting("encoding")
    others = " or ".join(f'"{guess.encoding}" for "{guess.example}"' for guess in guesses[1:3])
    advice = f"If that is wrong, set {setting}{f' to {others}' if others else ''}."
    return info("code-page", f'{source} is not UTF-8, and was read as {taken}, which gives "{example}". {advice}')


def _count_line_ends(content: bytes) -> int:
    """Several times faster than `bytes.count`."""
    codes, step = np.frombuffer(content, np.uint8), 2**18
    return sum(int(np.count_nonzero(codes[first : first + step] == 10)) for first in range(0, len(codes), step))


def _records(content: bytes, separator: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    return csv.reader(text, delimiter=separator, skipinitialspace=True)


def _sample(content: bytes, separator: str, last: int = SAMPLE_ROWS, first: int = 1) -> list[list[str]]:
    return [[cell.strip() for cell in row] for row in itertools.islice(_records(content, separator), first - 1, last)]


def _detect_separator(content: bytes) -> str:
    """The one that cuts the most rows into the same number of cells, and then gives the most numbers."""

    def score(separator: str) -> tuple[int, int]:
        try:
            rows = [row for row in _sample(content, separator) if len(row) > 1]
        except csv.Error:
            return 0, 0
        numbers = sum(looks_like_number(cell) for row in rows for cell in row[:20])
        if numbers == sum(len(row[:20]) for row in rows):
            return 0, 0  # no header was cut: one column of numbers with commas in them
        return max(Counter(map(len, rows)).values()), numbers

    return max(_SEPARATORS, key=score)


def _read_regular(content: bytes, separator: str, header: int, width: int) -> pl.DataFrame | None:
    if b'"' in content:
        start = b"".join(itertools.islice(io.BytesIO(content), header))
        if b'"' in start or f'{separator} "'.encode() in content:
            return None
    try:
        frame = pl.read_csv(content, has_header=False, separator=separator, infer_schema=False, skip_lines=header)
    except pl.exceptions.PolarsError:
        return None
    return (
        frame.slice(1).rename(dict(zip(frame.columns, map(str, range(width)), strict=True)))
        if frame.width == width
        else None
    )


def _read_irregular(content: bytes, separator: str, header: int, width: int) -> pl.DataFrame:
    schema = dict.fromkeys([*map(str, range(width)), EXCESS], pl.String)
    records = itertools.islice(_records(content, separator), header + 1, None)
    padding = [""] * width
    parts = [pl.DataFrame(schema=schema)]
    while batch := list(itertools.islice(records, 100_000)):
        rows = [
            [*(cell or None for cell in (row + padding)[:width]), " ".join(row[width:]).strip() or None]
            for row in batch
        ]
        parts.append(pl.DataFrame(rows, schema, orient="row"))
    return pl.concat(parts)


def _refuse_swallowed_rows(frame: pl.DataFrame, separator: str, width: int, source: str) -> None:
    """An open quotation mark turns the following rows into the text of one cell."""
    row_inside = rf"\n(?:[^\n{separator}]*[{separator}]){{{min(max(width - 1, 1), 50)}}}[^\n]*"
    whole_row = pl.col(pl.String).str.extract(f"({row_inside})").str.contains(rf"(?:^\n|[{separator}]) ?\d")
    if rows := frame.filter(pl.any_horizontal(whole_row))[ROW].to_list():
        message = "a quotation mark is not closed, so one cell holds the rows that follow. Close or remove it."
        raise InputError(Problem(message, source, rows=rows))
