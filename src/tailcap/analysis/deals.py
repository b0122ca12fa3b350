"""Reading new deals the way a project reads the part that they enter."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import polars as pl

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.context import Context
from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.core.risk_type import RiskType
from tailcap.core.stacking import stack
from tailcap.inputs.book_columns import CURRENCY, OPT_INS
from tailcap.inputs.tape.settings import BookSettings
from tailcap.risks.loans.reading.book import book_of, book_table
from tailcap.tables.headers import MULTIPLES, split_unit
from tailcap.tables.options import TableSettings
from tailcap.tables.table import read_table

File = str | os.PathLike[str]

_OF_THE_VALUES = {"defaults", "decimal", "date_format"}
"""The settings of every table that hold for the deals too. The others describe the layout of the book's own file."""


def deals_for(part: str, deals: Book | File | Sequence[File], context: Context) -> RiskType:
    """A risk type of the new positions alone."""
    paths = [] if isinstance(deals, Book) else [deals] if isinstance(deals, str | os.PathLike) else list(deals)
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("A file of deals is named twice, and its deals would count twice.")
    if part == CREDIT and context.credit is not None:
        book = deals if isinstance(deals, Book) else read_deals(paths, context)
        return replace(
            context.credit, book=book, revaluation=context.revalued(book), timeline=context.timeline_of(book)
        )
    own = getattr(context.project, part)
    if not (paths and isinstance(own, TableSettings)):
        raise InputError(f'Deals for "{part}" must be files like its own.')
    layout = {
        key: value for key, value in TableSettings() if key not in {*_OF_THE_VALUES, "columns", "percent", "fractions"}
    }
    first, *more = (
        context.open(part, own.model_copy(update=layout | {"path": context.files.typed(os.fspath(path))}))
        for path in paths
    )
    return reduce(type(first).joined, more, first)


def single_deal(cells: Mapping[str, str | float], context: Context) -> Book:
    """One loan by its columns, in the unit and currency of the results. It takes the book's scale and default LGD."""
    book, defaults = context.require_book("what-if")[0], (context.project.book or BookSettings()).defaults
    notes = []
    if "pd" not in cells and "rating" not in cells:
        cells = {**cells, **_quality_of(str(cells.get("obligor", "")), book)}
        notes.append(
            info("pd-of-obligor", f"Its PD is that of its obligor in the book, {100 * float(cells['pd']):.4g}%.")
        )
    settings = BookSettings(defaults={name: value for name, value in defaults.items() if name in ("lgd", "sector")})
    table = book_table(settings, context.files, {name: [value] for name, value in cells.items()})
    table.source = "The deal"
    deal = book_of(table, settings, context.scale if "rating" in cells else None, book)
    return replace(deal, currency=book.currency, notes=(*deal.notes, *notes))


def _quality_of(obligor: str, book: Book) -> dict[str, str | float]:
    """Its PD, and its rating if it has one."""
    own: pl.Series | list[int] = (book.labels["obligor"] == obligor).arg_true() if "obligor" in book.labels else []
    found = {name: book.column(name).gather(own).unique() for name in ("pd", *{"rating"} & {*book.labels})}
    if len(found["pd"]) != 1:
        raise InputError("The deal needs a PD or a rating, unless its obligor has one PD in the book.")
    return {name: values[0] for name, values in found.items() if len(values) == values.count() == 1}


def read_deals(paths: Sequence[File], context: Context) -> Book:
    """Read files of deals with the book's settings, lookups and rates, as far as they have the same columns."""
    books, problems = [], list[Problem]()
    for path in paths:
        try:
            books.append(_read(path, context))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return stack(books)


def _read(path: File, context: Context) -> Book:
    location = context.files.typed(os.fspath(path))
    settings, notes = _settings(location, context)
    table = book_table(settings, context.files, named=context.understood)
    companions = {column.name for each in OPT_INS if each.column.name not in table for column in each.companions}
    if idle := companions & set(settings.defaults):  # the book's ccf is no fault of a deal without an undrawn amount
        defaults = {name: value for name, value in settings.defaults.items() if name not in idle}
        settings = settings.model_copy(update={"defaults": defaults})
        table = book_table(settings, context.files, named=context.understood)
    own, theirs = (split_unit(names.get("exposure", ""))[1] for names in (context.understood, table.understood))
    if own != theirs and (own in MULTIPLES or theirs in MULTIPLES):
        headers = [names.get("exposure", "exposure") for names in (table.understood, context.understood)]
        message = f"exposures must be in the book's unit, and say so. The two headers are {quoted(headers)}."
        raise InputError(Problem(message, table.source))
    if "maturity" not in table or table.unit("maturity") is not None:
        settings = settings.model_copy(update={"maturity_unit": None})
    if settings.exchange_rates is not None and "currency" not in table:
        settings = settings.model_copy(update={"exchange_rates": None})
        notes.append(warning("currency-assumed", "There is no currency column, so the amounts are not converted."))
    book = context.require_book("what-if")[0]
    deals = book_of(table, settings, context.scale if "rating" in table else None, book)
    if not deals.exchange_rates and (known := _currencies(book)) and (new := _currencies(deals) - known):
        message = f"The book has no {quoted(sorted(new))}, and nothing is converted. Set book.exchange_rates."
        notes.append(warning("mixed-currencies", message))
    return replace(deals, notes=(*deals.notes, *notes))


def _settings(location: str, context: Context) -> tuple[BookSettings, list[Note]]:
    book, notes = context.project.book or BookSettings(), []
    headers = read_table(location, files=context.files).headers
    shared = {key: value for key, value in book if key in _OF_THE_VALUES or key not in TableSettings.model_fields}
    roles = {fold(header): name for name, header in context.understood.items()}
    there = {fold(header) for header in headers}
    lookups = []
    for lookup in book.lookup:
        on = {key if fold(key) in there else roles.get(fold(key), key): other for key, other in lookup.on.items()}
        if all(fold(key) in there or context.understood.get(key) in headers for key in on):
            lookups.append(lookup.model_copy(update={"on": on}))
            there |= {fold(name) for name in lookup.take}
        elif lacking := [name for name in lookup.take if fold(name) not in there]:
            message = f"There is no column {quoted(lookup.on)}, so {lookup.path} gives no {quoted(lacking)}."
            notes.append(warning("lookup-unmatched", message))
    joined = {name for lookup in lookups for name in lookup.take}
    dropped = {name for lookup in book.lookup for name in lookup.take} - joined - {*context.understood}
    columns = {name: header for name, header in book.columns.items() if not header or header in (*headers, *joined)}
    present = {name for name, header in context.understood.items() if header in headers} | set(headers)
    units = {key: tuple(name for name in getattr(book, key) if name in present) for key in ("percent", "fractions")}
    if units["percent"]:
        notes.append(info("deals-in-percent", f"{quoted(units['percent'])} is in percent, as in the book."))
    defaults = {name: value for name, value in book.defaults.items() if name not in dropped}
    own = {"path": location, "columns": columns, "defaults": defaults, "lookup": tuple(lookups)}
    return BookSettings().model_copy(update=shared | units | own), notes


def _currencies(book: Book) -> set[str]:
    columns = (column for name, column in book.labels.items() if CURRENCY.rank(name) is not None)
    return {code.upper() for column in columns for code in column.unique().drop_nulls()}
