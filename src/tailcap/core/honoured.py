"""Nothing is ignored in silence: a model declares the columns and settings that it honours, and one check names the
rest.

A column needs a line in `COLUMNS`. A setting of `[dependence]` or `[run]` needs none: once it differs from its
default, every model that does not declare it warns.
"""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from tailcap.core.book import Book
from tailcap.core.dependence import Dependence
from tailcap.core.errors import listed
from tailcap.core.notes import Note, Severity

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

CODE = "not-honoured"
OF_THE_BOOK = frozenset({"dependence.copula", "run.rollover"})
"""Settings that speak of the loan book, and that other parts leave out by definition."""


class BookColumn(NamedTuple):
    present: Callable[[Book], object]
    """Whether the book has values in it that could move a figure."""
    severity: Severity | None = "warning"
    """Of the note from a model that leaves it out. It is a warning where the column says what the bank can lose. It
    is None where the column only feeds a formula, which has no bearing on the models without that formula."""


def _given(name: str) -> Callable[[Book], bool]:
    return lambda book: not np.isnan(getattr(book, name)).all()


COLUMNS = {
    "obligor": BookColumn(lambda book: "obligor" in book.labels and book.obligors < len(book)),
    "sector": BookColumn(lambda book: len(book.sectors) > 1),
    "lgd_sd": BookColumn(lambda book: book.lgd_sd.any()),
    "asset_correlation": BookColumn(_given("asset_correlation")),
    "loading_*": BookColumn(lambda book: book.loadings),
    "group": BookColumn(lambda book: "group" in book.labels and book.labels["group"].count()),
    "group_correlation": BookColumn(lambda book: book.connection is not None),
    "count": BookColumn(lambda book: book.has_pools),
    "guarantor": BookColumn(lambda book: book.has_guarantees),
    "weight_*": BookColumn(lambda book: book.sector_weights, "info"),
    "pd_sd": BookColumn(_given("pd_sd"), "info"),
    "asset_class": BookColumn(lambda book: "asset_class" in book.labels, None),
    "turnover": BookColumn(_given("turnover"), None),
    "maturity": BookColumn(_given("maturity"), None),
    "elbe": BookColumn(_given("elbe"), None),
}
"""Beside `exposure`, `pd` and `lgd`, which every model reads, and the columns that the reader turns into those."""

_WITHOUT_BEARING = {
    "run.models",  # these two choose what is shown
    "run.group_by",
    "run.levels",  # every result is at these, and irb says where it is not
    "run.measure",
    "dependence.repair",  # it mends sector_correlation, and has its own note
    "dependence.warnings",  # they become notes
    "dependence.degrees_of_freedom",  # it goes with the copula
}


def given(book: Book | None, dependence: Dependence | None, run: Collection[str] = ()) -> dict[str, Severity | None]:
    """The columns and settings that are in use. `run` holds the changed keys of `[run]`."""
    columns = {name: column.severity for name, column in COLUMNS.items() if book is not None and column.present(book)}
    settings = [
        *(f"dependence.{key}" for key in (dependence.changed() if dependence else ())),
        *map("run.{}".format, run),
        *(["book.negative"] if book is not None and book.has_shorts else []),
    ]
    if dependence and dependence.country_weight == 0:  # it only says that countries should not count
        settings = [name for name in settings if not name.startswith("dependence.country_")]
    return columns | {name: "warning" for name in settings if name not in _WITHOUT_BEARING}


@dataclass(frozen=True)
class Honoured:
    """What one model makes of the inputs. As a decorator, it adds the notes to what the model's function returns."""

    model: str
    names: Collection[str]
    """The columns and settings that enter its figures."""
    by_definition: Collection[str] = ()
    """Those that it is meant to leave out, as the Basel formula does sectors. Their note is no warning."""

    def notes(self, inputs: Mapping[str, Severity | None], unused: Collection[str] = ()) -> Iterator[Note]:
        """On the `given` inputs. `unused` holds those of `names` that the model's own settings put aside this time."""
        left_out = {
            name: "info" if name in self.by_definition else severity
            for name, severity in inputs.items()
            if severity and (name not in self.names or name in unused)
        }
        if wrong := [name for name, severity in left_out.items() if severity == "warning"]:
            yield Note(CODE, "warning", f"{self.model} ignores {_named(wrong)}, so its figures may be wrong.")
        if rest := [name for name, severity in left_out.items() if severity == "info"]:
            yield Note(CODE, "info", f"{self.model} leaves out {_named(rest)}.")

    def checked(self, result: Any, inputs: Mapping[str, Severity | None]) -> Any:
        """The result with the notes on these inputs, in place of any on fewer of them."""
        own = [note for note in result.notes if note.code != CODE]
        return replace(result, notes=(*own, *self.notes(inputs, getattr(result, "unused", ()))))

    def __call__(self, function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        names = list(inspect.signature(function).parameters)

        @wraps(function)
        def noted(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            values: dict[str, Any] = dict(zip(names, arguments, strict=False)) | keywords
            return self.checked(function(*arguments, **keywords), given(values.get("book"), values.get("dependence")))

        return noted


def _named(names: Collection[str]) -> str:
    columns = [name for name in names if name in COLUMNS]
    settings = [name for name in names if name not in COLUMNS]
    settings = ["the short positions of book.negative" if name == "book.negative" else name for name in settings]
    described = [f"the column{'s' if len(columns) > 1 else ''} {listed(columns)}"] if columns else []
    return (", and " if len(names) > 2 else " and ").join([*described, *([listed(settings)] if settings else [])])
