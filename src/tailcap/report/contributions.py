"""Tables of who causes a result's capital."""

from dataclasses import replace

import polars as pl

from tailcap.core.result import Result
from tailcap.core.summary import Largest
from tailcap.report.formats import heading, percent
from tailcap.report.table import MOST_GROUPS, Kind, Table

_LARGEST = 20


def contribution_table(title: str, model: str, result: Result, groups: pl.DataFrame | Largest) -> Table:
    """The largest groups and a row for the others, whose error is not known."""
    if isinstance(groups, Largest):
        largest, shown = groups, _LARGEST
    else:
        largest, shown = replace(Largest.of(groups), top=groups), MOST_GROUPS
    top = largest.top.head(shown + (largest.count == shown + 1))
    labels = top.to_series().cast(pl.String).fill_null("(none)").to_list()
    figures = top.select("exposure", "expected_loss", "capital")
    rows, errors = figures.rows(), top.get_column("capital_se", default=pl.Series([None] * len(top))).to_list()
    if others := largest.count - len(top):
        labels.append(f"{others:,} others")
        rows.append(tuple((largest.totals[column.name] or 0.0) - float(column.sum()) for column in figures))
        errors.append(None)
    total, uncertain = result.levels[-1].capital, any(error is not None for error in errors)
    first = heading(top.columns[0])
    columns: dict[str, Kind] = dict.fromkeys(("Exposure", "EL", "Capital", *(["± s.e."] if uncertain else [])), "money")
    columns |= {"Share": "share", "Of exposure": "percent"}
    return Table(
        title,
        {f"{first} " if first in columns else first: "text", **columns},
        [
            [label, exposure, loss, part, *([error] if uncertain else []), _ratio(part, total), _ratio(part, exposure)]
            for label, (exposure, loss, part), error in zip(labels, rows, errors, strict=True)
        ],
        f"Euler contributions in {model} at {percent(result.levels[-1].level)}.",
        footer=bool(others),
    )


def _ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None
