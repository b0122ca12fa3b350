"""A table's columns as numbers: which decimal mark they use, and which unit."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import polars as pl

from tailcap.core.errors import Remedy, quoted
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.cells import PERCENT, PERCENT_SIGN, Cells, number_columns
from tailcap.tables.currencies import CURRENCY, currency_in
from tailcap.tables.headers import MULTIPLES, POWERS, Unit, split_unit
from tailcap.tables.numbers import Written, plain_values, shift_decimal
from tailcap.tables.wanted import Wanted

_PER_YEAR = {"months": 12, "days": 365, "millions": 12}  # "Term (M)"
_FEW = 0.1
_MONTH = r"^\d\d?\.(19|20)\d\d$"


class NumberColumns:
    """Columns are given by their place. `kinds` holds those that the reader asked for."""

    def __init__(
        self, cells: Cells, wanted: Wanted, kinds: Mapping[int, str], in_percent: set[int], in_fractions: set[int]
    ) -> None:
        self._cells, self._kinds, self._decimal = cells, kinds, wanted.settings.decimal
        self._in_percent, self._in_fractions = in_percent, in_fractions
        self._wanted = wanted
        self.converted: set[int] = set()
        """The columns whose `currencies` the reader has asked for. Any other must have just one."""

    def of(self, cells: Cells) -> "NumberColumns":
        """The same columns, in some of the rows."""
        return NumberColumns(cells, self._wanted, self._kinds, self._in_percent, self._in_fractions)

    def unit(self, place: int) -> Unit | None:
        if place in self._in_percent or place in self._in_fractions:
            return "percent" if place in self._in_percent else "plain"
        signs = self._cells.text(place).head(1000).str.contains("%").any()
        if signs or self._shown(place, PERCENT_SIGN) is not None:
            return "percent"
        unit = split_unit(self._cells.headers[place])[1]
        for steps, multiple in enumerate(MULTIPLES, 1) if unit in MULTIPLES else ():
            if (shown := self._shown(place, multiple)) is not None:  # the header's unit is that of what is shown
                others = ~shown & (self._parse(place)[0] != 0).fill_null(False)
                self._cells.complain(place, others.to_numpy(), f"is not shown in {multiple}, as other cells are.")
                header = self._cells.headers[place]
                self._cells.note("format-unit", f'the format of column "{header}" only shows it in {multiple}.')
                return MULTIPLES[left] if (left := MULTIPLES.index(unit) - steps) >= 0 else "plain"
        return unit

    def currencies(self, place: int) -> pl.Series:
        """The sign or code that each cell states by its text or its format, or else by its header."""
        self.converted.add(place)
        stated = pl.repeat(
            currency_in(self._cells.headers[place]), self._cells.frame.height, dtype=pl.String, eager=True
        )
        for code in sorted({*self._cells.formats.shown} - {PERCENT, PERCENT_SIGN, *MULTIPLES}):
            stated = stated if (shown := self._shown(place, code)) is None else stated.set(shown, code)
        text = None if f"{place}f" in self._cells.frame else self._written_cells(place)
        return stated if text is None else text.str.extract(f"({CURRENCY})").fill_null(stated)

    def as_written(self, place: int) -> Floats:
        """The numbers before any unit is applied, and NaN where there is none."""
        known = len(self._cells.problems)
        values = self._parse(place)[0].to_numpy()
        del self._cells.problems[known:]  # its rows may yet be left out
        return values

    def scaled(self, place: int, kind: str) -> tuple[Floats, Bools]:
        """The numbers as fractions or years, and the empty cells."""
        values, signs, empty = self._parse(place)
        header = self._cells.headers[place]
        unit = split_unit(header)[1]
        settled = place in self._in_percent or place in self._in_fractions
        power = 0 if settled or kind == "amount" else POWERS.get(unit, 0)
        if place in self._in_percent:
            power = -2
        shown = self._shown_as_percent(place, values) if power == -2 else None
        if not settled and not power and (signed := self._shown(place, PERCENT_SIGN)) is not None:
            signs = (signed.cast(pl.Int64) * 0 if signs is None else signs).set(signed, -2)
            self._cells.note("format-unit", f'column "{header}" was read in percent, as its format shows it.')
            shown = self._shown(place, PERCENT)
            shown = signed & False if shown is None else shown
        if shown is not None or (signs is not None and (signs != 0).any()):
            signs = pl.zeros(len(values), pl.Int64, eager=True) if signs is None else signs
            typed = self._cells.frame.get_column(f"{place}n", default=pl.repeat(None, len(values), eager=True))
            marked = typed.is_not_null() if shown is None else shown
            if kind in ("amount", "years"):
                self._cells.complain(place, (signs != 0).to_numpy(), "cannot be a percentage.")
            elif not settled and (shown is not None or not power):
                bare = ((signs == 0) & (values != 0) & ~marked).fill_null(False).to_numpy()
                if bare.any():
                    choices = self._unit_choices(place)[: 1 if (values.filter(bare).abs() > 1).any() else 2]
                    self._cells.complain(place, bare, "has no percent sign, while other cells have one.", choices)
            signs = signs.set(signs == 0, power)
            values = shift_decimal(values, signs if shown is None else signs.set(shown, 0))
        elif power:
            values = shift_decimal(values, power)
        if power and not settled and shown is None:
            self._cells.note("header-unit", f'column "{header}" was read in {unit}, as its header says.')
        if kind == "years" and unit in _PER_YEAR:
            values = values / _PER_YEAR[unit]
        return values.to_numpy(), empty

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the columns of numbers reveal.

        Where the reader names its columns, others do not count: they may hold codes such as "47.11". Nor does a month
        such as "12.2030".
        """
        codes = {place for place, kind in self._kinds.items() if kind in ("text", "date")}
        read = set(self._kinds) - codes or set(number_columns(self._cells.typical())) - codes
        texts = (text for place in read if (text := self._written_cells(place)) is not None)
        return set().union(*(Written.of(text.filter(~text.str.contains(_MONTH))).marks() for text in texts))

    def _written_cells(self, place: int) -> pl.Series | None:
        """The cells of a column that are text and not numbers by their type."""
        frame = self._cells.frame
        text = frame[str(place)]
        if text.dtype != pl.String:
            return None
        return text.set(frame[f"{place}n"].is_not_null(), None) if f"{place}n" in frame else text

    def _parse(self, place: int) -> tuple[pl.Series, pl.Series | None, Bools]:
        """The numbers, the power of ten that each cell's own sign asks for, and the empty cells."""
        frame, text, decimal = self._cells.frame, self._written_cells(place), self._decimal
        if text is None:
            values = frame[str(place)].cast(pl.Float64)
            return values, None, values.is_null().to_numpy()
        typed = frame.get_column(f"{place}n", default=None)
        cast = frame.get_column(f"{place}f", default=None) if typed is None else None
        if decimal != "," and (plain := plain_values(text, cast)) is not None:
            values = plain if typed is None else plain.fill_null(typed)
            return values, None, values.is_null().to_numpy()

        written = Written.of(text)
        marks = {decimal} if decimal else written.marks()
        if not marks and (ambiguous := written.ambiguous()).any():
            marks = self._marks
            if not marks and self._cells.separator == "," and not written.digits.str.contains(",").any():
                marks = {"."}
            if len(marks) != 1:
                message = "is this a decimal mark or a thousands mark?"
                remedies = [self._wanted.remedy(f'The decimal mark is "{mark}"', decimal=mark) for mark in ".,"]
                self._cells.complain(place, ambiguous.to_numpy(), message, remedies)
        values = min((written.values(mark) for mark in sorted(marks, reverse=True) or "."), key=pl.Series.null_count)
        fault = "is not a number, or has another decimal mark than the rest." if len(marks) > 1 else "is not a number."
        fault = f'is not a number with the decimal mark "{decimal}".' if decimal else fault
        self._cells.complain(place, (values.is_null() & written.digits.is_not_null()).to_numpy(), fault)
        if len(written.currencies) > 1 and place not in self.converted:
            message = f"holds several currencies: {quoted(written.currencies)}. Convert the amounts to one."
            self._cells.complain(place, np.arange(len(text)) == 0, message)
        values = values.set(values.is_infinite(), 1e300)
        empty = written.digits.is_null() if typed is None else written.digits.is_null() & typed.is_null()
        return values if typed is None else values.fill_null(typed), written.power, empty.to_numpy()

    def _shown(self, place: int, shown: str) -> pl.Series | None:
        """The numbers whose format shows this, if there are any."""
        cells = self._cells
        if shown not in cells.formats.shown or not (typed := cells.frame[f"{place}n"].is_not_null()).any():
            return None
        found = typed & pl.Series(cells.formats.rows_shown(shown, cells.layout.region.left + place, cells.rows))
        return found if found.any() else None

    def _shown_as_percent(self, place: int, values: pl.Series) -> pl.Series | None:
        if not (self._cells.formats.readable or place in self._in_percent or (values.abs() > 1).any()):
            message = "the header says percent, but the cells may hold fractions that are only shown so."
            typed = self._cells.frame[f"{place}n"].is_not_null().to_numpy()
            self._cells.complain(place, typed, message, self._unit_choices(place))
        return self._shown(place, PERCENT)

    def _unit_choices(self, place: int) -> list[Remedy]:
        header, remedy = [self._cells.headers[place]], self._wanted.remedy
        return [remedy("0.5 means 0.5%", percent=header), remedy("0.5 means 50%", fractions=header)]


def look_like_percent(values: Floats, lowest: float) -> bool:
    """Whether a column of fractions with some above 1 makes sense when all are divided by 100.

    It does not if a few wrong cells stand far from sound fractions, or if the column mixes both units.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    above, below = sizes[sizes > 1], sizes[sizes <= 1]
    if not len(above) or np.mean(sizes > 100) > _FEW or np.median(sizes) / 100 < lowest:
        return False
    if not len(below):
        return True
    return bool(
        np.median(below) / 100 >= lowest / 3 and (above.min() < 10 * below.max() or 2 * len(above) >= len(below))
    )
