"""Yearly defaults by rating: counts or rates, in a row for each date and rating or in columns for each rating."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcap.calibration.history import Groups, History
from tailcap.calibration.loans.one_factor import implied_obligors
from tailcap.core.distinct import distinct
from tailcap.core.errors import InputError, Problem, listed, quoted
from tailcap.core.notes import info, warning
from tailcap.inputs.histories import DATE, dates_of, series_of, unique_dates
from tailcap.inputs.ratings import RATING
from tailcap.numerics.arrays import Floats, Ints
from tailcap.tables.headers import POWERS, Column, split_unit
from tailcap.tables.table import Table

_OBLIGORS = Column(
    "obligors", "number", ("issuers,firms,companies,borrowers,number of obligors", "exposures,count,n,total")
)
_DEFAULTS = Column("defaults", "number", ("defaulted,number of defaults,default count,ausfälle",))
_RATE = Column("default_rate", "number", ("observed default rate,odr,ausfallrate,ausfallquote",))
COUNT_COLUMNS = (DATE, RATING, _OBLIGORS, _DEFAULTS, _RATE)

_LAYOUTS = (
    'Give the columns date, rating, and obligors with defaults or a default rate. Or give each rating the columns "BB '
    'obligors" and "BB defaults", or one column of default rates.'
)
_HIGH_RATE = 0.1  # few series are higher than this in a typical year


class Counts(NamedTuple):
    """A gap is 0 of 0."""

    obligors: History
    defaults: Floats
    sectors: dict[str, Floats]
    """The obligors and the defaults of each; shape (2, dates, ratings)."""


class _Cells(NamedTuple):
    """Both arrays have the shape (sectors, dates, ratings), with NaN for a gap."""

    dates: NDArray[np.datetime64]
    ratings: list[str]
    obligors: Floats | None
    defaults: Floats
    """Rates, if there are no `obligors`."""
    sectors: Sequence[str] = ()


def default_counts(table: Table, groups: Groups) -> Counts:
    """From a table that was read with `COUNT_COLUMNS`, and perhaps a column `sector`."""
    is_long = any(name in table.understood for name in ("rating", "obligors", "defaults", "default_rate"))
    dates, names, obligors, defaults, sectors = _long(table) if is_long else _wide(table)
    if obligors is None:
        sizes = implied_obligors(defaults[0])
        obligors, defaults = sizes + 0 * defaults, sizes * defaults
        implied = listed([f"{float(f'{size:.2g}'):,.0f} in {name}" for name, size in zip(names, sizes, strict=True)])
        message = (
            f"gives default rates without the numbers of obligors. By how the rates scatter, these were taken as "
            f"{implied}. What is chance and what is correlation rests on that: give the counts if you have them."
        )
        table.notes.append(warning("obligors-implied", f"{table.source} {message}"))
    grid = np.nan_to_num([obligors, defaults])[:, :, np.argsort(dates)]
    history = History.of(np.sort(dates), names, grid[0].sum(axis=0), table.source, table.notes)
    members = history.members(groups)
    grid = np.stack([grid[..., places].sum(axis=-1) for places in members.values()], axis=-1)
    observed = grid[0].any(axis=(0, 2))
    if not observed.any():
        raise history.problem("has no obligors.")
    history = replace(history, names=tuple(members), values=grid[0].sum(axis=0)).rows(observed)
    grid = grid[:, :, observed]
    return Counts(history, grid[1].sum(axis=0), {name: grid[:, place] for place, name in enumerate(sectors)})


def _long(table: Table) -> _Cells:
    obligors = None
    if "defaults" in table and "obligors" in table:
        obligors, defaults = _counts(table, "obligors", "defaults")
    elif "default_rate" not in table:
        lacking = "obligors" if "defaults" in table else "defaults"
        message = f"has no {lacking} column among {quoted(filter(None, table.headers))}. {_LAYOUTS}"
        raise InputError(Problem(f"{message} To name a column, set columns.{lacking}.", table.source))
    else:
        defaults = _rates(table, ["default_rate"])[:, 0]
        if "obligors" in table:
            obligors = table.numbers("obligors", signed=False) + 0 * defaults
            defaults = defaults * obligors
    (column, dates), (ratings, rating), (sectors, sector) = (
        dates_of(table),
        _labels(table, "rating"),
        _labels(table, "sector"),
    )
    if obligors is None and len(sectors) > 1:
        table.problems.append(Problem("needs the numbers of obligors, to add up its sectors.", table.source))
    table.check()

    days, period = np.unique(dates, return_inverse=True)
    months = np.unique(dates.astype("datetime64[M]"), return_inverse=True)[1]
    cell = (months * len(ratings) + rating) * len(sectors) + sector
    table.complain(column, np.bincount(cell)[cell] > 1, "occurs more than once for one rating. Keep one row.")
    if len(days) > months.max() + 1:
        table.problems.append(Problem("has several dates within a month. Give all its ratings one date.", table.source))
    table.check()
    grid = np.full((2, len(sectors), len(days), len(ratings)), np.nan)
    grid[:, sector, period, rating] = [defaults if obligors is None else obligors, defaults]
    return _Cells(days, ratings, None if obligors is None else grid[0], grid[1], sectors if "sector" in table else ())


def _labels(table: Table, name: str) -> tuple[list[str], Ints]:
    """Spellings of one name are one, as "BBB" and "bbb" are."""
    if name not in table:
        return ["all"], np.zeros(len(table), np.int64)
    labels, places = distinct(table.texts(name, required=True))
    own = distinct(labels.str.normalize("NFKC").str.to_lowercase()).places
    return labels.gather(np.unique(own, return_index=True)[1]).to_list(), own[places]


def _wide(table: Table) -> _Cells:
    headers, dates = series_of(table), unique_dates(table)
    sizes, defaults = _by_rating(headers, _OBLIGORS), _by_rating(headers, _DEFAULTS)
    used = [*sizes.values(), *defaults.values()] or [x for x in headers if table.texts(x).str.contains(r"\d").any()]
    if not used:
        raise InputError(Problem(f"has no column of numbers. {_LAYOUTS}", table.source))
    if unused := [header for header in headers if header not in used]:
        message = f"{quoted(unused)} holds no counts or rates, and is left out."
        table.notes.append(info("series-left-out", message).about(table.source))
    if not sizes and not defaults:
        rates = _rates(table, used)[None]
        names = [split_unit(header)[0] if split_unit(header)[1] in POWERS else header for header in used]
        given = table.numbers("obligors")[:, None] + 0 * rates if "obligors" in table else None
        return _Cells(dates, names, given, rates if given is None else given * rates)
    if alone := [header for name, header in (sizes | defaults).items() if (name in sizes) != (name in defaults)]:
        raise InputError(Problem(f"{quoted(alone)} lacks its other count. {_LAYOUTS}", table.source))
    counts = np.stack([_counts(table, sizes[name], defaults[name]) for name in sizes], axis=2)
    table.check()
    return _Cells(dates, list(sizes), counts[:1], counts[1:])


def _by_rating(headers: list[str], column: Column) -> dict[str, str]:
    """The headers that join a rating and a name of this column, such as "BB defaults" or "defaults_BB"."""
    found = {}
    for header in headers:
        for gap in re.finditer(r"[\s_:./(]+", header):
            before, after = header[: gap.start()], header[gap.end() :].removesuffix(")")
            if before and after and (column.rank(before) is None) != (column.rank(after) is None):
                found[before if column.rank(before) is None else after] = header
                break
    return found


def _counts(table: Table, obligors_name: str, defaults_name: str) -> tuple[Floats, Floats]:
    obligors, defaults = (table.numbers(name, required=False, signed=False) for name in (obligors_name, defaults_name))
    for name, counts in ((obligors_name, obligors), (defaults_name, defaults)):
        table.complain(name, counts % 1 > 0, "must be a whole number: a count, not a rate.")
    table.complain(defaults_name, defaults > obligors, "exceeds the number of obligors.")
    table.check()
    is_dash = table.texts(defaults_name).is_in(["-", "–", "—"]).fill_null(False).to_numpy()  # as agencies write 0
    half = "has no value, while the other count has. Write 0 for no defaults, or empty both."
    table.complain(defaults_name, np.isnan(defaults) & (obligors > 0) & ~is_dash, half)
    table.complain(obligors_name, np.isnan(obligors) & (defaults >= 0), half)
    return obligors, defaults


def _rates(table: Table, names: list[str]) -> Floats:
    """Fractions; shape (rows, names). Columns that state no unit share one."""
    rates = np.column_stack([table.numbers(name, required=False, signed=False) for name in names])
    table.check()
    bare = np.array([table.unit(name) not in (*POWERS, "plain") for name in names])
    values = rates[:, bare][rates[:, bare] > 0]
    if len(values):
        remedy = 'Put "%" in the headers, or name the columns in the setting percent or fractions.'
        if not (values % 1).any():
            raise InputError(Problem(f"holds whole numbers. If they are rates: {remedy} {_LAYOUTS}", table.source))
        if values.max() <= 1 and np.median(values) > _HIGH_RATE:
            raise InputError(
                Problem(f"the unit of rates around {np.median(values):.3g} is unclear. {remedy}", table.source)
            )
        unit, scale = ("percent", 100) if values.max() > 1 else ("fractions", 1)
        rates[:, bare] /= scale
        table.notes.append(info("series-unit", f"the default rates were read as {unit}.").about(table.source))
    for name, column in zip(names, rates.T, strict=True):
        table.complain(name, column > 1, "is a default rate above 100%.")
    table.check()
    return rates
