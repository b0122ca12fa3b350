"""Dates as people and spreadsheets write them. A year, quarter or month stands for its first day."""

import re

import polars as pl

from tailcap.core.distinct import distinct

_NUMBERED = {
    "%m%Y": r"^(0?[1-9]|1[0-2])(199|20\d)\d$",
    "%Y%m": r"^(199|20\d)\d(0[1-9]|1[0-2])$",
    "excel": r"^[3-7]\d{4}$",
}
"""Numbers that as a term, even in days, would be more than 80 years."""
_EXCEL_1970 = 25_569

_ORDERS = (("%d/%m/%Y", "%m/%d/%Y"), ("%d-%m-%Y", "%m-%d-%Y"), ("%d/%m/%y", "%m/%d/%y"))
_NAMED = ("%b %d, %Y", "%b %d %Y", "%B %d, %Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d/%b/%Y")
_PLAIN = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y")
_REWRITES = (
    (r"[ T]\d\d?:\d\d.*$|^(\d{4,8})[.,]0+$", "$1"),
    (r"^(\d{4})(\d\d)(\d\d)$", "$1-$2-$3"),
    (r"^[Qq]([1-4])[ /-]?(\d{4})$", "${2}Q$1"),
    *((rf"^(\d{{4}})[ :/-]?[Qq]{quarter + 1}$", f"$1-{3 * quarter + 1}") for quarter in range(4)),
    (r"^(\d\d?)[./-](\d{4})$", "$2-$1"),
    (r"^(\d{4})(?:[-/M](\d\d?)|(\d\d))$", "$1-$2$3-1"),
    (r"^(\d{4})$", "$1-1-1"),
    (r"^([A-Za-z]{3})-(\d\d)$", "$1-20$2"),
    (r"^([A-Za-z]{3})[a-z]*[ -](\d{4})$", "1 $1 $2"),
)


def parse_dates(text: pl.Series, date_format: str | None) -> tuple[pl.Series, pl.Series]:
    """The dates, null where a cell is none, and the cells whose day and month could be either way round."""
    written, index = distinct(text)
    dates, either_way = _parse(written, date_format)
    return dates.gather(index), either_way.gather(index)


def _parse(text: pl.Series, date_format: str | None) -> tuple[pl.Series, pl.Series]:
    settled = pl.repeat(False, len(text), eager=True)
    dates = pl.repeat(None, len(text), dtype=pl.Date, eager=True)
    if date_format == "excel":
        days = text.str.extract(r"^(\d{5})(?:[.,]\d*)?$").cast(pl.Int32)
        dates, date_format = (days - _EXCEL_1970).cast(pl.Date), _PLAIN[0]
    elif date_format and not has_day(date_format):
        dates = _read(text.str.zfill(6 * (date_format == "%m%Y")) + " 1", f"{date_format} %d")
    if date_format:
        dates = dates.fill_null(_read(text, date_format)).fill_null(_read(text.str.replace(*_REWRITES[0]), date_format))
    for pattern, replacement in _REWRITES:
        text = text.str.replace(pattern, replacement)
    for layout in _PLAIN[:1] if date_format else (*_PLAIN, *_NAMED):
        dates = dates.fill_null(_read(text, layout))
    for layouts in () if date_format else _ORDERS:
        first, second = sorted((_read(text, layout) for layout in layouts), key=pl.Series.null_count)
        if first.null_count() == second.null_count() and (first != second).any():
            return dates.fill_null(first), (first != second).fill_null(False)
        dates = dates.fill_null(first)
    return dates, settled


def has_day(date_format: str) -> bool:
    return date_format == "excel" or re.search("%-?[deFDjsx]", date_format) is not None


def numbered_format(text: pl.Series) -> str | None:
    """The format in which all of a column's numbers are dates of these decades."""
    first = text.drop_nulls().head(200)
    return next((name for name, pattern in _NUMBERED.items() if len(first) and first.str.contains(pattern).all()), None)


def _read(text: pl.Series, layout: str) -> pl.Series:
    try:
        dates = text.str.to_date(layout, strict=False)
    except pl.exceptions.PolarsError:
        return pl.repeat(None, len(text), dtype=pl.Date, eager=True)
    return pl.select(pl.when(dates.dt.year() >= 1000).then(dates)).to_series()
