"""What every calibration does with its options and its fit. Numerical libraries are imported inside the functions."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailcap.cli.common import finish

if TYPE_CHECKING:
    from tailcap.calibration.fit import Fit
    from tailcap.tables.options import TableSettings

NOT_CONVERGED = 3
"""The exit status."""

TableSet = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="How to read the file, such as sheet=2. In its place: database=URL and query=SQL.",
    ),
]


def table_settings(path: Path | None, assignments: Iterable[str] | None) -> "TableSettings":
    """The settings of a table, from the values of `--set`. Without a `path`, these must name a query."""
    from tailcap.core.errors import InputError
    from tailcap.inputs.project import merged, parse_assignment
    from tailcap.tables.files import Files
    from tailcap.tables.options import TableSettings

    values = {"path": str(path)} if path else {}
    for assignment in assignments or ():
        values = merged(values, parse_assignment(assignment, Files()))
    if not path and "query" not in values:
        raise InputError("Name a file, or set database and query in its place. See --help.")
    return TableSettings.parse(values, "--set")


def table_keywords(path: Path | None, assignments: Iterable[str] | None) -> dict[str, Any]:
    """The same, for a function that takes the file apart from its settings."""
    return table_settings(path, assignments).model_dump(exclude_unset=True, exclude={"path"})


def deliver(
    fit: "Fit", out: Path | None, json: bool, strict: bool, verbose: bool, inputs: Iterable[Path | None] = ()
) -> None:
    """Print a fit and write its files to `out`, but never over the `inputs`.

    A fit that did not converge is printed too, but writes nothing and ends with the status `NOT_CONVERGED`.
    """
    from tailcap.core.calibrated import BESIDE
    from tailcap.report import fits
    from tailcap.report.formats import printable
    from tailcap.report.terminal import show
    from tailcap.report.writing import as_json, write_files

    try:
        if json:
            sys.stdout.write(as_json(fit.to_dict()))
        else:
            show(fits.tables(fit), fit.notes, [fit.title, fits.state(fit)], verbose)
    finally:
        read = [path.resolve() for path in inputs if path]
        written = write_files(out, fit.files(), read) if out is not None and fit.converged else []
        for earlier in {path.with_name(path.name + BESIDE) for path in written if path.suffix == ".csv"} - {*written}:
            earlier.unlink(missing_ok=True)  # the warnings of the fit that was replaced
    if written:
        print(printable(f"\nWritten to {out}: {', '.join(path.name for path in written)}"), file=sys.stderr)
    if not fit.converged:
        print("Error: the fit did not converge, so no file was written. See the notes.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)
    finish(fit.notes, strict)
