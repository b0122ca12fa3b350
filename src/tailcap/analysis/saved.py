"""Opening the folder of an earlier run, without its inputs."""

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import polars as pl

from tailcap.aggregation.ledger import DERIVED, FIGURES
from tailcap.aggregation.result import Aggregation
from tailcap.analysis.outcome import MODELS_KEY, SCHEMA, Analysis, Headline, Models
from tailcap.analysis.steps import all_steps
from tailcap.analysis.totals import headline_of, own_results
from tailcap.core.errors import InputError, Problem
from tailcap.core.notes import Note, info
from tailcap.core.record import restored
from tailcap.core.result import Result
from tailcap.credit.registry import MODELS
from tailcap.inputs.project import Project
from tailcap.tables.encodings import as_utf8
from tailcap.tables.files import Files

RESULT_FILE, CONTRIBUTIONS_FILE = "result.json", "contributions.csv"
_FORMULA = r"\s*[=+\-@]|[\t\r]"
"""How text begins that a spreadsheet takes for a formula. In a contributions file it has an apostrophe in front."""

_TEXT_COLUMNS = ("id", "obligor", "sector", "currency", "risk", "part")
_MISFITS = (
    *(ArithmeticError, AssertionError, AttributeError, LookupError, StopIteration, TypeError, ValueError),
    pl.exceptions.PolarsError,
)
"""What content of the wrong shape may raise."""


def contributions_file(name: str) -> str:
    """A name may hold anything, such as the slash in that of a stress."""
    return f"contributions-{quote(name, safe=' ')}.csv"


def load(folder: str | os.PathLike[str]) -> Analysis:
    """Open what `tailcap run --out` or `write_report` wrote: the `folder`, or its `result.json` under any name.

    The figures come from the JSON, and each position's contributions from the CSV files beside it, as far as they are
    there and add up to those figures. A loaded analysis has no `book`, and its results have no `distribution`.
    """
    path = Path(folder) / RESULT_FILE if Path(folder).is_dir() else Path(folder)
    text = as_utf8(Files().read(str(path)), str(path))[0].decode()
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"is not JSON, or it is damaged: {error}.", str(path))) from None
    if not isinstance(content, dict) or not {"schema", "models"} <= content.keys():
        raise InputError(Problem("is not the result of tailcap run.", str(path)))
    if content["schema"] != SCHEMA:
        message = f"has the schema {content['schema']}, and this version reads {SCHEMA}. Upgrade Tailcap."
        raise InputError(Problem(message, str(path)))
    try:
        return _opened(content, text, path)
    except _MISFITS as error:
        raise InputError(Problem(_damage(error), str(path))) from None


def _opened(content: Mapping[str, Any], text: str, path: Path) -> Analysis:
    analysis = replace(_restored(content), original=text)
    if (answer := analysis.answer) and answer.source not in analysis.results():
        raise InputError(f'it has no result "{answer.source}", which its headline names.')
    analysis = replace(analysis, saved_rows=_rows(path.with_name(CONTRIBUTIONS_FILE), analysis.answer))
    for name, result in analysis.results().items():
        object.__setattr__(result, "positions", _positions(path.with_name(contributions_file(name)), result))
    if isinstance(total := analysis.sections.get("aggregation"), Aggregation) and (part := total.part_with_the_total):
        object.__setattr__(part, "positions", total.total.positions)  # the two share one file
    return analysis if "diagnostics" in content else _completed(analysis, content)


@contextmanager
def blaming_the_file(analysis: Analysis) -> Iterator[None]:
    """A saved result whose parts do not fit together may show that only when it is presented."""
    try:
        yield
    except _MISFITS as error:
        if analysis.original is None or isinstance(error, InputError):
            raise
        raise InputError(Problem(_damage(error), RESULT_FILE)) from error


def _damage(error: Exception) -> str:
    cause = error if isinstance(error, InputError) else f"its parts do not fit together ({error!r})."
    return f"is damaged: {cause}"


def _restored(content: Mapping[str, Any]) -> Analysis:
    analysis = Analysis.from_dict({**content, "models": {}})
    listed = restored(dict[str, Any], content["models"], "models")
    models = {
        name: restored(MODELS[name].record if name in MODELS else Result, result, f"models.{name}")
        for name, result in listed.items()
    }
    steps = {step.key: step for step in all_steps() if step.is_section and step.key != MODELS_KEY}
    sections = {key: restored(step.record, content[key], key) for key, step in steps.items() if key in content}
    notes = list(analysis.notes)
    for part in (part for part in analysis.titles if part in content and part not in steps):
        with suppress(InputError):
            sections[part] = Result.from_dict(content[part])
        message = f'The risk type "{part}" is not installed. It is in the total, but its own chapter cannot be shown.'
        notes.append(info("risk-type-absent", message))
    return replace(analysis, models=models, sections=sections, notes=tuple(notes))


def _read_csv(path: Path, figures: Callable[[str], bool]) -> pl.DataFrame:
    cells = pl.read_csv(path.read_bytes(), infer_schema=False)
    return cells.select(
        column.cast(pl.Float64) if figures(column.name) else column.str.replace(f"^'({_FORMULA})", "${1}")
        for column in cells
    )


def _rows(path: Path, answer: Headline | None) -> pl.DataFrame | None:
    """None also for a file that an earlier run left behind, or that was edited."""
    with suppress(OSError, ValueError, pl.exceptions.PolarsError):
        frame = _read_csv(path, lambda name: name in (*FIGURES, *DERIVED))
        frame.select(*FIGURES)
        if answer and math.isclose(frame["capital"].sum(), answer.capital or 0.0, rel_tol=1e-7, abs_tol=1e-9):
            return frame
    return None


def _positions(path: Path, result: Result) -> pl.DataFrame | None:
    """None also for a file that an earlier run left behind, or that was edited."""
    try:
        frame = _read_csv(path, lambda name: name not in _TEXT_COLUMNS)
        sums = frame.select("expected_loss", "var").sum().row(0)
        frame.select("id", "obligor", "sector", "exposure", "capital")
    except (OSError, ValueError, pl.exceptions.PolarsError):
        return None
    for wanted in _allocated_figures(result):
        if all(math.isclose(a, b, abs_tol=1e-7 * max(map(abs, wanted))) for a, b in zip(sums, wanted, strict=True)):
            return frame
    return None


def _allocated_figures(result: Result) -> Iterator[tuple[float, float]]:
    """The expected loss and the VaR to which positions may add up: the result's, or those of one part of a total."""
    yield result.expected_loss, result.levels[-1].var or 0.0
    yield from ((part["expected_loss"], part["var"] or 0.0) for part in result.details.get("allocation", ()))


def _completed(analysis: Analysis, content: Mapping[str, Any]) -> Analysis:
    """Work out what the first release did not save, as far as its files allow."""
    try:
        given = (
            Project.installed()
            .parse(analysis.settings)
            .model_dump(mode="json", exclude_defaults=True, exclude_none=True)
        )
    except InputError:
        given = dict(analysis.settings)
    models, sections = dict(analysis.models), {key: each.completed() for key, each in analysis.sections.items()}
    if (name := analysis.allocating_model) and models[name].positions is not None:
        models[name] = models[name].summarised(largest=["obligor"])
    total: Any = sections.get("aggregation")
    own = own_results({**sections, MODELS_KEY: Models(models) if models else None})
    found = None if total and own.keys() - total.risks.keys() else headline_of(own, total)  # it may have left parts out
    return replace(
        analysis,
        models=models,
        sections=sections,
        given_settings=given,
        answer=Headline.of(found.source, found.result) if found and found.source else None,
        notes=tuple(map(Note.of, restored(list[str], content.get("notes", []), "notes"))),
    )
