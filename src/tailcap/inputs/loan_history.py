"""What a bank has kept of its loans' past, in any of the layouts that `tailcap calibrate loans` reads."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import polars as pl

from tailcap.calibration.loans import transitions
from tailcap.calibration.loans.ratings import WITHDRAWN, Estimator, Experience, Ratings
from tailcap.calibration.mixed_binomial import FEW_DEFAULTS
from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, Problem, counted, quoted
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.core.ratings import AGENCY_ORDER, canonical
from tailcap.inputs.book_columns import BOOK_COLUMNS, ID, OBLIGOR
from tailcap.inputs.default_counts import COUNT_COLUMNS, default_counts
from tailcap.inputs.histories import DATE
from tailcap.inputs.matrix import labelled
from tailcap.numerics.arrays import Floats, Ints, share, sum_by
from tailcap.tables.dates import parse_dates
from tailcap.tables.table import Table

_DATE = replace(DATE, synonyms=("rating date,action date,reporting date,as of,as of date", *DATE.synonyms))
DEFAULTS = replace(
    COUNT_COLUMNS[3], synonyms=(*COUNT_COLUMNS[3].synonyms, "default flag,in default,is default,default")
)
_SECTOR = next(column for column in BOOK_COLUMNS if column.name == "sector")
HISTORY_COLUMNS = (_DATE, *COUNT_COLUMNS[1:3], DEFAULTS, COUNT_COLUMNS[4], OBLIGOR, ID, _SECTOR)

_NOT_RATED = ("", "nr", "wr", "wd", "notrated", "withdrawn", "unrated", "na")
_TOTALS = ("total", "sum", "summe", "all")
_YES, _NO = ("true", "yes", "y", "x", "ja", "wahr"), ("", "false", "no", "n", "nein", "falsch")
_DATE_IN_NAME = r"(?<!\d)(?:19|20)\d\d(?:-?\d\d-?\d\d|-\d\d|-?Q[1-4])?(?!\d)"
_MOST_GRADES = 100


def is_matrix(table: Table) -> bool:
    """Whether the labels of the rows come again as headers."""
    labels = {canonical(label) for label in table.texts(0).head(_MOST_GRADES).drop_nulls()}
    return "date" not in table and 2 * len(labels & set(map(canonical, table.headers[1:]))) > len(labels)


def is_of_obligors(table: Table) -> bool:
    return ("obligor" in table or "id" in table) and "obligors" not in table and "default_rate" not in table


def of_counts(table: Table, first: int | None, last: int | None) -> Experience:
    """Default counts or rates of the years that end between these days."""
    history, defaults, sectors = default_counts(table, {})
    notes, ends = list(history.notes), history.to_frame()["date"].to_physical().to_numpy()
    years = np.flatnonzero((ends >= (first or ends[0])) & (ends <= (last or ends[-1])))
    if not len(years):
        raise history.problem(f"covers {history.extent}, which is outside the period that was asked for.")
    if (np.diff(history.ends) < 12).any():
        years = years[(history.ends[years[-1]] - history.ends[years]) % 12 == 0]
        message = (
            "has several dates a year. Each row was taken for the defaults of the whole year up to its date, and one "
            "date a year was used. If a row holds only a quarter's or a month's, the PDs are far too low: add them up."
        )
        notes.append(warning("counts-overlap", f"{table.source} {message}"))
    agency = np.array([canonical(name) in AGENCY_ORDER for name in history.names])
    others = (
        [fold(name) in (*_NOT_RATED, *_TOTALS) for name in history.names]
        if 2 * agency.sum() <= len(agency)
        else ~agency
    )
    others = (np.array(others) | (defaults == history.values).all(axis=0)) & (len(agency) > 1)
    if others.any():
        message = (
            f"{table.source}: {quoted(np.array(history.names)[others])} is left out: it is a total, has no survivors, "
            "or is no rating like the others. If it is a grade, give it one of their names."
        )
        notes.append(warning("series-left-out", message))
    kept = np.flatnonzero(~others)
    rates = _rates(history.values.sum(axis=0)[kept], defaults.sum(axis=0)[kept])
    order = kept[_order([history.names[place] for place in kept], rates)]
    extent = history.rows(np.isin(np.arange(len(history)), years)).extent
    return Experience(
        tuple(history.names[place] for place in order),
        history.values[np.ix_(years, order)],
        defaults[np.ix_(years, order)],
        f"{counted(len(years), 'year')} from {extent}" if history.span == 12 else counted(len(years), "year"),
        tuple(notes),
        {name: counts[:, years][..., order] for name, counts in sectors.items()},
    )


def of_matrix(table: Table, estimator: Estimator) -> Experience:
    """The numbers of obligors that went from each row's grade to each column's within one year."""
    rows, columns, values = labelled(table, required=False)
    live = [i for i, name in enumerate(rows) if canonical(name) != "D" and fold(name) not in (*_NOT_RATED, *_TOTALS)]
    place = {canonical(name): j for j, name in enumerate(columns)}
    wanted = [*(canonical(rows[i]) for i in live), "D"]
    unrated = [j for j, name in enumerate(columns) if fold(name) in _NOT_RATED]
    if odd := set(wanted) ^ {canonical(name) for name in columns if fold(name) not in (*_NOT_RATED, *_TOTALS)}:
        message = f"needs a row and a column for each grade, and a column D. That is not so for {quoted(sorted(odd))}."
        raise InputError(Problem(message, table.source))
    values = np.nan_to_num(values[live])
    counts, withdrawn = values[:, [place[name] for name in wanted]], values[:, unrated].sum(axis=1)
    if (values % 1).any() or (values < 0).any():
        message = "must hold numbers of obligors. Probabilities can go straight into migration.transitions."
        raise InputError(Problem(message, table.source))
    obligors = counts.sum(axis=1) + withdrawn / 2
    order = _order([rows[i] for i in live], _rates(obligors, counts[:, -1]))
    counts, obligors = counts[np.ix_(order, np.r_[order, -1])], obligors[order]
    matrix = transitions.cohort_matrix(counts, np.maximum(obligors, 1e-9))
    notes = [*table.notes, info("history-rows", f"{table.source} was read as the transitions of one single year.")]
    if withdrawn.any():
        message = f"{counted(int(withdrawn.sum()), 'obligor')} were withdrawn, and count for half of the year."
        notes.append(info("history-cleaned", message))
    if estimator == "duration":
        generator, likelihood = transitions.fitted_generator({1.0: matrix * obligors[:, None]})
        matrix = transitions.year_of(generator)
        notes.append(
            info("generator-fitted", f"The intensities of the moves have a log-likelihood of {likelihood:,.2f}.")
        )
    grades = tuple(rows[live[i]] for i in order)
    return Experience(grades, obligors[None], counts[None, :, -1], "one year of transitions", (*notes,), {}, matrix)


def of_obligors(tables: Sequence[Table], notes: list[Note]) -> Ratings:
    """Rating actions or tapes: rows of an obligor, a date and a rating. A tape may have its date in its name."""
    source = tables[0].source if len(tables) == 1 else f"the {len(tables)} files"
    key = "obligor" if all("obligor" in table for table in tables) else "id"
    for table in tables:
        if lacking := [name for name in (key, "rating") if name not in table]:
            message = f"has no {lacking[0]} column among {quoted(table.headers)}. Set columns.{lacking[0]}."
            raise InputError(Problem(message, table.source))
    names = pl.concat(table.texts(key, required=True) for table in tables)
    day, failed = np.concatenate([*map(_days, tables)]), np.concatenate([*map(default_numbers, tables)]) > 0
    spellings, spelling = distinct(pl.concat(table.texts("rating").fill_null("") for table in tables))
    for table in tables:
        table.check()
        notes += table.notes
    obligor = distinct(names).places

    spelled: dict[str, str] = {}
    for name in sorted(spellings, key=lambda name: (len(name), name)):
        if canonical(name) != "D" and fold(name) not in _NOT_RATED:
            spelled.setdefault(canonical(name), name)
    if not 0 < len(spelled) <= _MOST_GRADES:
        raise InputError(Problem(f"has {len(spelled):,} grades. Name the right column in columns.rating.", source))
    if "E" in spelled and "D" in spellings:
        message = 'has the grades D and E, but D means default. Rename that grade, as with values.rating.D = "D1".'
        raise InputError(Problem(message, source))
    if 0 < 2 * len(odd := [name for key, name in spelled.items() if key not in AGENCY_ORDER]) < len(spelled):
        message = f"{quoted(odd)} is no agency's rating, and counts as a grade of its own. See values.rating."
        notes.append(warning("unusual-grades", message).about(source))
    grades = sorted(spelled.values(), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))

    def states(grades: list[str]) -> Ints:
        places = {canonical(name): place for place, name in enumerate([*grades, "D"])}
        state = np.array([places.get(canonical(name), WITHDRAWN) for name in spellings])[spelling]
        return np.where(failed, len(grades), state)

    state, rates = states(grades), np.zeros(len(grades))
    if not set(spelled) <= set(AGENCY_ORDER):  # the share of each grade's rows whose obligor ever defaults
        doomed, graded = np.isin(obligor, obligor[state == len(grades)]), (state >= 0) & (state < len(grades))
        rates = share(*(sum_by(state[graded], x[graded], len(grades)) for x in (1.0 * doomed, np.ones(len(state)))))
    if not (state == len(grades)).any():
        message = (
            f'{source} shows no default. If one of {quoted(grades[-3:])} means default, say so: values.rating.X = "D". '
            "A column of yes and no may be named in columns.defaults."
        )
        notes.append(warning("no-default-state", message))
    is_coded = all(
        len(name) == 1 or re.search(r"\d", name) for name in spelled
    )  # other names have no order of their own
    order = _order(grades, rates) if is_coded or not rates.any() else np.argsort(rates, kind="stable")
    grades = [grades[place] for place in order]

    sectors, sector = list[str](), np.zeros(obligor.max() + 1, np.int64)
    if all("sector" in table for table in tables):
        labels, places = distinct(pl.concat(table.texts("sector").fill_null("") for table in tables))
        latest = np.argsort(day, kind="stable")
        sectors, sector[obligor[latest]] = labels.to_list(), places[latest]
    return Ratings(obligor, day, states(grades), tuple(grades), source, sectors, sector)


def _days(table: Table) -> Ints:
    if "date" in table:
        return table.dates("date").astype("datetime64[D]").astype(np.int64)
    named = parse_dates(pl.Series(re.findall(_DATE_IN_NAME, PurePath(table.source).name), dtype=pl.String), None)[0]
    if named.count() != 1:
        message = "has no date column, and no date such as 2024-12-31 in its name. Set columns.date."
        raise InputError(Problem(message, table.source))
    return np.full(len(table), named.drop_nulls().to_physical()[0])


def default_numbers(table: Table) -> Floats:
    """The column `defaults`, which may say yes and no."""
    if "defaults" not in table:
        return np.zeros(len(table))
    words = table.texts("defaults").fill_null("").str.to_lowercase()
    digits = words.replace(dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")).str.extract(r"^(\d{1,9})(?:[.,]0)?$")
    table.complain("defaults", digits.is_null().to_numpy(), "must say yes or no, or be a whole number.")
    return digits.cast(pl.Float64).fill_null(0).to_numpy()


def _rates(obligors: Floats, defaults: Floats) -> Floats:
    """Few defaults say nothing about the order of the grades."""
    return share(defaults, obligors) if defaults.sum() >= FEW_DEFAULTS else 0 * defaults


def _order(grades: Sequence[str], rates: Floats) -> Ints:
    """From the best to the worst: as the agencies have it, or else as given, from the end with the lower `rates`.

    Observed rates are too noisy to set the order, unless they plainly follow none.
    """
    names = [canonical(grade) for grade in grades]
    if set(names) <= set(AGENCY_ORDER):
        return np.argsort([AGENCY_ORDER.index(name) for name in names], kind="stable")
    given = np.arange(len(names))
    if all(map(str.isdecimal, names)):
        given = np.argsort([int(name) for name in names], kind="stable")
    trend = np.corrcoef(np.arange(len(names)), pl.Series(rates[given]).rank())[0, 1] if np.ptp(rates) else 1.0
    if abs(trend) < 0.5 - 1e-9:
        return given[np.argsort(rates[given], kind="stable")]
    return given if trend > 0 else given[::-1]
