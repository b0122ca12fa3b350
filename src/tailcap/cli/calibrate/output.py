"""What every calibration does with its options and its fit. Numerical libraries are imported inside the functions."""

import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcap.cli.common import finish

if TYPE_CHECKING:
    from tailcap.calibration.fit import Fit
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
    from tailcap.report import fits
    from tailcap.report.formats import printable
    from tailcap.report.terminal import show
    from tailcap.report.writing import as_json, write_files

    try:
        if json:
            sys.stdout.write(as_json(fit.to_dict()))
        else:
            show(fits.tables(fit), fit.notes, [fit.title, fits.state(fit)], verbose=True)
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
