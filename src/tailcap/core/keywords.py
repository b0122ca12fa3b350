"""The keyword arguments that many public functions share, so that an editor can complete them.

Each list has the keys of one class of settings, which validates and describes them. A test keeps the two alike.
"""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

ProjectTable = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
"""A table of a project file. These cannot be listed, as each installed risk type adds its own."""


class TableKeywords(TypedDict, total=False):
    """The settings of every table."""

    path: str | None
    database: str | None
    query: str | None
    sheet: str | int | None
    range: str | None
    columns: Mapping[str, str]
    where: Mapping[str, Any]
    snapshot: str | datetime.date | None
    values: Mapping[str, Mapping[str, str]]
    missing: Sequence[float | str] | float
    defaults: Mapping[str, float | str]
    percent: Sequence[str]
    fractions: Sequence[str]
    decimal: Literal[".", ","] | None
    date_format: str | None
    separator: Literal[",", ";", "\t", "|"] | None
    encoding: str | None
    header_row: int | None
    skip_rows: Sequence[int] | int
    keep_rows: Sequence[int] | int
    totals: bool
    unconfirmed: Sequence[str]


class SimulationKeywords(TypedDict, total=False):
    """The keys of `[simulation]`."""

    precision: float
    scenarios: int | None
    max_scenarios: int
    importance_sampling: bool
    seed: int
    threads: int | None
    contributions: bool
    scheduler: Any
