"""From `run.horizon`, `run.rollover` and a book's columns to its timeline."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.horizon import span
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.credit.years.curves import yearly_pds
from tailcap.credit.years.economy import Economy
from tailcap.credit.years.runoff import AMORTISATIONS, RunOff
from tailcap.credit.years.timeline import Timeline
from tailcap.inputs.book_columns import AMORTISATION, COUPON
from tailcap.inputs.ratings import RATING, grades_of
from tailcap.inputs.transitions import Transitions
from tailcap.numerics.arrays import Floats, Ints
from tailcap.tables.headers import Column
from tailcap.tables.table import Table, label_table

_SPELLINGS = {
    "bullet": "interest only,at maturity,non amortising,non amortizing,none,endfällig,endfälliges darlehen,in fine",
    "linear": "straight line,equal principal,constant principal,ratentilgung,ratendarlehen,tilgungsdarlehen",
    "annuity": "level payment,constant payment,french,annuität,annuitätisch,annuitätendarlehen",
}
_KINDS = {
    fold(text): place for place, name in enumerate(AMORTISATIONS) for text in (name, *_SPELLINGS[name].split(","))
}
_BULLET, _ANNUITY = AMORTISATIONS.index("bullet"), AMORTISATIONS.index("annuity")
_USUAL_COUPON = 0.05
_FAR_APART = 1.5  # a ratio of two expected losses


def read_timeline(
    book: Book, horizon: float, rollover: bool, transitions: Transitions | None, persistence: float | None = None
) -> Timeline:
    timeline, notes = Timeline(horizon), list[Note]()
    if persistence is not None and timeline.years > 1:
        timeline = replace(timeline, economy=Economy(persistence, timeline.years))
        message = (
            f"Each year has its own factors, with a correlation of {persistence:g} to the year before"
            f"{'' if transitions is None else ', and ratings migrate from year to year'} (economy.persistence). Links "
            "to other parts, and the reverse stress, refer to the factors' averages over the years."
        )
        notes.append(info("moving-economy", message))
    if not rollover:
        timeline = replace(timeline, run_off=read_run_off(book, notes))
    if transitions is not None and timeline.years > 1:
        by_grade = yearly_pds(transitions.matrix, timeline.years)
        grade = grades_in(book, transitions, notes)
        timeline = replace(timeline, grades=transitions.grades, by_grade=by_grade[:, 1:], later=by_grade[grade, 1:])
        timeline = replace(timeline, transitions=transitions.matrix, grade=grade)
        notes += (*transitions.notes, *_on_the_first_year(book, by_grade[grade, 0], transitions.source, horizon))
    elif horizon != 1:
        message = f"Losses are those of {span(horizon)}, with PDs at a constant hazard: 1 − (1 − PD)^{horizon:g}."
        notes.append(info("constant-hazard", message))
    if rollover and horizon != 1 and (early := np.count_nonzero(book.maturity < horizon)):
        message = (
            f"Loans are renewed when they mature, which is before the horizon for {counted(early, 'position')}. "
            "To let the book run off, set run.rollover = false."
        )
        notes.append(info("rolled-over", message))
    return replace(timeline, notes=tuple(notes))


def grades_in(book: Book, transitions: Transitions, notes: list[Note]) -> Ints:
    if "rating" not in book.labels:
        message = (
            'has no rating column, which PDs from migration.transitions need. Set book.columns.rating = "...", or '
            "remove [migration] for a constant hazard."
        )
        raise InputError(Problem(message, book.source))
    table = label_table(book, (Column("rating", "text", RATING.synonyms),))
    grade = grades_of(table, transitions.grades, transitions.source, book.pd < 1)
    table.check()
    notes += table.notes
    return np.maximum(grade, 0)


def _on_the_first_year(book: Book, of_matrix: Floats, source: str, horizon: float) -> Iterator[Note]:
    """The first year is the same at every horizon, so it has the book's PDs."""
    message = f"Losses are those of {span(horizon)}. PDs after the first year follow the powers of {source}."
    alive = book.pd < 1
    differs = ~np.isclose(book.pd, of_matrix, rtol=0.01) & alive
    if differs.any():
        message += f" The first year has the book's pd, which differs for {counted(differs.sum(), 'position')}."
    if far_apart(book, of_matrix):
        yield warning("matrix-pds-differ", f"{message} They are far apart, so the matrix may not suit this book.")
    else:
        yield info("matrix-powers", message)


def far_apart(book: Book, of_matrix: Floats) -> bool:
    """Whether a transition matrix's PDs would give quite another expected loss than the book's own."""
    amount = np.abs(book.default_loss) * (book.pd < 1)
    low, high = ((amount * pick(book.pd, of_matrix)).sum() for pick in (np.minimum, np.maximum))
    return bool(high > _FAR_APART * low)


def read_run_off(book: Book, notes: list[Note]) -> RunOff:
    if np.isnan(book.maturity).all():
        message = (
            "has no maturities, which run.rollover = false needs. Name their column in book.columns.maturity, and set "
            "book.as_of if they are dates."
        )
        raise InputError(Problem(message, book.source))
    if (missing := np.isnan(book.maturity) & (book.pd < 1) & (book.exposure != 0)).any():
        message = "has no value, which run.rollover = false needs. Fill it in, or set book.defaults.maturity."
        raise InputError(Problem(message, book.source, "maturity", book.rows[missing].tolist()))
    maturity, kind, interest = np.nan_to_num(book.maturity), np.full(len(book), _BULLET), np.zeros(len(book))
    table = label_table(book, (AMORTISATION, COUPON)) if book.labels else None
    if table is not None and "amortisation" in table:
        kind = _kinds(table)
        interest = _interest(table, kind == _ANNUITY)
        table.check()
        notes += table.notes
    else:
        message = "The book has no column amortisation, so each loan is repaid in full at its maturity."
        notes.append(info("bullet-loans", message))
    if due := np.count_nonzero((maturity == 0) & (book.pd < 1) & (book.exposure != 0)):
        message = (
            f"No loss is counted on {counted(due, 'position')} with a maturity of 0 or in the past. Give overdrafts "
            "and overdue loans the time that it takes to collect them."
        )
        notes.append(warning("matured-already", message))
    notes.append(info("running-off", "The book runs off: a default costs only what is outstanding at that time."))
    return RunOff(maturity, kind != _BULLET, interest)


def _kinds(table: Table) -> Ints:
    text = table.texts("amortisation")
    places = {name: _KINDS.get(fold(name), -1) for name in text.drop_nulls().unique()}
    kind = text.replace_strict(places, default=-1, return_dtype=pl.Int64).to_numpy()
    empty = text.is_null().to_numpy()
    table.complain("amortisation", (kind < 0) & ~empty, f"is not one of {quoted(AMORTISATIONS)}.")
    if empty.any():
        message = f"No amortisation is given for {counted(empty.sum(), 'position')}; each is repaid at its maturity."
        table.notes.append(info("bullet-loans", message))
    return np.where(kind < 0, _BULLET, kind)


def _interest(table: Table, annuity: np.ndarray) -> Floats:
    if not annuity.any():
        return np.zeros(len(annuity))
    coupon = table.numbers("coupon", required=False)
    if missing := np.count_nonzero(annuity & np.isnan(coupon)):
        message = f"No coupon is given for {counted(missing, 'annuity loan')}; {_USUAL_COUPON:.0%} is used."
        table.notes.append(info("default-coupon", message))
    return np.log1p(np.nan_to_num(coupon, nan=_USUAL_COUPON)) * annuity
