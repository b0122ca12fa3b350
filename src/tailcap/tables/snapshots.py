"""A tape that holds the same positions at several reporting dates."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Floats
from tailcap.tables.cells import Cells, number_columns
from tailcap.tables.dates import LIKE_A_DATE, parse_dates
from tailcap.tables.headers import Column
from tailcap.tables.wanted import Wanted

DATE = Column(
    "date",
    "date",
    ("reporting date,report date,as of,as of date,snapshot,snapshot date,stichtag", "period,month,quarter,datum"),
    required=True,
)
_RECURRING = 0.6
"""In snapshots, at least this share of the rows at one date were there at the date before."""
_STEADY = 0.25
"""Their typical amount changes by less than this share. New loans to the same customers differ by more."""


def ask_about_snapshots(cells: Cells, wanted: Wanted, places: Mapping[str, int], amounts: Callable[[], Floats]) -> None:
    """The evidence is a column of dates across which the ids or the names recur, whatever its header is."""
    typical = cells.typical()
    free = [place for place in range(len(cells.headers)) if place not in places.values() and cells.headers[place]]
    dated = [place for place in free if 2 * sum(bool(LIKE_A_DATE.match(row[place])) for row in typical) > len(typical)]
    keys = [places[name] for name in ("id", "obligor", "issuer") if name in places]
    keys = keys or [place for place in free if place not in (*dated, *number_columns(typical))][:1] or free[:1]
    if not dated or (key := cells.frame.select(map(str, keys)).hash_rows()).n_unique() > 0.8 * len(key):
        return
    for place in (place for place in dated if place not in keys):
        dates = parse_dates(cells.text(place), wanted.settings.date_format)[0]
        frame = pl.DataFrame({"key": key, "date": dates.rank("dense"), "amount": amounts()}).drop_nulls("date")
        frame = frame.with_columns(copy=pl.int_range(pl.len()).over("key", "date"))
        pairs = frame.join(frame.with_columns(pl.col("date") + 1), ["key", "copy", "date"])
        sizes = np.bincount(frame["date"].to_numpy())[1:]
        if len(sizes) < 2 or pairs.height < max(2, _RECURRING * np.minimum(sizes[1:], sizes[:-1]).sum()):
            continue
        change = (pl.col("amount") / pl.col("amount_right")).log().abs().fill_nan(0).median()
        if "id" in places or pairs.select(change).item() < _STEADY:
            stops = True
        elif sizes.mean() > 2:
            stops = False
        else:
            continue
        column, first, last = {"date": cells.headers[place]}, dates.min(), dates.max()
        choices = [
            wanted.remedy(f"Take the latest date, {last!s}", snapshot="latest", columns=column),
            wanted.remedy("Add up all dates", snapshot="all"),
        ]
        message = (
            f'the same positions recur at {len(sizes)} dates in "{cells.headers[place]}", from {first!s} to {last!s}, '
            f"as snapshots of one book do.{'' if stops else ' All were added up.'}"
        )
        cells.ask("snapshots", message, [], choices, stops)
        cells.leave_out(cells.rows[(dates != last).fill_null(False).to_numpy() & stops].tolist(), "doubtful")
        return
