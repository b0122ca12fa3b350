"""From a table to a validated `Book`."""

import datetime
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from tailcap.core.book import AsRead, Book
from tailcap.core.doubts import doubts_in
from tailcap.core.errors import InputError, Problem, counted, in_full
from tailcap.core.groups import connect
from tailcap.core.keywords import TableKeywords
from tailcap.core.notes import Note, info, once
from tailcap.core.ratings import RatingScale
from tailcap.core.trials import Attempt, tried
from tailcap.inputs.book_columns import AMORTISATION, BOOK_COLUMNS, COUNTRY, COUPON, CURRENCY, OPT_INS
from tailcap.inputs.labels import number_obligors, number_sectors, read_groups, same_within_obligor
from tailcap.inputs.opt_in import OptIn, unused_columns, without_unnamed
from tailcap.inputs.ratings import read_scale
from tailcap.inputs.tape.currencies import conversion, home_currency, note_unconverted, read_rates
from tailcap.inputs.tape.lookups import taken_columns
from tailcap.inputs.tape.pds import assumed_scale, default_probabilities
from tailcap.inputs.tape.settings import BookSettings
from tailcap.inputs.tape.table import Tape, read_tape
from tailcap.numerics.arrays import Floats
from tailcap.risks.loans.reading.amounts import second_amounts
from tailcap.risks.loans.reading.collateral import with_collateral
from tailcap.risks.loans.reading.countries import read_countries
from tailcap.risks.loans.reading.exposures import Exposures
from tailcap.risks.loans.reading.families import FAMILY, families
from tailcap.risks.loans.reading.guarantees import with_guarantees
from tailcap.risks.loans.reading.impairment import IMPAIRMENT, impairment_columns
from tailcap.risks.loans.reading.lgd import loss_given_default
from tailcap.risks.loans.reading.plausibility import explain_intensities, implausible_values
from tailcap.risks.loans.reading.pools import read_pools
from tailcap.risks.loans.reading.regulatory import asset_classes, regulatory_columns
from tailcap.tables.files import Files
from tailcap.tables.headers import MULTIPLES, Column


class BookKeywords(TableKeywords, total=False):
    """The keys of `[book]`."""

    rating_scale: Any
    as_of: datetime.date | str | None
    maturity_unit: Literal["years", "months", "days"] | None
    negative: Literal["error", "zero", "net", "short"]
    currency: str | None
    exchange_rates: Any
    lookup: Mapping[str, Any] | Sequence[Mapping[str, Any]]


def read_book(source: str | os.PathLike[str] | Any = None, **settings: Unpack[BookKeywords]) -> Book:
    """Read a loan book from a file (CSV, Excel, Parquet) or a data frame (pandas, Polars, a dict of columns).

    `settings` are the keys of the project file's `[book]` table. `database` and `query` take the place of `source`.
    A data frame may stand for any file among them, and `rating_scale` may also be a dict of PDs. Raises an
    `InputError` that lists every problem by row and column.
    """
    files, scale = Files(), settings.get("rating_scale")
    if isinstance(scale, dict) and not {"path", "database"} & set(scale):
        of_pds = all(np.isscalar(value) for value in scale.values())
        files.frames["the data frame"] = {"rating": list(scale), "pd": list(scale.values())} if of_pds else scale
        settings["rating_scale"] = "the data frame"
    is_path = isinstance(source, str | os.PathLike)
    parsed = BookSettings.parse(files.with_frames({**settings, **({"path": source} if is_path else {})}, "book"))
    table = book_table(parsed, files, frame=None if is_path else source)
    return book_of(table, parsed, read_scale(parsed.rating_scale, "book.rating_scale", files))


def book_table(settings: BookSettings, files: Files, frame: Any = None, named: Collection[str] = ()) -> Tape:
    """The book's rows with their lookups. `named` holds the opt-in columns that a setting outside `[book]` asks for."""
    mentioned = {**settings.columns, **settings.defaults} | {name: "" for each in settings.lookup for name in each.take}
    members = [Column(name) for name in mentioned if FAMILY.fullmatch(name)]
    terms = OptIn(AMORTISATION, "let loans amortise"), OptIn(COUPON, "count its interest")
    opt_ins = (*OPT_INS, COUNTRY, OptIn(CURRENCY, "convert it"), *terms, *IMPAIRMENT)
    columns = (*BOOK_COLUMNS, *(column for each in opt_ins for column in each.columns), *members)
    taken = [taken_columns(lookup, settings, columns) for lookup in settings.lookup]
    asked, named = named, {*named, *(column.name for each in taken for column in each.values())}
    if settings.currency or settings.exchange_rates is not None:
        named.add("currency")
    named |= {"coupon"} & {*settings.percent, *settings.fractions}
    chosen = without_unnamed(settings, opt_ins, named)
    table = read_tape(chosen, columns, key="book", files=files, frame=frame, lookups=settings.lookup, taken=taken)
    table.notes.extend([*unused_columns(table, settings, OPT_INS), *second_amounts(table)])
    table.reopened = partial(book_table, files=files, frame=frame, named=asked)
    return table


def book_of(table: Tape, settings: BookSettings, scale: RatingScale | None, main: Book | None = None) -> Book:
    """`main` is the book to which this one will be added, if it holds deals."""

    def again(changed: BookSettings) -> Attempt:
        assert table.reopened
        book = _book_of(table.reopened(changed), changed, scale, main)
        obligors = f" of {counted(book.obligors, 'obligor')}" if book.obligors < len(book) else ""
        figures = f"exposure {in_full(book.total_exposure)}, expected loss {in_full(book.expected_loss)}"
        return Attempt((), book.notes, f"{counted(len(book), 'position')}{obligors}, {figures}")

    def with_trials(problems: Sequence[Problem], notes: Sequence[Note]) -> Attempt:
        first = Attempt(problems, notes, "the rows were found")
        return tried(first, settings, "book", len(table), again) if table.reopened else first

    try:
        book = _book_of(table, settings, scale, main)
    except InputError as error:
        raise InputError(*with_trials(error.problems, table.notes).problems) from None
    return replace(book, notes=tuple(with_trials((), book.notes).notes)) if doubts_in(book.notes) else book


def _book_of(table: Tape, settings: BookSettings, scale: RatingScale | None, main: Book | None) -> Book:
    labels = {name: table.texts(name) for name in ("id", "rating") if name in table}
    count, obligor = read_pools(table, number_obligors(table, labels))
    rates = read_rates(table, settings)
    exposures = Exposures(table, conversion(table, settings, rates, labels), rates, home_currency(settings))
    exposure, unreduced = exposures.at_default(settings, obligor)
    columns: dict[str, Any] = with_collateral(exposures, exposure, loss_given_default(table))
    scale = scale or assumed_scale(table)
    columns["pd"], columns["pd_sd"] = default_probabilities(table, scale)
    columns |= {name: table.numbers(name, required=False) for name in ("asset_correlation", "elbe") if name in table}
    columns |= {"margin": table.numbers("margin", signed=True)} if "margin" in table else {}
    columns |= regulatory_columns(table, settings) | impairment_columns(exposures, labels)
    if "sector" in table:
        columns["sector"], columns["sectors"] = number_sectors(table, labels)
    if "asset_class" in table:
        columns["asset_class"] = asset_classes(table, "asset_class")
        labels["asset_class"] = table.texts("asset_class")
    if "group" in table:
        columns["group_correlation"] = read_groups(table, obligor, labels)
    loadings, weights, used = families(table, settings)
    for name in ("sector", "asset_correlation"):
        if name in table:
            columns[name] = same_within_obligor(table, name, obligor, columns[name])
    for name, values in loadings.items():
        same_within_obligor(table, used["loading", name], obligor, values)
    if "coupon" in table:
        labels["coupon"] = _in_percent(table.numbers("coupon", required=False, signed=True), settings)
    explain_intensities(table, exposure * columns["lgd"] * columns["pd"], columns["pd"])
    table.check()
    if not exposure.any():
        raise InputError(Problem("every exposure is 0.", table.source))

    labels |= {name: table.texts(name) for name in ("collateral_type", "amortisation") if name in table}
    for header, text in table.other_texts().items():
        if header not in used.values() and header not in labels:
            labels[f"{header} (unused)" if header in ("id", "obligor", "sector", "group") else header] = text
    columns |= {"count": count, "unreduced": unreduced, **read_countries(table, settings, labels)}
    if exposures.rate is None:
        note_unconverted(table, settings, labels)
    if (unit := table.unit("exposure")) in MULTIPLES:
        message = f"Exposures are in {unit}, as their header says, and so are all amounts in the results."
        table.notes.append(info("exposure-unit", message))
    columns["notation"] = tuple((key, getattr(settings, key)) for key in ("percent", "fractions", "decimal"))
    unused = tuple(name for name in ("amortisation", "coupon") if settings.columns.get(name) == "")
    columns["notation"] += (("unused", unused),) if unused else ()
    columns |= {"obligor": obligor, "rows": table.rows, "loadings": loadings, "sector_weights": weights}
    columns |= {
        "currency": home_currency(settings),
        "exchange_rates": () if exposures.rate is None else tuple(rates.items()),
    }
    book = Book.of(exposure, **columns, labels=labels, scale=scale, source=table.source)
    notes = (*table.notes, *table.lookup_notes(exposure), *implausible_values(table, book))
    book = replace(book, notes=once((*(scale.notes if scale else ()), *notes)))
    book = with_guarantees(connect(book) if "group" in table else book, exposures, main)
    return replace(book, as_read=AsRead(_as_read(exposures, exposure), settings.negative))


def _as_read(exposures: Exposures, at_default: Floats) -> pl.DataFrame:
    """The columns that the book does not hold as they were given."""
    table, columns = exposures.table, dict[str, Any]()
    for column in (column for each in OPT_INS if each.column.name in table for column in each.columns):
        if column.name in table and column.kind == "text":
            columns[column.name] = table.texts(column.name)
        elif column.name in table:
            read = exposures.amounts if column.kind == "amount" else partial(table.numbers, required=False)
            columns[column.name] = read(column.name, signed=True)
    if "undrawn" in table or not at_default.all():  # netting leaves a 0 where an amount was negative
        columns["exposure"] = exposures.amounts("exposure", signed=True)
    if "collateral" in table:
        columns |= loss_given_default(table)
    return pl.DataFrame(columns).fill_nan(None)


def _in_percent(fractions: Floats, settings: BookSettings) -> pl.Series:
    """As text that states its own unit, for a model that reads it from the book's labels."""
    text = pl.Series(100 * fractions, nan_to_null=True).round(10).cast(pl.String) + "%"
    return text.str.replace(".", settings.decimal or ".", literal=True)
