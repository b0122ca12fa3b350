"""Guessing the settings with which a tape reads as a book."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tailcap.core.book import DEFAULT_LGD, Book
from tailcap.core.doubts import Doubt
from tailcap.core.errors import InputError, counted, listed
from tailcap.core.trials import without_trials
from tailcap.inputs.book_columns import BOOK_COLUMNS, CURRENCY, EXPOSURE, OPT_INS
from tailcap.inputs.project import merged
from tailcap.inputs.ratings import read_scale
from tailcap.inputs.tape.pds import has_agency_ratings, unrated
from tailcap.inputs.tape.settings import BookSettings
from tailcap.inputs.tape.table import PLACEHOLDER, PLACEHOLDER_PD, Tape
from tailcap.numerics.arrays import Floats
from tailcap.risks.loans.reading.amounts import column_choices, likely_exposures, other_exposures
from tailcap.risks.loans.reading.book import book_of, book_table
from tailcap.risks.loans.reading.exposures import DEFAULT_CCF
from tailcap.risks.loans.reading.regulatory import likely_unit
from tailcap.tables.files import Files
from tailcap.tables.headers import Column, is_money
from tailcap.tables.table import Table, read_table

_OFFERED = 4
_AT_DEFAULT = re.compile(r"(?<![a-z])ead(?![a-z])|at default|risikopositionswert", re.IGNORECASE)


class Guess(NamedTuple):
    key: str
    """Within `[book]`, such as "negative" or "columns.exposure"."""
    value: Any
    doubt: str = ""
    """What the user should check. Empty where the file leaves no doubt."""
    applies: bool = True
    """False for a setting whose value only the user knows, or that may count something twice."""
    question: Doubt | None = None
    """Where the guess is one of several choices."""

    @property
    def place(self) -> tuple[str, str]:
        """The table within `[book]`, or "", and the key in it."""
        table, dot, key = self.key.partition(".")
        return (table, key) if dot else ("", table)


class Guesses:
    """The guesses for one file. The user's `given` settings stand, and the book reads with all that apply."""

    book: Book

    def __init__(self, given: Mapping[str, Any], files: Files) -> None:
        self._given, self._files = given, files
        self.all: list[Guess] = []

    def make(self) -> None:
        """Where this raises an `InputError`, `all` holds the guesses that were made before it."""
        optional: list[list[Guess]] = []
        with without_trials(), suppress(InputError):  # the last reading meets the same doubts, and tries their choices
            optional = self._make()
        needed = list(self.all)
        if optional:
            with suppress(InputError):  # most files read with all of them at once
                self._add(*chain.from_iterable(optional))
                self.book = self._read()
                return
            self.all = needed
            with without_trials(), suppress(InputError):
                self._read()
                for guesses in optional:
                    self._try(guesses)
        self.book = self._read()

    def _make(self) -> list[list[Guess]]:
        """Returns the guesses for each column that the book can do without."""
        self._add(*self._columns())
        table = book_table(self._settings(), self._files)
        own = ((name, header) for name, header in table.understood.items() if header in table.headers)  # not joined
        self._add(*(Guess(f"columns.{name}", header) for name, header in own))
        self._add(*_credit_quality(table, self._settings()), *_amounts(table), *_maturities(table))
        return list(_opt_ins(table, self.values.get("columns", {})))

    @property
    def values(self) -> dict[str, Any]:
        """The `[book]` table."""
        values: dict[str, Any] = {}
        for guess in self.all:
            table, key = guess.place
            if guess.applies:
                (values.setdefault(table, {}) if table else values)[key] = guess.value
        open_ = {"unconfirmed": self.unconfirmed} if self.unconfirmed else {}
        return merged(values, self._given) | open_

    @property
    def unconfirmed(self) -> list[str]:
        """The columns and settings that apply though they are in doubt. A placeholder has a warning of its own."""
        guessed = (each.place[1] for each in self.all if each.doubt and each.applies and each.value != PLACEHOLDER)
        return list(dict.fromkeys([*BookSettings.parse(self._given).unconfirmed, *guessed]))

    def _settings(self) -> BookSettings:
        return BookSettings.parse(self.values)

    def _add(self, *guesses: Guess) -> None:
        for guess in guesses:
            table, key = guess.place
            if key not in (self.values.get(table, {}) if table else self.values):
                self.all.append(guess)

    def _read(self) -> Book:
        settings = self._settings()
        scale = read_scale(settings.rating_scale, "book.rating_scale", self._files)
        return book_of(book_table(settings, self._files), settings, scale)

    def _try(self, guesses: list[Guess]) -> None:
        """Keep a column's guesses if the book still reads with them, and else only offer the first."""
        before = list(self.all)
        self._add(*guesses)
        try:
            self._read()
        except InputError as error:
            self.all = before
            self._add(guesses[0]._replace(doubt=f"Not readable as it is: {error.problems[0].message}", applies=False))

    def _columns(self) -> Iterator[Guess]:
        """Where several headers fit a column, and where none fits the exposure."""
        settings = self._settings()
        joined = {name for lookup in settings.lookup for name in lookup.take}
        named = {name: header for name, header in settings.columns.items() if header not in joined}
        columns = {name: Column(name, "text") for name in named if name != "date"} | {
            each.name: each for each in BOOK_COLUMNS
        }
        bare = {
            "columns": dict.fromkeys(columns, "") | named,
            "defaults": {"exposure": 0},
            "percent": (),
            "fractions": (),
            "values": {},
        }
        table = read_table(settings.model_copy(update=bare), [*columns.values()], key="book", files=self._files)
        filled = [
            each for place, each in enumerate(table.headers) if each in table.others and table.texts(place).count()
        ]
        for column in (each for each in BOOK_COLUMNS if each.name not in settings.columns):
            ranks = {header: rank for header in filled if (rank := column.rank(header)) is not None}
            fitting = sorted(ranks, key=ranks.__getitem__)
            if column is EXPOSURE and "exposure" not in (*settings.defaults, *joined):
                others = other_exposures(table, fitting[0]) if fitting else likely_exposures(table, filled)
                fitting = list(dict.fromkeys([*fitting, *others]))
            if len(fitting) > 1 or (fitting and not ranks):
                yield _among(table, column, fitting[:_OFFERED])
            filled = [header for header in filled if header not in fitting[:1]]


def _among(table: Table, column: Column, headers: list[str]) -> Guess:
    """The first of several columns."""
    choices = column_choices(table, column, headers)
    others = [
        f'"{each}" ({choice.consequence})'.removesuffix(" ()") for each, choice in zip(headers, choices, strict=True)
    ]
    own = f"It has {choices[0].consequence}. " if choices[0].consequence else ""
    doubt = own + (f"Or {listed(others[1:], 'or')}." if others[1:] else "No other column may hold it.")
    question = Doubt(f"Which column is the {column.name}?", table.source, remedies=choices, code="column", stops=False)
    return Guess(f"columns.{column.name}", headers[0], doubt, question=question)


def _numbers(table: Table, name: str | int) -> Floats:
    """NaN for every cell that is no number."""
    with suppress(InputError):
        return table.numbers(name, required=False, signed=True)
    return np.full(len(table), np.nan)


def _credit_quality(table: Tape, settings: BookSettings) -> Iterator[Guess]:
    own = table.understood
    shares = [name for name in ("pd", "lgd", "recovery") if name in own and table.unit(name) is None]
    values = {name: _numbers(table, name) for name in shares}
    if percent := [name for name in shares if np.mean(values[name] > 1) > 0.25 and np.nanmax(values[name]) <= 100]:
        yield Guess("percent", percent, "Many values exceed 1. Check that the other columns hold fractions.")
    lacking = table.given("pd")[1]
    if lacking.any() and "rating" in own:
        if agency := has_agency_ratings(table, every=True):
            yield Guess("rating_scale", "agency", "S&P's long-run default rates. Or the file of your own scale.")
        else:
            yield Guess(
                "rating_scale", "scale.csv", "A table of rating and pd. The ratings are unused without it.", False
            )
        lacking = lacking & unrated(table) if agency or settings.rating_scale else lacking
    if lacking.any():
        rows = "every position" if lacking.all() else f"the {counted(lacking.sum(), 'row')} without one"
        doubt = f"{PLACEHOLDER_PD:.0%} for {rows}, with a warning. Write a number, or join PDs with a lookup."
        yield Guess("defaults.pd", PLACEHOLDER, doubt)
    if "lgd" not in own and "recovery" not in own:
        yield Guess("defaults.lgd", DEFAULT_LGD, "The file gives no LGD.")
    elif "lgd" in own and table.texts("lgd").null_count():
        yield Guess("defaults.lgd", DEFAULT_LGD, "For the empty cells.")
    if "sector" in own and table.texts("sector").null_count():
        yield Guess("defaults.sector", "Other", "For the empty cells.")


def _amounts(table: Tape) -> Iterator[Guess]:
    if negative := np.count_nonzero(_numbers(table, "exposure") < 0):
        yield Guess("negative", "zero", f'The exposure is negative in {negative:,} of the rows. Or "net", or "short".')
    header = next((header for header in table.others if CURRENCY.rank(header) is not None), None)
    if header is None or len(codes := _by_frequency(table.other_texts()[header])) < 2:
        return
    if is_money(table.understood.get("exposure", "")):
        yield Guess("columns.currency", "", "By its header, the exposure is converted already.")
        return
    home, *others = codes
    yield Guess("currency", home, "Until these lines are filled in, the currencies are added up unconverted.", False)
    yield from (Guess(f"exchange_rates.{code}", 1.0, f"{home} for one {code}.", False) for code in others)


def _by_frequency(codes: pl.Series) -> list[str]:
    counts = codes.drop_nulls().str.to_uppercase().alias("code").value_counts()
    return counts.sort("count", "code", descending=[True, False])["code"].to_list()


def _maturities(table: Tape) -> Iterator[Guess]:
    if "maturity" not in table.understood:
        return
    if table.holds_dates("maturity"):
        yield Guess("as_of", "2025-12-31", "The reporting date. The maturities are unused without it.", False)
    elif table.unit("maturity") is None and (unit := likely_unit(_numbers(table, "maturity"))) in ("months", "days"):
        yield Guess("maturity_unit", unit, 'From the size of the numbers. Or "years".')


def _opt_ins(table: Tape, named: Mapping[str, str]) -> Iterator[list[Guess]]:
    """A column is only offered where another may hold its effect already."""
    own = table.understood
    doubts = {
        "undrawn": "Only if the EAD lacks the undrawn part." if _AT_DEFAULT.search(own.get("exposure", "")) else "",
        "collateral": "Only if the LGDs are those without collateral." if "lgd" in own or "recovery" in own else "",
        "guarantor": "Only if the PDs and LGDs are those without guarantees. Outside guarantors need a guarantor_pd.",
        "count": "Only if a row's exposure is the total of so many loans to different obligors.",
    }
    ccf = Guess("defaults.ccf", DEFAULT_CCF, "The share of an undrawn amount that is drawn by default.")
    lacks_ccf = not named.get("ccf") and "ccf" not in table
    if named.get("undrawn") and lacks_ccf:
        yield [ccf]
    for each in OPT_INS:
        name, header = each.column.name, each.header_in(table)
        if header and (doubt := doubts.get(name)):
            yield [Guess(f"columns.{name}", header, doubt, applies=False)]
        elif header:
            pairs = (
                (column.name, other) for column in each.companions for other in table.others if column.rank(other) == 0
            )
            guesses = [Guess(f"columns.{name}", header, f'To {each.effect}. "" leaves it out.')]
            guesses += (Guess(f"columns.{companion}", other) for companion, other in pairs)
            finds_ccf = len(guesses) > 1 and "ccf" not in named
            yield (
                [*guesses, ccf] if name == "undrawn" and name not in named and lacks_ccf and not finds_ccf else guesses
            )
