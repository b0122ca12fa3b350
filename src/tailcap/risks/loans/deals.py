"""Reading new loans the way a project reads its book."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.deals import OF_THE_VALUES, Deals, deal_files
from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.holding import Holding
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.book_columns import CURRENCY, OPT_INS
from tailcap.inputs.tape.settings import BookSettings
from tailcap.risks.loans.reading.book import book_of, book_table
from tailcap.risks.loans.risk import CreditRisk
from tailcap.tables.headers import MULTIPLES, split_unit
from tailcap.tables.opening import open_cells, wanted_of
from tailcap.tables.options import TableSettings

AS_ITS_OBLIGOR = "(as its obligor)"
"""Stands for a deal's sector until it is known whether the book has its obligor."""
_OF_THE_WHOLE_BOOK = {"negative-exposure", "guarantees", "guarantor-sector", "groups-as-obligors"}
"""Notes that the deals alone cannot decide."""


def read_deals(deals: Deals, loans: CreditRisk, inputs: Inputs) -> list[Book]:
    """With the book's settings, lookups and rates, as far as they have the same columns.

    The cells of one row are in fractions and years, and in the unit and the currency of the results.
    """
    assert not isinstance(deals, Holding)
    if isinstance(deals, Book):
        return [deals]
    books, problems = [], list[Problem]()
    for source in [deals] if isinstance(deals, Mapping) else deal_files(deals, inputs.files):
        try:
            books.append(_read(source, loans, inputs))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return books


def _quality_of(obligor: str, book: Book) -> dict[str, str | float]:
    """Its PD, and its rating if it has one."""
    own: pl.Series | list[int] = (book.labels["obligor"] == obligor).arg_true() if "obligor" in book.labels else []
    found = {name: book.column(name).gather(own).unique() for name in ("pd", *{"rating"} & {*book.labels})}
    if len(found["pd"]) != 1:
        raise InputError("The deal needs a PD or a rating, unless its obligor has one PD in the book.")
    return {name: values[0] for name, values in found.items() if len(values) == values.count() == 1}


def _read(source: str | Mapping[str, str | float], loans: CreditRisk, inputs: Inputs) -> Book:
    book, given = loans.book, inputs.origins[CREDIT].settings
    if isinstance(source, str):
        headers = open_cells(wanted_of(source, (), ""), inputs.files, None).headers
        frame, (settings, notes) = None, _settings(given, loans.headers, headers)
        settings = settings.model_copy(update={"path": source})
    else:
        frame, settings, notes = _typed(source, given, loans)
    table = book_table(settings, inputs.files, frame, named=loans.headers)
    companions = {column.name for each in OPT_INS if each.column.name not in table for column in each.companions}
    if idle := companions & set(settings.defaults):  # the book's ccf is no fault of a deal without an undrawn amount
        defaults = {name: value for name, value in settings.defaults.items() if name not in idle}
        settings = settings.model_copy(update={"defaults": defaults})
        table = book_table(settings, inputs.files, frame, named=loans.headers)
    table.source = table.source if frame is None else "The deal"
    own, theirs = (split_unit(names.get("exposure", ""))[1] for names in (loans.headers, table.understood))
    if frame is None and own != theirs and (own in MULTIPLES or theirs in MULTIPLES):
        headers = [names.get("exposure", "exposure") for names in (table.understood, loans.headers)]
        message = f"exposures must be in the book's unit, and say so. The two headers are {quoted(headers)}."
        raise InputError(Problem(message, table.source))
    if "maturity" not in table or table.unit("maturity") is not None:
        settings = settings.model_copy(update={"maturity_unit": None})
    if settings.exchange_rates is not None and "currency" not in table and table.currencies("exposure") is None:
        settings = settings.model_copy(update={"exchange_rates": None})
        notes.append(warning("currency-assumed", "There is no currency column, so the amounts are not converted."))
    deals = book_of(table, settings, book.scale if "rating" in table else None, book)
    if not deals.exchange_rates and (known := _currencies(book)) and (new := _currencies(deals) - known):
        message = f"The book has no {quoted(sorted(new))}, and nothing is converted. Set book.exchange_rates."
        notes.append(warning("mixed-currencies", message))
    return replace(
        deals,
        notes=tuple(
            note
            for note in (*deals.notes, *notes)
            if note.code not in _OF_THE_WHOLE_BOOK and AS_ITS_OBLIGOR not in note
        ),
    )


def _typed(
    cells: Mapping[str, str | float], book: BookSettings, loans: CreditRisk
) -> tuple[dict[str, list[str | float]], BookSettings, list[Note]]:
    """The one row, and its settings. Without a PD from anywhere else it has that of its obligor."""
    settings, notes = _settings(book, loans.headers, list(cells))
    sources = {*cells, *settings.defaults, *(fold(name) for lookup in settings.lookup for name in lookup.take)}
    if not sources & {"pd", "rating", *(fold(loans.headers.get(name, name)) for name in ("pd", "rating"))}:
        cells = {**cells, **_quality_of(str(cells.get("obligor", "")), loans.book)}
        notes.append(
            info("pd-of-obligor", f"Its PD is that of its obligor in the book, {100 * float(cells['pd']):.4g}%.")
        )
    plain: dict[str, Any] = {"percent": (), "decimal": None}
    plain |= {} if "currency" in cells else {"exchange_rates": None}
    plain |= {"maturity_unit": None} if "maturity" in cells else {}
    notes = [note for note in notes if note.code != "deals-in-percent"]
    return {name: [value] for name, value in cells.items()}, settings.model_copy(update=plain), notes


def _settings(
    book: BookSettings, understood: Mapping[str, str], headers: Sequence[str]
) -> tuple[BookSettings, list[Note]]:
    """Those of the book that apply to a table with these `headers`. `understood` holds the book's own."""
    notes = []
    shared = {key: value for key, value in book if key in OF_THE_VALUES or key not in TableSettings.model_fields}
    roles = {fold(header): name for name, header in understood.items()}
    there = {fold(header) for header in headers}
    lookups = []
    for lookup in book.lookup:
        on = {key if fold(key) in there else roles.get(fold(key), key): other for key, other in lookup.on.items()}
        if all(fold(key) in there or understood.get(key) in headers for key in on):
            lookups.append(lookup.model_copy(update={"on": on}))
            there |= {fold(name) for name in lookup.take}
        elif lacking := [name for name in lookup.take if fold(name) not in there]:
            message = f"There is no column {quoted(lookup.on)}, so {lookup.source} gives no {quoted(lacking)}."
            notes.append(warning("lookup-unmatched", message))
    joined = {name for lookup in lookups for name in lookup.take}
    dropped = {name for lookup in book.lookup for name in lookup.take} - joined - {*understood}
    columns = {name: header for name, header in book.columns.items() if not header or header in (*headers, *joined)}
    present = {name for name, header in understood.items() if header in headers} | set(headers)
    units = {key: tuple(name for name in getattr(book, key) if name in present) for key in ("percent", "fractions")}
    if units["percent"]:
        notes.append(info("deals-in-percent", f"{quoted(units['percent'])} is in percent, as in the book."))
    defaults = {name: value for name, value in book.defaults.items() if name not in dropped}
    own: dict[str, Any] = {
        "columns": columns,
        "defaults": defaults | {"sector": AS_ITS_OBLIGOR},
        "lookup": tuple(lookups),
        "values": {name: words for name, words in book.values.items() if name in present or fold(name) in there},
    }
    own["negative"] = "short" if book.negative == "net" else book.negative  # netting waits for the whole book
    return BookSettings().model_copy(update=shared | units | own), notes


def _currencies(book: Book) -> set[str]:
    columns = (column for name, column in book.labels.items() if CURRENCY.rank(name) is not None)
    return {code.upper() for column in columns for code in column.unique().drop_nulls()}
