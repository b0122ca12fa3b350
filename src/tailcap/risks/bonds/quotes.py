"""The market values of bonds, from a column of values or of prices."""

from dataclasses import replace

import numpy as np

from tailcap.core.errors import InputError
from tailcap.core.notes import warning
from tailcap.inputs.opt_in import OptIn, unused_columns
from tailcap.numerics.arrays import Floats
from tailcap.risks.bonds.portfolio import Portfolio, Quotes
from tailcap.risks.bonds.strips import accrued_interest
from tailcap.tables.headers import MULTIPLES, POWERS, Column
from tailcap.tables.options import TableSettings
from tailcap.tables.table import Table

_EFFECT = "value the bonds at market"
QUOTES = (
    OptIn(Column("market_value", "amount", ("fair value,dirty value,marktwert,kurswert,zeitwert", "mv")), _EFFECT),
    OptIn(Column("price", "number", ("clean price,market price,kurs", "mid price,bid price,last price")), _EFFECT),
)

_HIGHEST = 10.0  # times the notional; a century bond at rates near 0 reaches 3
_LOWEST_TYPICAL = 0.05  # below that, prices are fractions of par or the values are in another unit
_DISAGREEING = 0.01


def with_quotes(portfolio: Portfolio, table: Table, settings: TableSettings) -> Portfolio:
    """A column that is named sets the bonds' values. One that is not serves to check the model's."""
    named = [each.column.name for each in QUOTES if each.column.name in table]
    if named:
        values = [_values(portfolio, table, name, name) for name in named]
        table.check()
        if not (values[0] > 0).any():
            raise InputError(f"{table.source}: {named[0]} has no values.")
        if len(values) == 2 and (apart := np.count_nonzero(np.abs(values[1] - values[0]) > _DISAGREEING * values[0])):
            message = f"market_value is used, but price gives a value more than 1% apart for {apart:,} of the bonds."
            table.notes.append(warning("bonds-price-disagrees", message).about(table.source))
        merged = np.where(np.isnan(values[0]), values[-1], values[0])
        return replace(portfolio, quotes=Quotes(merged, f"the column {named[0]}", "", used=True))

    for each in QUOTES:
        name = each.column.name
        if name not in settings.columns and (header := each.header_in(table)):
            unused, found = list(unused_columns(table, settings, [each])), _values(portfolio, table, header, name)
            if table.problems or not (found > 0).any():  # a column that nobody asked for stops no run
                table.problems.clear()
                table.notes += unused
                continue
            setting = f'{table.setting("columns")}.{name} = "{header}"'
            return replace(portfolio, quotes=Quotes(found, f'the column "{header}"', setting, used=False))
    return portfolio


def _values(portfolio: Portfolio, table: Table, column: str, meaning: str) -> Floats:
    """With accrued interest, in the unit of the notional. NaN for an empty cell."""
    numbers, notional = table.numbers(column, required=False), portfolio.notional
    if meaning == "price":
        of_par = numbers if table.unit(column) in POWERS else numbers / 100
        values, hint = notional * of_par + accrued_interest(portfolio), "A price is in percent of par, such as 98.5."
    else:
        values = numbers * _multiple(table, column) / _multiple(table, "notional")
        of_par = np.divide(values, notional, out=np.where(values > 0, np.inf, np.nan), where=notional > 0)
        hint = "A market value is in the unit and the currency of the notional."
    held = (notional > 0) & ~np.isnan(of_par)
    table.complain(column, held & (of_par <= 0), "must be above 0. Leave it empty to use the model's value.")
    table.complain(column, of_par > _HIGHEST, f"is more than {_HIGHEST:g} times the notional. {hint}")
    if held.any() and np.median(of_par[held]) < _LOWEST_TYPICAL:
        low = held & (of_par > 0) & (of_par < _LOWEST_TYPICAL)
        table.complain(column, low, f"is less than {_LOWEST_TYPICAL:.0%} of the notional, as for most bonds. {hint}")
    return values


def _multiple(table: Table, column: str) -> float:
    unit = table.unit(column)
    return 1000.0 ** (1 + MULTIPLES.index(unit)) if unit in MULTIPLES else 1.0
