"""The `[migration]` table, and the values of a book's positions in each grade."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.book import DEFAULT_MATURITY, Book
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.notes import Note, info, warning
from tailcap.core.ratings import canonical, find_ratings
from tailcap.core.settings import Label, Number, Settings
from tailcap.credit.migration import Revaluation, horizon_values
from tailcap.inputs.book_columns import COUPON
from tailcap.inputs.matrix import labelled
from tailcap.inputs.ratings import RATING, grades_of
from tailcap.inputs.transitions import Transitions
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.risks.loans.horizon import far_apart
from tailcap.tables.files import Files
from tailcap.tables.headers import Column
from tailcap.tables.options import File, Selection
from tailcap.tables.table import Table, label_table, read_table

_LONGEST = 100
_HIGH_RATE = 0.15
_SPREAD = Column("spread", "fraction", ("credit spread,oas,z spread,option adjusted spread,asset swap spread",))
_OTHER_SPREADS, _OTHER_COUPONS = 0.005, 0.02  # mean gaps from the marking; an old fixed coupon may well be a point off

_Rate = Annotated[Number, Field(gt=-0.5, le=1)]


class MigrationSettings(Settings):
    """Rating migration. Positions are valued on `curves`, on `spreads`, or by the book's `value_<grade>` columns."""

    transitions: File
    """The one-year transition matrix."""
    pro_rata: bool = False
    """Scale up rows that fall short of 100%, as those of a matrix without its not-rated column do."""
    curves: File | None = None
    """Forward zero rates: a row for each grade, a column for each year after the horizon."""
    spreads: dict[str, _Rate] | File | None = None
    """Over `rate`, for each grade."""
    rate: _Rate | None = None
    """The flat risk-free rate under `spreads`. Default: 0."""
    where: Annotated[Selection, Label("Marked to market")] = Field(default_factory=dict)
    """The positions that are marked to market. The others lose only by default, at their own PDs. Default: all."""
    pds: Annotated[Literal["matrix", "book"], Label("PDs from")] = "matrix"
    """Those of the marked positions. With "book" they keep their own, and all their thresholds move with these."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.curves is not None and (self.spreads is not None or self.rate is not None):
            raise ValueError("give either curves, or spreads and rate")
        return self


def read_transitions(settings: MigrationSettings, files: Files, frame: Any = None) -> Transitions:
    table = read_table(settings.transitions, key="migration.transitions", files=files, frame=frame)
    return Transitions.of(table, pro_rata=settings.pro_rata)


def value_columns(headers: Iterable[str]) -> list[str]:
    return [header for header in headers if re.match(r"value[_ ]", header, re.IGNORECASE)]


def has_values(book: Book, settings: MigrationSettings) -> bool:
    """Whether anything says what a position is worth in each grade. A matrix alone may be there for later years."""
    return settings.curves is not None or settings.spreads is not None or bool(value_columns(book.labels))


def revaluation(
    book: Book,
    transitions: Transitions,
    settings: MigrationSettings,
    files: Files,
    marked: Bools,
    frames: Mapping[str, Any] | None = None,
) -> Revaluation:
    """The positions that are not `marked` are worth their exposure in every grade, and keep their own PDs.

    `frames` holds data frames that stand in for the files of `settings`.
    """
    grade, values = np.zeros(len(book), np.int64), np.repeat(book.exposure[:, None], len(transitions.grades), axis=1)
    notes = list(transitions.notes)
    if marked.any():
        own = book if marked.all() else book.take(np.flatnonzero(marked))
        grade[marked], values[marked] = _values(own, transitions, settings, files, frames, notes)
    if not marked.all():
        message = f"{marked.sum():,} of {len(book):,} positions are marked to market. The others lose only by default."
        notes.append(info("partly-marked", f"Migration: {message}"))
    of_matrix, has_own_pd = transitions.matrix[grade, -1], ~marked | (settings.pds == "book")
    notes += _on_replaced_pds(book, np.where(has_own_pd, book.pd, of_matrix), transitions.source)
    found = Revaluation(transitions.matrix, grade, values, tuple(notes))
    return (
        replace(found, pd=np.where(has_own_pd, book.pd, of_matrix), has_own_pd=has_own_pd)
        if has_own_pd.any()
        else found
    )


def _on_replaced_pds(book: Book, used: Floats, source: str) -> Iterator[Note]:
    if not (differing := np.count_nonzero(~np.isclose(book.pd, used, rtol=0.01) & (book.pd < 1))):
        return
    message = f"Migration takes its PDs from {source}; the book's pd differs for {counted(differing, 'position')}."
    if not far_apart(book, used):
        yield info("migration-pds", message)
        return
    own, theirs = (float((book.default_loss * pd).sum(where=book.pd < 1)) for pd in (book.pd, used))
    yield warning(
        "matrix-pds-differ",
        f"{message} They are far apart: the expected loss from defaults is {theirs:,.0f} with the matrix's, and "
        f"{own:,.0f} with the book's. To keep the book's, set migration.pds = \"book\".",
    )


def _values(
    book: Book,
    transitions: Transitions,
    settings: MigrationSettings,
    files: Files,
    frames: Mapping[str, Any] | None,
    notes: list[Note],
) -> tuple[Ints, Floats]:
    """Each position's grade, and its value in every grade."""
    if "rating" not in book.labels:
        raise InputError(
            Problem('has no rating column, which migration needs. Set book.columns.rating = "...".', book.source)
        )
    table = label_table(book, (Column("rating", "text", RATING.synonyms), COUPON))
    grade = np.maximum(grades_of(table, transitions.grades, transitions.source, book.pd < 1), 0)
    given = value_columns(table.others)
    if settings.curves is not None or settings.spreads is not None:
        years, curves = _curves(transitions, settings, files, frames or {}, table.notes)
        values = _discounted_values(book, table, grade, years, curves)
        table.notes += _on_own_spreads(book, table, grade, years, curves, settings)
        if given:
            key = "curves" if settings.spreads is None else "spreads"
            text = f"Migration values the book on migration.{key}, and ignores its columns {quoted(given, 3)}."
            table.notes.append(warning("value-columns-ignored", f"{text} To use those, remove the {key}."))
    elif given:
        columns = _one_for_each_grade(
            [header[6:] for header in given], transitions, f"the value_ columns of {book.source}"
        )
        values = np.column_stack([table.numbers(given[column]) for column in columns]) * book.exchange_rate[:, None]
        table.notes += _on_given_values(book, values[np.arange(len(book)), grade], given)
        if settings.rate is not None:
            text = "Migration values the book by its value_ columns, and ignores migration.rate."
            table.notes.append(warning("rate-ignored", text))
    elif len(transitions.grades) == 1:
        values = book.exposure[:, None]
    else:
        raise InputError("migration needs migration.curves, migration.spreads, or value_<grade> columns in the book.")
    table.check()
    notes += (*table.notes, *_gains_on_default(book, values[np.arange(len(book)), grade]))
    return grade, values


def _on_own_spreads(
    book: Book, table: Table, grade: Ints, years: Floats, curves: Floats, settings: MigrationSettings
) -> Iterator[Note]:
    """A book that yields far more or less than its grades' curves is marked on those of another market."""
    rate = _own_rates(np.nan_to_num(book.maturity, nan=DEFAULT_MATURITY), grade, years, curves)
    stated = [("coupons", table.numbers("coupon", required=False), rate, _OTHER_COUPONS)]
    with suppress(InputError):
        spreads = label_table(book, (_SPREAD,))
        if "spread" in spreads and settings.spreads is not None:
            own = spreads.numbers("spread", required=False, signed=True)
            typical = np.nanmedian(np.abs(own)) if not np.isnan(own).all() else 0.0
            unit = (
                1 if spreads.unit("spread") or typical < _HIGH_RATE else 100 if typical < 100 * _HIGH_RATE else 10_000
            )
            stated.insert(0, ("spreads", own / unit, rate - (settings.rate or 0), _OTHER_SPREADS))
    for name, own, marked, tolerated in stated:
        weights = np.abs(book.exposure) * (~np.isnan(own) & (book.pd < 1))
        if weights.any():
            mean, used, gap = (
                np.average(np.nan_to_num(x), weights=weights) for x in (own, marked, np.abs(own - marked))
            )
            if gap > max(tolerated, abs(used) / 3):
                yield warning(
                    "other-spreads",
                    f"Migration: the book's own {name} average {mean:.2%}, but it is marked at {used:.2%}, and a "
                    f"position is {gap:.2%} off on average. Check that the curves or spreads are those of its market.",
                )
            return


def _own_rates(maturity: Floats, grade: Ints, years: Floats, curves: Floats) -> Floats:
    return np.array([np.interp(maturity - 1, years, curve) for curve in curves])[grade, np.arange(len(grade))]


def _gains_on_default(book: Book, unchanged: Floats) -> Iterator[Note]:
    """Recovery is a share of the exposure, which can be more than a bond at a deep discount is worth."""
    recovered = book.exposure * (1 - book.lgd)
    gains = np.flatnonzero((book.pd < 1) & (book.lgd > 0) & (np.abs(recovered) > np.abs(unchanged) * (1 + 1e-9)))
    if len(gains):
        first = gains[0]
        yield warning(
            "default-is-a-gain",
            f"Migration: default is a gain on {counted(len(gains), 'position')}, so their risk is understated. Row "
            f"{book.rows[first]} is worth {unchanged[first]:,.6g} in its own grade, and recovers exposure × (1 − LGD) "
            f"= {recovered[first]:,.6g}. Check the coupon, or give an LGD that leaves less than that value.",
        )


def _on_given_values(book: Book, unchanged: Floats, headers: list[str]) -> Iterator[Note]:
    if odd := np.count_nonzero((book.pd < 1) & (np.abs(unchanged - book.exposure) > book.exposure / 2)):
        yield (
            warning(
                "values-far-from-exposure",
                f"Migration: for {counted(odd, 'position')} the value in their own grade is far from the exposure. "
                "The value_ columns must hold amounts, not prices per 100.",
            )
        )
    if unused := [header for header in headers if canonical(header[6:]) == "D"]:
        yield info(
            "default-value-unused",
            f"Migration: {quoted(unused)} is not used. The value in default is exposure × (1 − LGD).",
        )


def _one_for_each_grade(labels: list[str] | tuple[str, ...], transitions: Transitions, source: str) -> Ints:
    places = find_ratings(pl.Series(transitions.grades), labels)[0]
    if missing := [grade for grade, place in zip(transitions.grades, places, strict=True) if place < 0]:
        raise InputError(f"The grades {quoted(missing)} of {transitions.source} are missing from {source}.")
    return places


def _curves(
    transitions: Transitions, settings: MigrationSettings, files: Files, frames: Mapping[str, Any], notes: list[Note]
) -> tuple[Floats, Floats]:
    """The years, and each grade's rates for them."""
    key, given = ("curves", settings.curves) if settings.spreads is None else ("spreads", settings.spreads)
    if key == "spreads" and settings.rate is None:
        notes.append(
            info(
                "no-risk-free-rate",
                "Migration: the spreads stand over a risk-free rate of 0. Set migration.rate for another.",
            )
        )
    if isinstance(given, dict):
        places = _one_for_each_grade(list(given), transitions, "migration.spreads")
        if np.median(list(given.values())) > _HIGH_RATE:
            notes.append(
                warning(
                    "high-rates", f"Migration: most spreads exceed {_HIGH_RATE:.0%}. They are fractions: 0.5% is 0.005."
                )
            )
        return np.ones(1), np.array(list(given.values()))[places, None] + (settings.rate or 0)

    table = read_table(given or "", key=f"migration.{key}", files=files, frame=frames.get(key))
    grades, headers, rates = labelled(table)
    if table.unit(headers[0]) is None and (largest := np.abs(rates).max()) > 1:
        unit, divisor = ("percent", 100) if largest <= 50 else ("basis points", 10_000)
        rates = rates / divisor
        table.notes.append(info("rate-unit", f"{table.source}: the rates were read in {unit}."))
    elif table.unit(headers[0]) is None and np.median(rates) > _HIGH_RATE:
        table.notes.append(
            warning(
                "high-rates",
                f"{table.source}: most rates exceed {_HIGH_RATE:.0%}. If they are in percent, add the sign.",
            )
        )
    terms = [re.search(r"(\d+(?:\.\d+)?)\s*(m(?!a))?", header, re.IGNORECASE) for header in headers]
    years = np.array([float(term[1]) / (12 if term[2] else 1) for term in terms if term] if len(terms) > 1 else [1.0])
    if len(set(years)) < len(headers) or years.max() > _LONGEST or (rates <= -0.5).any():
        message = 'needs a column of rates for each year after the horizon, with headers such as "1y" or "y1".'
        raise InputError(Problem(message, table.source))
    notes += table.notes
    order = np.argsort(years)
    return years[order], rates[np.ix_(_one_for_each_grade(grades, transitions, table.source), order)] + (
        settings.rate or 0
    )


def _discounted_values(book: Book, table: Table, grade: Ints, years: Floats, curves: Floats) -> Floats:
    if (too_long := book.maturity > _LONGEST).any():
        message = f"migration cannot value a maturity of more than {_LONGEST} years."
        raise InputError(Problem(message, book.source, "maturity", book.rows[too_long].tolist()))
    if unknown := np.count_nonzero(np.isnan(book.maturity)):
        table.notes.append(
            info(
                "default-maturity",
                f"Migration: no maturity is given for {counted(unknown, 'position')}; {DEFAULT_MATURITY} years is "
                "used.",
            )
        )
    maturity = np.where(np.isnan(book.maturity), DEFAULT_MATURITY, book.maturity)
    if len(years) > 1 and (beyond := np.count_nonzero(maturity - 1 > years[-1] + 1e-9)):
        table.notes.append(
            info(
                "curves-extended", f"Migration: the curves are extended flat for {counted(beyond, 'longer position')}."
            )
        )
    coupon = table.numbers("coupon", required=False)
    missing = np.isnan(coupon)
    own_rate = _own_rates(maturity, grade, years, curves)
    values = horizon_values(np.where(missing, own_rate, coupon), maturity, years, curves)
    if missing.any():
        values[missing] /= values[missing, grade[missing]][:, None]
        table.notes.append(
            info(
                "default-coupon",
                f"Migration: no coupon is given for {counted(missing.sum(), 'position')}. Each pays its own grade's "
                "rate, and is worth its exposure in that grade.",
            )
        )
    return book.exposure[:, None] * values
