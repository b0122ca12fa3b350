"""The order in which the rows under a header are given their roles. Each step sees only what the last has left."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Floats
from tailcap.tables import body, stacked, totals
from tailcap.tables.cells import ROW, Cells
from tailcap.tables.number_columns import NumberColumns
from tailcap.tables.wanted import Wanted

_UNCALCULATED = "(formula)"


def find_rows(cells: Cells, wanted: Wanted) -> dict[int, str]:
    """Leave the rows under this header, so that its columns can be judged. Returns the titles of further tables."""
    body.trim(cells, wanted)
    titles = stacked.split_stacked(cells, wanted) if cells.frame.height else {}
    body.leave_out_footer(cells, wanted)
    body.refuse_long_rows(cells)
    cells.layout.region = cells.region(cells.layout.region.top, int(cells.rows.max(initial=cells.layout.region.top)))
    return titles


def find_records(
    cells: Cells, wanted: Wanted, places: Mapping[str, int], numbers: NumberColumns, titles: Mapping[int, str]
) -> None:
    """Leave the records. `places` has the recognised columns, and totals add up the first amount among them."""
    if not cells.frame.height:
        return
    by_need = sorted(wanted.columns, key=lambda column: not column.required)
    amounts = [places[column.name] for column in by_need if column.kind == "amount" and column.name in places]
    unsure = body.leave_out_headings(cells, wanted, places, amounts[0] if amounts else None)
    body.fill_merged(cells, amounts)
    alike, proved = [], False
    if wanted.settings.totals and not amounts:
        totals.leave_out_labelled(cells, wanted)
    elif wanted.settings.totals and cells.frame.height > 1:
        rows, values = cells.rows, numbers.as_written(amounts[0])
        if unknown := cells.formats.uncalculated.get(cells.layout.region.left + amounts[0]):
            values = np.where(np.isin(rows, unknown), np.nan, values)

        def remaining() -> Floats:
            return values if cells.frame.height == len(rows) else values[np.isin(rows, cells.rows, kind="table")]

        found = totals.Totals(cells, wanted, places, values)
        alike = stacked.leave_out_copies(cells, wanted, places, remaining())
        proved = "doubtful" not in cells.layout.roles and found.reconcile(remaining())
        found.ask(unsure)
    if (titles or alike) and not proved:
        stacked.ask_about_further(cells, wanted, titles, alike)
    _mark_uncalculated(cells)


def _mark_uncalculated(cells: Cells) -> None:
    """Their stand-in 0 must not live on as the text of a column."""
    for column, rows in cells.formats.uncalculated.items():
        if (name := str(column - cells.layout.region.left)) in cells.places:
            text = pl.when(pl.col(ROW).is_in(rows)).then(pl.lit(_UNCALCULATED)).otherwise(name)
            cells.frame = cells.frame.with_columns(text.alias(name))
