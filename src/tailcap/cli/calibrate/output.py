"""What every calibration does with its options and its fit. Numerical libraries are imported inside the functions."""

import sys
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcap.cli.common import finish

if TYPE_CHECKING:
    from tailcap.calibration.fit import Fit
    from tailcap.core.checks import Check
    from tailcap.report.table import Kind, Table
    from tailcap.tables.options import TableSettings

NOT_CONVERGED = 3
"""The exit status."""

TableSet = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="How to read the file, such as sheet=2 or columns.date=Day."),
]


def table_settings(path: Path, assignments: Iterable[str] | None) -> "TableSettings":
    """The settings of the table in `path`, from the values of `--set`."""
    from tailcap.inputs.project import merged, parse_assignment
    from tailcap.tables.files import Files
    from tailcap.tables.options import TableSettings

    values = {"path": str(path)}
    for assignment in assignments or ():
        values = merged(values, parse_assignment(assignment, Files()))
    return TableSettings.parse(values, "--set")


def deliver(fit: "Fit", out: Path | None, json: bool, strict: bool, inputs: Collection[Path] = ()) -> None:
    """Print a fit and write its files to `out`, but never over the resolved paths in `inputs`.

    A fit that did not converge is printed too, but writes nothing and ends with the status `NOT_CONVERGED`.
    """
    from tailcap.core.calibrated import BESIDE
    from tailcap.report.formats import printable
    from tailcap.report.terminal import show
    from tailcap.report.writing import as_json, write_files

    try:
        if json:
            sys.stdout.write(as_json(fit.to_dict()))
        else:
            show(_tables(fit), fit.notes, [fit.title, _state(fit)], verbose=True)
    finally:
        written = write_files(out, fit.files(), inputs) if out is not None and fit.converged else []
        for earlier in {path.with_name(path.name + BESIDE) for path in written if path.suffix == ".csv"} - {*written}:
            earlier.unlink(missing_ok=True)  # the warnings of the fit that was replaced
    if written:
        print(printable(f"\nWritten to {out}: {', '.join(path.name for path in written)}"), file=sys.stderr)
    if not fit.converged:
        print("Error: the fit did not converge, so no file was written. See the notes.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)
    finish(fit.notes, strict)


def _state(fit: "Fit") -> str:
    likelihood = "" if fit.log_likelihood is None else f", with a log-likelihood of {fit.log_likelihood:,.3f}"
    return f"{'Converged' if fit.converged else 'Did NOT converge'} on {fit.observations:,} observations{likelihood}."


def _tables(fit: "Fit") -> Iterator["Table"]:
    from tailcap.report.table import Table

    fraction: Kind = "percent" if fit.has_intervals else "number"
    if not fit.has_intervals:
        yield Table("Estimates", {"Parameter": "text", "Estimate": "number", "± s.e.": "number"}, fit.estimates)
    for key, frame in fit.tables().items():
        columns: dict[str, Kind] = {
            name: fraction if dtype.is_float() else "count" if dtype.is_integer() else "text"
            for name, dtype in frame.schema.items()
        }
        cells = frame.with_columns(frame[name].cast(str) for name, kind in columns.items() if kind == "text")
        yield Table(key.replace("_", " ").capitalize(), columns, cells.rows())
    groups: dict[str, list[Check]] = {}
    for check in fit.checks:
        groups.setdefault(check.figure, []).append(check)
    for figure, checks in groups.items():
        kind: Kind = "percent" if checks[0].kind == "rate" else "number"
        gap: Kind = "number" if checks[0].kind == "correlation" else "percent"
        rows = [(check.subject, check.model, check.data, check.gap) for check in checks]
        yield Table(f"Check: {figure}", {"Of": "text", "Model": kind, "Data": kind, "Gap": gap}, rows)
