"""The outcome of a run: plain data, which is all that a report may read."""

import datetime
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import polars as pl

import tailcap
from tailcap.aggregation.ledger import Ledger, summed
from tailcap.aggregation.roles import BookTotals
from tailcap.analysis.inputs import Inputs
from tailcap.core.book import Book
from tailcap.core.display import Tabular
from tailcap.core.errors import InputError
from tailcap.core.matrix import CorrelationMatrix
from tailcap.core.notes import Note
from tailcap.core.record import UNSAVED, Key, Record, diagnostics, saved
from tailcap.core.result import Measure, Result
from tailcap.credit.registry import MODELS
from tailcap.inputs.risk_types import GROUP, risk_types

SCHEMA = 1
"""The format of `result.json`. Keys are only ever added."""
MODELS_KEY = "models"
"""That of the step whose results stand at the top of an `Analysis`."""
_LIBRARIES = ("numba", "numpy", "polars", "scipy")
_FIRST_KEYS = ("schema", "version", "settings", "inputs", "notes", "book", "models")


class InputFile(NamedTuple):
    path: str
    sha256: str


@dataclass(frozen=True, eq=False)
class Models:
    """The models of the book that defines the economy."""

    by_name: Mapping[str, Result]
    notes: tuple[Note, ...] = ()
    unused: frozenset[Note] = frozenset()
    """The notes on its dependence. They stand in the result only where some step has used it, and so repeats them."""
    repaired_correlation: CorrelationMatrix | None = None

    def results(self) -> Mapping[str, Result]:
        return self.by_name


def allocating_model(models: Mapping[str, Result]) -> str | None:
    """The one whose contributions the reports show."""
    complete = (name for name, model in MODELS.items() if model.complete)
    return next((name for name in (*complete, "pykhtin", *models) if name in models and models[name].allocated), None)


class Headline(NamedTuple):
    """The capital of the whole project at its highest level. `source` is the result's name in `Analysis.results()`."""

    source: str
    level: float
    measure: Measure
    capital: float | None
    capital_se: float | None

    @classmethod
    def of(cls, source: str, result: Result) -> "Headline":
        row = result.levels[-1]
        return cls(source, row.level, result.measure, row.capital, row.capital_se)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Provenance(Record):
    """What it takes to reproduce a result. Every command's JSON begins with it."""

    schema: int
    version: str
    settings: Mapping[str, Any]
    """Every setting, defaults included."""
    given_settings: Mapping[str, Any] = field(default_factory=dict)
    files: Annotated[tuple[InputFile, ...], Key("inputs")]
    created: str | None = None
    """When it was computed: ISO 8601, in UTC."""
    environment: Mapping[str, str] = field(default_factory=dict)
    """The versions of Python, of the numerical libraries and of plugins."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """What reports call each part."""

    @classmethod
    def of(cls, inputs: Inputs) -> "Provenance":
        applied = {
            table: getattr(inputs.project, table).model_copy(update=dict(holding.applied))
            for name, holding in inputs.holdings.items()
            if holding.applied is not None and (table := inputs.origins[name].type.table)
        }
        return Provenance(
            schema=SCHEMA,
            version=tailcap.__version__,
            settings=inputs.project.model_copy(update=applied).to_dict(),
            given_settings=inputs.project.model_dump(mode="json", exclude_unset=True, exclude_none=True),
            files=tuple(InputFile(*entry) for entry in inputs.files.checksums.items()),
            created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            environment=_environment(),
            titles={name: origin.title for name, origin in inputs.origins.items()},
        )

    def title(self, part: str) -> str:
        """A result that was saved without titles has those of the installed risk types."""
        installed = {kind.part or kind.table: kind.title for kind in risk_types()}
        return self.titles.get(part) or installed.get(part) or part[:1].upper() + part[1:]

    @property
    def inputs(self) -> Mapping[str, str]:
        """The SHA-256 checksum of each file that was read."""
        return dict(self.files)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Provenance, Tabular):
    """What `tailcap.run` computed or `tailcap.load` read: `models` by name, `sections` by JSON key, and `notes`."""

    answer: Annotated[Headline | None, Key("headline")] = None
    """The total where a project has several parts, else its one part."""
    horizon: float = 1.0
    """Of the `answer`, in years."""
    notes: tuple[Note, ...]
    totals: Annotated[BookTotals | None, Key("book")]
    repaired_correlation: Annotated[CorrelationMatrix | None, Key("repaired_sector_correlation")] = None
    """The sector correlations that were used, if the given ones had to be repaired."""
    models: Mapping[str, Result]
    sections: Annotated[Mapping[str, Any], UNSAVED] = field(default_factory=dict)
    """Each is a `Section`, and is saved under its own key."""
    book: Annotated[Book | None, UNSAVED] = None
    ledger: Annotated[Ledger | None, UNSAVED] = None
    """The contributions of all parts' positions to the `answer`."""
    saved_rows: Annotated[pl.DataFrame | None, UNSAVED] = None
    """The contributions file, which a loaded analysis has in place of the `ledger`."""
    locations: Annotated[frozenset[Path], UNSAVED] = frozenset()
    """Of the inputs, which no report may overwrite."""
    original: Annotated[str | None, UNSAVED] = None
    """The text of the `result.json` that was loaded. It is written again as it was."""

    also_saved = ("notes",)

    @property
    def headline(self) -> str | None:
        """The model whose capital is the answer for the loan book. An approximation never is."""
        return next((name for name, model in MODELS.items() if model.complete and name in self.models), None)

    @property
    def measure(self) -> Measure:
        return self.settings["run"]["measure"]

    @property
    def allocating_model(self) -> str | None:
        """The model whose contributions the reports show."""
        return allocating_model(self.models)

    @property
    def has_contributions(self) -> bool:
        return self.ledger is not None or self.saved_rows is not None

    def contributions(self, by: str | Sequence[str] | None = None) -> pl.DataFrame:
        """The contributions of the positions of all parts to the `answer`, at the highest level.

        Without `by` there is a row for each position, with its `part`. Otherwise they are summed by that column or
        those columns, the largest first. A part without positions, such as the market, is one row.
        """
        columns = [by] if isinstance(by, str) else list(by or ())
        if self.ledger is not None:
            labels = getattr(self.sections.get("breakdown"), "by_column", ())
            return self.ledger.contributions(columns) if columns else self.ledger.rows(list(labels))
        if self.saved_rows is None:
            raise InputError("This analysis has no contributions: they were switched off, or their file is missing.")
        return summed(self.saved_rows, columns) if columns else self.saved_rows

    def results(self) -> dict[str, Result]:
        """Every result: the credit models', then those of the sections under names such as "bonds-integrated"."""
        return dict(self.models) | {
            result_name(key, name): result
            for key, section in self.sections.items()
            for name, result in section.results().items()
        }

    def to_frame(self) -> pl.DataFrame:
        """One row for each result and level."""
        frames = [
            result.to_frame().select(pl.lit(name).alias("model"), pl.all()) for name, result in self.results().items()
        ]
        return pl.concat(frames) if frames else pl.DataFrame()

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        content = dict.fromkeys(_FIRST_KEYS) | super().to_dict()
        if self.repaired_correlation is None:
            del content["repaired_sector_correlation"]
        return content | saved(self.sections)


def result_name(section: str, name: str) -> str:
    return name if section == MODELS_KEY else section.replace("_", "-") + (name and f"-{name}")


@cache
def _environment() -> dict[str, str]:
    plugins = (entry.dist.name for entry in metadata.entry_points(group=GROUP) if entry.dist)
    packages = sorted({*_LIBRARIES, *plugins} - {"tailcap"})
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in packages}}


def document(inputs: Inputs, result: Any) -> dict[str, Any]:
    """The JSON of a command whose answer is one record with `notes`, such as what-if."""
    notes = {"notes": saved(result.notes), "diagnostics": diagnostics(result.notes)}
    return Provenance.of(inputs).to_dict() | saved(result) | notes
