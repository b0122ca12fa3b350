"""Reading a book from a workbook, a database and reports with subtotals, against the libraries that parse the files."""

import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl
import xlsxwriter

import tailcap
from benchmarks.harness import Measurement, in_fresh_process, seconds, write_synthetic_book

_QUERY = "select * from loans"
_GROUP = 50
"""Loans under each subtotal."""


def measurements() -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        workbook = _workbook(pl.read_csv(write_synthetic_book(200_000, folder)), folder)
        readers = (
            lambda: tailcap.read_book(workbook),
            lambda: fastexcel.read_excel(workbook).load_sheet(0).to_polars(),
        )
        ours, theirs = map(seconds, readers)
        yield Measurement("A workbook of 200,000 rows with percent formats", ours, "s")
        yield Measurement("That over fastexcel alone", ours / theirs, at_most=3)
        yield Measurement("The same in CPU time", _cpu_seconds(readers[0]) / _cpu_seconds(readers[1]))

        database = _database(pl.read_csv(write_synthetic_book(200_000, folder)), folder)
        ours = seconds(lambda: tailcap.read_book(database=f"sqlite:///{database}", query=_QUERY))
        yield Measurement("A query of 200,000 rows from SQLite", ours, "s")
        yield Measurement("That over fetching its rows alone", ours / seconds(lambda: _rows(database)))

        books = [write_synthetic_book(size, folder) for size in (1000, 100_000, 1_000_000)]
        plain = seconds(lambda: tailcap.read_book(books[-1]))
        yield Measurement("A million rows of CSV", plain, "s")
        yield Measurement("That over Polars' `read_csv`", plain / seconds(lambda: pl.read_csv(books[-1])), at_most=6)
        for label, kind in (("Total", "subtotals"), ("Portfolio", "unlabelled headings that hold sums")):
            runs = [in_fresh_process(_seconds_to_read, _report(book, label)) for book in books]
            (_, idle), (small, small_peak), (large, large_peak) = runs
            yield Measurement(f"A million rows with {1_000_000 // _GROUP:,} {kind}", large, "s")
            yield Measurement("That over a tenth of both", large / small, at_most=12)
            yield Measurement("Its added memory over a tenth's", (large_peak - idle) / (small_peak - idle), at_most=12)


def _cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def _seconds_to_read(path: Path) -> float:
    return seconds(lambda: tailcap.read_book(path), 2)


def _database(book: pl.DataFrame, folder: Path) -> Path:
    with closing(sqlite3.connect(path := folder / "bank.db")) as database, database:
        database.execute(f"create table loans ({', '.join(book.columns)})")
        database.executemany(f"insert into loans values ({', '.join('?' * book.width)})", book.iter_rows())
    return path


def _rows(path: Path) -> list[object]:
    with closing(sqlite3.connect(path)) as database:
        return database.execute(_QUERY).fetchall()


def _workbook(book: pl.DataFrame, folder: Path) -> Path:
    with xlsxwriter.Workbook(path := folder / "book.xlsx") as workbook:
        sheet, percent = workbook.add_worksheet(), workbook.add_format({"num_format": "0.00%"})
        for place, column in enumerate(book):
            is_share = column.name in ("pd", "lgd")
            sheet.write(0, place, f"{column.name} (%)" if is_share else column.name)
            sheet.write_column(1, place, column.to_list(), percent if is_share else None)
    return path


def _report(path: Path, label: str) -> Path:
    """A "Total" stands below its loans, and any other label above."""
    book = pl.read_csv(path)
    book = book.with_columns(group=np.arange(book.height) // _GROUP)
    sums = book.group_by("group").agg(pl.col("exposure").sum().round(2))
    sums = sums.with_columns(id=pl.format(f"{label} {{}}", "group"))
    parts = pl.concat([book, sums] if label == "Total" else [sums, book], how="diagonal")
    parts.sort("group", maintain_order=True).select(book.columns[:-1]).write_csv(report := path.with_suffix(".txt"))
    return report
