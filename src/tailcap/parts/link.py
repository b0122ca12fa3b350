"""How a daily profit moves with the economy, from returns of the same periods (Böcker and Hillebrand 2008, 7.1)."""

from dataclasses import replace

import numpy as np

from tailcap.aggregation.settings import ECONOMY
from tailcap.analysis.inputs import Inputs
from tailcap.calibration.returns import Returns
from tailcap.core.errors import InputError, Problem, quoted
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info
from tailcap.inputs.returns import DATE, Days
from tailcap.numerics.arrays import Floats
from tailcap.tables.options import File
from tailcap.tables.table import read_table

_WEEKEND = np.timedelta64(4, "D")  # a period may reach this far beyond the history, and still be covered by it


def estimated_link(
    file: File, key: str, inputs: Inputs, dates: Days, profit: Floats
) -> tuple[dict[str, float], list[Note]]:
    """The correlation of profit with each sector that has returns, or else with the economy.

    A period ends on its date, and one of a month or more with its month. The `profit` of the ascending `dates` is
    added up over it. `key` is the setting that names the `file` of returns.
    """
    table = read_table(file, [replace(DATE, required=True)], key=key, files=inputs.files)
    sectors = inputs.credit.factors.names if inputs.credit else ()
    places = find_labels(tuple(sectors), tuple(table.others))
    headers = {name: table.others[place] for name, place in zip(sectors, places, strict=True) if place is not None}
    if not headers and len(table.others) != 1:
        wanted = f", or one for each of the sectors {quoted(sectors)}" if sectors else ""
        raise InputError(Problem(f"needs one column of returns for the economy{wanted}.", table.source))
    headers = headers or {ECONOMY: table.others[0]}
    ends, first, counts = np.unique(table.dates("date"), return_index=True, return_counts=True)
    table.complain("date", np.isin(np.arange(len(table)), first[counts > 1]), "occurs more than once.")
    series = {name: table.numbers(header, required=False)[first][1:] for name, header in headers.items()}
    table.check()

    if len(months := np.unique(ends.astype("datetime64[M]"))) == len(ends):
        ends = (months + 1).astype("datetime64[D]") - 1
    days = np.searchsorted(dates, ends, side="right")
    covered = (ends[:-1] >= dates[0] - _WEEKEND) & (ends[1:] <= dates[-1] + _WEEKEND)
    covered &= np.diff(days) > 0
    profit = np.diff(np.r_[0, profit.cumsum()][days])
    try:
        returns = Returns.of({name: values[covered] for name, values in series.items()}, profit[covered])
    except InputError as error:
        raise InputError(Problem(f"in the periods that the daily profit covers: {error}", table.source)) from None
    correlations, errors = returns.with_last()
    found = ", ".join(f"{name} {value:.2f}" for name, value in zip(series, correlations, strict=True))
    message = (
        f"Over {len(returns.standardised):,} periods of {table.source}, trading profit has the correlations {found}, "
        f"with standard errors of up to {errors.max():.2f}."
    )
    if unused := [header for header in table.others if header not in headers.values()]:
        message += f" {quoted(unused, 5)} is no sector of the book, and is not used."
    notes = [*table.notes, *returns.notes, info("estimated-link", message)]
    return dict(zip(series, correlations.tolist(), strict=True)), notes
