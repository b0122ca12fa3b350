"""A tape that holds the same positions at several reporting dates."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Floats
from tailcap.tables.cells import Cells
from tailcap.tables.dates import numbered_format, parse_dates
from tailcap.tables.headers import Column
from tailcap.tables.wanted import Wanted

DATE = Column(
    "date",
    "date",
    ("reporting date,report date,as of,as of date,snapshot,snapshot date,stichtag", "period,month,quarter,datum"),
    required=True,
)
_LIKE_A_DATE = r"^\d{4,8}$|^\w+[-/. ]\w+[-/., ]+\d\d|^\d{4}\W?\w?\d\d?$|^\w+[-/ ]\d{2,4}$|^\d\d?\.\d{4}$"
_SAMPLE, _MOST_DATES, _MOST_COPIES = 30, 1000, 4
_RECURRING = 0.6
"""In snapshots, at least this share of the rows at one date were there at the date before."""
_STEADY = 0.25
"""Their typical amount changes by less than this share. New loans to the same customers differ by more."""


def ask_about_snapshots(cells: Cells, wanted: Wanted, places: Mapping[str, int], amounts: Callable[[], Floats]) -> None:
    """The evidence is a column of dates across which the ids or the names recur, whatever its header is."""
    taken = {place for name, place in places.items() if name != DATE.name}
    free = [place for place, header in enumerate(cells.headers) if header and place not in taken]
    sample = cells.frame.head(_SAMPLE).cast(pl.String)
    dated = [place for place in free if sample[str(place)].str.contains(_LIKE_A_DATE).sum() > 1]
    keys = [places[name] for name in ("id", "obligor", "issuer") if name in places]
    keys = keys or [place for place in free if place not in dated][:1] or dated[:1]
    if not dated or (key := cells.frame.select(map(str, keys)).hash_rows()).n_unique() > 0.8 * len(key):
        return
    for place in (place for place in dated if place not in keys):
        if not 1 < (text := cells.text(place)).str.head(10).n_unique() <= min(len(text) / 2, _MOST_DATES):
            continue
        dates = parse_dates(text, wanted.settings.date_format or numbered_format(text))[0]
        frame = pl.DataFrame({"key": key, "date": dates.rank("dense"), "amount": amounts()}).drop_nulls("date")
        frame = frame.with_columns(copy=pl.int_range(pl.len()).over("key", "date"))
        if frame["copy"].sum() > _MOST_COPIES * frame.height:  # the key is a category, and names no position
            continue
        pairs = frame.join(frame.with_columns(pl.col("date") + 1), ["key", "copy", "date"])
        sizes = np.bincount(frame["date"].to_numpy())[1:]
        if len(sizes) < 2 or pairs.height < max(2, _RECURRING * np.minimum(sizes[1:], sizes[:-1]).sum()):
            continue
        change = (pl.col("amount") / pl.col("amount_right")).log().abs().fill_nan(0).median()
        if not (stops := "id" in places or pairs.select(change).item() < _STEADY) and sizes.mean() <= 2:
            continue
        column, first, last = {"date": cells.headers[place]}, dates.min(), dates.max()
        choices = [
            wanted.remedy(f"Take the latest date, {last!s}", snapshot="latest", columns=column),
            wanted.remedy("Add up all dates", snapshot="all"),
        ]
        message = (
            f'the same positions recur at {len(sizes)} dates in "{cells.headers[place]}", from {first!s} to {last!s}, '
            "as snapshots of one book do."
        )
        if stops:
            cells.ask("snapshots", message, (), choices)
            cells.leave_out(cells.rows[(dates != last).fill_null(False).to_numpy()].tolist(), "doubtful")
        else:
            cells.warn("snapshots", f"{message} All were added up.", (), choices)
        return
