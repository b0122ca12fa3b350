"""The columns that the IRB formula reads."""

import datetime

import numpy as np
import polars as pl

from tailcap.core.basel import ASSET_CLASSES
from tailcap.core.errors import Problem, counted, quoted
from tailcap.core.names import fold
from tailcap.core.notes import info, warning
from tailcap.inputs.book_columns import CLASS_INDEX
from tailcap.inputs.tape.settings import BookSettings
from tailcap.numerics.arrays import Floats, Ints
from tailcap.tables.headers import MULTIPLES, is_money
from tailcap.tables.table import Table

_PER_YEAR = {"years": 1, "months": 12, "days": 365}
_LONGEST_TERM = 40
"""In years. Hardly any loan runs longer."""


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
    if settings.maturity_unit and (dated or "maturity" not in table):
        message = "book.maturity_unit is not used: the book has no maturities that are numbers."
        table.notes.append(warning("unused-setting", message))
    if "turnover" in table:
        columns["turnover"] = _turnover(table)
    return columns


def _years_until(table: Table, as_of: datetime.date) -> Floats:
    days = (table.dates("maturity", required=False) - np.datetime64(as_of)) / np.timedelta64(1, "D")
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
        message = (
            f'The maturities in "{header}" look like calendar years, but count as years to run. Give dates, with '
            'book.as_of, or set book.columns.maturity = "".'
            if likely == "calendar"
            else f'The maturities in "{header}" were read as years, but look like {likely}. '
            f'Set book.maturity_unit = "{likely}", or "years" if that is right.'
        )
        table.notes.append(warning("implausible-maturity", message))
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
    if is_money(table.understood.get("turnover", "")) or (turnover > 1e6).any():
        message = 'Turnover was read in whole euros. If it is in millions, use the header "turnover (m)".'
        table.notes.append(info("turnover-unit", message))
        return turnover / 1e6
    if np.count_nonzero(turnover > 1e4) > np.count_nonzero(turnover <= 1e4):
        message = 'Turnover was read in millions. If it is in euros, use the header "turnover (EUR)".'
        table.notes.append(warning("implausible-turnover", message))
    return turnover


def asset_classes(table: Table, labels: dict[str, pl.Series]) -> Ints:
    labels["asset_class"] = text = table.texts("asset_class")
    places = {name: CLASS_INDEX.get(fold(name), -1) for name in text.drop_nulls().unique()}
    index = text.replace_strict(places, default=-1, return_dtype=pl.Int64).to_numpy()
    if (index >= 0).any() or "asset_class" not in table.understood or table.understood["asset_class"] == "asset_class":
        remedy = (
            f'Choose from {quoted(ASSET_CLASSES)}, or set book.columns.asset_class = "" to leave the column unused.'
        )
        table.complain("asset_class", index < 0, f"is not a Basel asset class. {remedy}")
    else:
        message = f'Column "{table.understood["asset_class"]}" holds no Basel classes; all positions are corporate.'
        table.notes.append(warning("no-asset-classes", message))
    return np.maximum(index, 0)
