"""The columns that the IRB formula reads."""

import datetime

import numpy as np

from tailcap.core.basel import ASSET_CLASSES, RETAIL, in_classes
from tailcap.core.distinct import distinct
from tailcap.core.doubts import Doubt, warn
from tailcap.core.errors import Problem, counted, quoted
from tailcap.core.names import fold
from tailcap.core.notes import info, warning
from tailcap.inputs.book_columns import CLASS_INDEX
from tailcap.inputs.tape.settings import BookSettings
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables.headers import MULTIPLES, is_money, split_unit
from tailcap.tables.table import Table

_PER_YEAR = {"years": 1, "months": 12, "days": 365}
_LONGEST_TERM = 40
"""In years. Hardly any loan runs longer."""
_CENTURY = 101
_USUAL_CLASSES = ("corporate", "bank", "sovereign", "mortgage", "revolving", "other-retail")
_ASKED = 4


def regulatory_columns(table: Table, settings: BookSettings) -> dict[str, Floats]:
    columns = {}
    dated = "maturity" in table and table.holds_dates("maturity")
    if dated and settings.as_of is not None:
        columns["maturity"] = _years_until(table, settings.as_of)
    elif dated:
        message = "The maturities are dates and are not used. Set book.as_of to the reporting date to use them."
        table.notes.append(warning("maturity-dates-unused", message))
    elif "maturity" in table:
        columns["maturity"] = _years(table, settings.maturity_unit)
    longest = np.nanmax(columns.get("maturity", 0), initial=0)
    if longest > _CENTURY and not any(note.code == "implausible-maturity" for note in table.notes):
        count = counted(np.count_nonzero(columns["maturity"] > _CENTURY), "position")
        message = f"The maturity of {count} is over a century, and up to {longest:,.0f} years. Check its unit."
        table.notes.append(warning("maturity-centuries", message))
    if settings.maturity_unit and (dated or "maturity" not in table):
        message = "book.maturity_unit is not used: the book has no maturities that are numbers."
        table.notes.append(warning("unused-setting", message))
    if "turnover" in table:
        columns["turnover"] = _turnover(table)
    return columns


def _years_until(table: Table, as_of: datetime.date) -> Floats:
    days = (table.dates("maturity", required=False, due=as_of) - np.datetime64(as_of)) / np.timedelta64(1, "D")
    if overdue := np.count_nonzero(days < 0):
        message = f"The maturity of {counted(overdue, 'position')} lies before book.as_of, and counts as 0."
        table.notes.append(info("overdue", message))
    return table.or_default_years("maturity", np.maximum(days, 0) / 365.25)


def _years(table: Table, unit: str | None) -> Floats:
    """The table has applied a unit that the header states."""
    years, stated = table.numbers("maturity", required=False), table.unit("maturity")
    if "maturity" in table.understood and stated is not None:
        said = "months" if stated == "millions" else stated if stated in _PER_YEAR else "years"  # "Term (M)"
        if unit not in (None, said):
            message = f'is in {said} by its header, but book.maturity_unit is "{unit}". Remove that setting.'
            table.problems.append(Problem(message, table.source, table.understood["maturity"]))
        return years
    if unit is None and "maturity" in table.understood and (likely := likely_unit(years)):
        header = table.understood["maturity"]
        choices = [table.remedy(f"They are {each}", maturity_unit=each) for each in (likely, "years")]
        message = f'The maturities in "{header}" were read as years, but look like {likely}.'
        if likely == "calendar":
            choices = [table.remedy("To leave them unused", columns={"maturity": ""})]
            message = f'The maturities in "{header}" look like calendar years, but count as years to run. Give dates.'
        table.notes.append(warn("implausible-maturity", message, choices))
    return years / _PER_YEAR[unit or "years"]


def likely_unit(maturities: Floats) -> str | None:
    """ "months", "days" or "calendar" where the numbers are unlikely to be years to run."""
    given = maturities[maturities > 0]
    if not len(given):
        return None
    typical = np.median(given)
    if given.min() >= 1990 and given.max() <= 2100:
        return "calendar"
    if np.mean(given > 12 * _LONGEST_TERM) > 0.1 or typical % 365 == 0:
        return "days"
    half_years = typical >= 12 and np.mean(given % 6 == 0) > 0.9 and (given % 30 != 0).any()
    return "months" if half_years or np.mean(given > _LONGEST_TERM) > 0.2 else None


def _turnover(table: Table) -> Floats:
    """In millions."""
    turnover, unit = table.numbers("turnover", required=False, signed=False), table.unit("turnover")
    if unit in MULTIPLES:
        return turnover * 1000.0 ** (MULTIPLES.index(unit) - 1)
    if unit == "plain" and split_unit(table.understood.get("turnover", ""))[1] in MULTIPLES:  # only shown so
        return turnover / 1e6
    if is_money(table.understood.get("turnover", "")) or (turnover > 1e6).any():
        message = 'Turnover was read in whole euros. If it is in millions, use the header "turnover (m)".'
        table.notes.append(info("turnover-unit", message))
        return turnover / 1e6
    if np.count_nonzero(turnover > 1e4) > np.count_nonzero(turnover <= 1e4):
        message = 'Turnover was read in millions. If it is in euros, use the header "turnover (EUR)".'
        table.notes.append(warning("implausible-turnover", message))
    return turnover


def asset_classes(table: Table, column: str, needed: Bools | bool = True) -> Ints:
    """A word that is no Basel class is asked about, unless a column that only seemed to hold classes has none."""
    words, index = distinct(table.texts(column))
    places = np.array([CLASS_INDEX.get(fold(word or ""), -1) for word in words])
    if in_classes(places[places >= 0], *RETAIL).all() and (places >= 0).any():  # else it may be a corporate's line
        places[[fold(word or "") in ("revolver", "revolvers") for word in words]] = CLASS_INDEX["revolving"]
    header, unknown = table.understood.get(column, column), (places < 0)[index] & needed
    if header != column and (places < 0).all() and not any("revolver" in fold(word or "") for word in words):
        message = f'Column "{header}" holds no Basel classes, so all count as corporate.'
        table.notes.append(warning("no-asset-classes", f"{message} Translate its words with book.values.{column}."))
        return np.zeros(len(index), np.int64)
    known = table.settings.values.get(column, {})
    for place in [each for each in np.unique(index[unknown]).tolist() if words[each]][:_ASKED]:
        choices = [table.remedy(name, values={column: known | {words[place]: name}}) for name in _USUAL_CLASSES]
        message = f'"{words[place]}" is not a Basel asset class. Which is it?'
        rows = table.rows[unknown & (index == place)].tolist()
        table.problems.append(Doubt(message, table.source, header, rows, (), choices, code=column, tried=True))
        unknown = unknown & (index != place)
    table.complain(column, unknown, f"is not a Basel asset class. Choose from {quoted(ASSET_CLASSES)}.")
    return np.maximum(places, 0)[index]
