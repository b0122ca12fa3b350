"""The currency of each position, and its rate into the book's."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.inputs.book_columns import CURRENCY
from tailcap.inputs.tape.settings import BookSettings
from tailcap.inputs.tape.table import Tape
from tailcap.numerics.arrays import Floats
from tailcap.tables.currencies import SIGNS
from tailcap.tables.headers import Column, is_money
from tailcap.tables.table import Table, read_table

_RATE_COLUMNS = (
    Column("currency", "text", (*CURRENCY.synonyms, "code,iso,iso code"), required=True),
    Column("rate", "number", ("exchange rate,fx rate,fx,spot,spot rate,kurs,wechselkurs,devisenkurs",), required=True),
)
_IF_CONVERTED = 'If the amounts are converted already, set book.columns.currency = "".'
_LARGE_UNITS = {"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"}
_SMALL_UNITS = {"JPY", "KRW", "INR", "IDR", "HUF", "CZK", "SEK", "NOK", "DKK", "PLN", "CNY", "HKD", "MXN", "ZAR", "TRY"}
"""Each is worth well under any of the large units, so a rate on the wrong side of 1 is quoted the other way round."""
_HUNDREDTHS = {"GBp": ("GBX", "GBP"), "ZAc": ("ZAC", "ZAR"), "ILa": ("ILA", "ILS")}
"""As exchanges write them, each with its code and its currency."""
_SHARED_SIGNS = {"USD": ("CAD", "AUD", "NZD", "HKD", "SGD", "MXN"), "JPY": ("CNY",), "kr": ("SEK", "NOK", "DKK")}
"""In a book that is kept in one of these, the sign of the first means the book's own currency."""


def read_rates(book: Tape, settings: BookSettings) -> dict[str, float]:
    """The rate of each currency, with 1 for the book's own. Empty where nothing is to be converted."""
    given = settings.exchange_rates
    if given is None or isinstance(given, dict):
        pairs = list((given or {}).items())
    else:
        table = read_table(given, _RATE_COLUMNS, key="book.exchange_rates", files=book.files)
        codes, values = table.texts("currency", required=True), table.numbers("rate", signed=False)
        table.complain("rate", values == 0, "must be positive.")
        torn = pl.DataFrame({"code": codes, "rate": values}).select(pl.col("rate").n_unique().over("code") > 1)
        message = "is there more than once, with different rates. Choose the rows with book.exchange_rates.where."
        table.complain("currency", torn.to_series().to_numpy(), message)
        if table.problems:
            raise InputError(*table.problems, *book.problems)
        pairs = list(zip(codes, values.tolist(), strict=True))
        book.notes.extend(table.notes)
    rates = {_code(code): rate for code, rate in pairs}
    if len(rates) < len({(_code(code), rate) for code, rate in pairs}):
        raise InputError("book.exchange_rates gives two rates for one currency.")
    if (own := home_currency(settings)) and rates.setdefault(own, 1.0) != 1:
        raise InputError(
            f"book.exchange_rates gives {rates[own]:g} for {own}, the book's own currency. "
            f"A rate is the number of {own} for one unit of the other currency."
        )
    return rates


def _code(written: str) -> str:
    return _HUNDREDTHS[written][0] if written in _HUNDREDTHS else written.strip().upper()


def _codes(written: pl.Series) -> pl.Series:
    return written.replace({text: code for text, (code, _) in _HUNDREDTHS.items()}).str.to_uppercase()


def home_currency(settings: BookSettings) -> str | None:
    return (settings.currency or "").strip().upper() or None


def conversion(
    table: Table, settings: BookSettings, rates: dict[str, float], labels: dict[str, pl.Series]
) -> Floats | None:
    """Each position's rate, or None if nothing is converted. Its currency is added to `labels`.

    Without a column of currencies, the amounts may state theirs: in the cell, by its format, or in the header.
    """
    home, unused = home_currency(settings), settings.columns.get("currency") == ""
    stated = None if unused or ("currency" in table and not rates) else stated_currencies(table, "exposure", home)
    if "currency" in table:
        column, text = "currency", table.texts("currency", required=bool(rates))
    elif stated is not None and rates and (stated != home).any():
        column, text = "exposure", stated.fill_null(home or "(none)")
    else:
        if stated is not None and len(found := stated.drop_nulls().unique().sort()) > 1:
            message = f"holds several currencies: {quoted(found)}. Set book.currency and book.exchange_rates."
            table.problems.append(Problem(message, table.source, table.understood["exposure"]))
        elif settings.exchange_rates is not None and unused:
            message = "book.exchange_rates is not used, since book.columns.currency is empty."
            table.notes.append(warning("unused-setting", message))
        elif settings.exchange_rates is not None:
            message = 'has no currency column for book.exchange_rates. Set book.columns.currency = "...".'
            table.problems.append(Problem(message, table.source))
        return None
    written, index = distinct(text)
    labels["currency"] = (codes := _codes(written)).gather(index)
    if not rates:
        return None
    rates |= {
        code: rates[whole] / 100
        for code, whole in _HUNDREDTHS.values()
        if whole in rates and code in codes and code not in rates
    }
    if foreign := {code: rates[code] for code in codes.drop_nulls().sort() if code != home and code in rates}:
        table.notes.extend(_conversion_notes(foreign, home))
    if stated is not None and (stated != labels["currency"]).any():
        message = f'"{table.understood["exposure"]}" names a currency, yet the column of currencies was used.'
        table.notes.append(warning("converted-twice", f"{message} {_IF_CONVERTED}"))
    return rates_of(table, column, labels["currency"], rates)


def stated_currencies(table: Table, name: str, home: str | None) -> pl.Series | None:
    if (signs := table.currencies(name)) is None:
        return None
    shared = {sign: home for sign, code in SIGNS.items() if sign != "US$" and home in _SHARED_SIGNS.get(code, ())}
    written, index = distinct(signs)
    return written.replace(SIGNS | shared).gather(index)


def rates_of(table: Table, column: str, currencies: pl.Series, rates: Mapping[str, float]) -> Floats:
    codes, index = distinct(currencies)
    if missing := sorted(set(codes.drop_nulls()) - set(rates)):
        message = f"has no exchange rate. Give {quoted(missing)} a rate in book.exchange_rates. {_IF_CONVERTED}"
        table.complain(column, codes.is_in(missing).fill_null(False).to_numpy()[index], message)
    return np.array([rates.get(code, np.nan) for code in codes])[index]


def _conversion_notes(rates: Mapping[str, float], home: str | None) -> Iterator[Note]:
    listed = ", ".join(f"{code} {rate:g}" for code, rate in rates.items())
    yield info("converted", f"Amounts were converted{f' to {home}' if home else ''} at {listed}.")
    inverted = [
        code
        for code, rate in rates.items()
        if (home in _LARGE_UNITS and code in _SMALL_UNITS and rate > 1)
        or (home in _SMALL_UNITS and code in _LARGE_UNITS and rate < 1)
    ]
    if inverted:
        message = (
            f"The rate of {quoted(inverted)} seems quoted the other way round, and so may the others. "
            f"book.exchange_rates holds the number of {home} for one unit of each other currency."
        )
        yield warning("rate-inverted", message)


def note_unconverted(table: Table, settings: BookSettings, labels: Mapping[str, pl.Series]) -> None:
    if settings.columns.get("currency") != "":
        convert = "To convert them, set book.currency and book.exchange_rates. "
        note_currencies(table, labels, convert * (not is_money(table.understood.get("exposure", ""))) + _IF_CONVERTED)


def note_currencies(table: Table, labels: Mapping[str, pl.Series], remedy: str = "") -> None:
    """Warn if amounts in several currencies were added up."""
    for name, column in labels.items():
        is_currency = re.search("currency|^ccy|ccy$|wae?hrung|^unit$", fold(name))
        if is_currency and len(found := _codes(column.unique().drop_nulls()).unique().sort()) > 1:
            message = f'Column "{name}" holds {quoted(found, 5)}. Exposures are added as they stand, unconverted.'
            table.notes.append(warning("mixed-currencies", f"{message} {remedy}".strip()))
