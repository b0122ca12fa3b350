"""`tailcap init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from tailcap.cli.common import Set


def init(
    tape: Annotated[Path, typer.Argument(metavar="FILE", help="A loan tape, as it was exported.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="PROJECT.toml", help="Default: the tape's name, with .toml.")
    ] = None,
    assignments: Set = None,
) -> None:
    """Write a short, commented project for a loan tape."""
    from tailcap.core.doubts import doubts_in
    from tailcap.core.errors import InputError, counted
    from tailcap.inputs.project import merged, parse_assignment
    from tailcap.report.formats import printable
    from tailcap.report.writing import write_files
    from tailcap.risks.loans.reading.starter import starter_project
    from tailcap.tables.files import Files

    out = out or Path(f"{Path(tape.name.removesuffix('.gz')).stem}.toml")
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out takes the name of a project file, which ends in .toml, not {out}.")
    given: dict[str, dict[str, object]] = {"book": {}}
    for assignment in assignments or ():
        given = merged(given, parse_assignment(assignment, Files(out.parent)))
    if set(given) != {"book"} or not isinstance(given["book"], dict):
        raise InputError("init takes only the settings of [book], such as --set book.sheet=Loans.")
    starter = starter_project(tape, out.parent, given["book"])
    if out.exists() and not (out.is_file() and out.read_bytes() == starter.text.encode()):
        raise InputError(f"{out} exists already. Choose another name with --out.")
    write_files(out.parent, {out.name: starter.text})
    sys.stdout.write("".join(f"{printable(line)}\n" for line in starter.text.splitlines()))
    for doubt in doubts_in(starter.book.notes):
        print(printable(f"\nTo settle: {doubt}"), file=sys.stderr)
    size = f"{counted(len(starter.book), 'position')} with an exposure of {starter.book.total_exposure:,.2f}"
    check = "Check its guesses, then" if starter.guesses else "Next"
    print(printable(f"\nWritten to {out}: {size}. {check}: tailcap run {shlex.quote(str(out))}"), file=sys.stderr)
