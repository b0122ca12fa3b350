"""The commands that read a project or its result: run, report, check, demo and schema."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tailcap.cli.common import Json, Out, Set, Source, Strict, Verbose, finish, progress_bar

if TYPE_CHECKING:
    from tailcap.analysis.outcome import Analysis


def run(
    source: Source,
    assignments: Set = None,
    models: Annotated[list[str] | None, typer.Option("--model", metavar="NAME", help="Run only this model.")] = None,
    levels: Annotated[list[float] | None, typer.Option("--level", metavar="P", help="A level, such as 0.999.")] = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Compute capital and contributions."""
    from tailcap.analysis.inputs import read_inputs
    from tailcap.analysis.run import analyse
    from tailcap.inputs.project import open_project

    chosen: dict[str, Any] = {key: value for key, value in (("models", models), ("levels", levels)) if value}
    inputs = read_inputs(*open_project(source, {"run": chosen} if chosen else {}, assignments or ()))
    with progress_bar() as progress:
        analysis = analyse(inputs.reporting(progress))
    _deliver(analysis, out, json, strict, verbose)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of an earlier run, or its result.json.")],
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Show a saved result again. It needs none of the inputs."""
    from tailcap.analysis.saved import load

    _deliver(load(folder), out, json, strict, verbose)


def _deliver(analysis: "Analysis", out: Path | None, json: bool, strict: bool, verbose: bool) -> None:
    from tailcap.analysis.saved import blaming_the_file
    from tailcap.core.errors import counted, listed
    from tailcap.report.document import Document
    from tailcap.report.formats import printable
    from tailcap.report.terminal import show_document
    from tailcap.report.writing import as_json

    try:
        with blaming_the_file(analysis):
            if json:
                sys.stdout.write(as_json(analysis))
            else:
                show_document(Document.of(analysis), verbose)
    finally:  # a closed pipe must not cost the files, nor a full disk the figures
        if out is not None:
            from tailcap.report.folder import left_over, write_report

            written = write_report(analysis, out)
    if out is not None:
        names = [path.name for path in written if path.suffix != ".csv"]
        names += [counted(len(written) - len(names), "CSV file")] if len(written) > len(names) else []
        print(printable(f"\nWritten to {out}: {listed(names)}"), file=sys.stderr)
        if stale := left_over(written):
            print(printable(f"From an earlier run: {', '.join(path.name for path in stale)}"), file=sys.stderr)
    finish(analysis.notes, strict)


def check(source: Source, assignments: Set = None, json: Json = False, strict: Strict = False) -> None:
    """Show how the input was read, and every problem in it."""
    from tailcap.analysis import run as analysis
    from tailcap.analysis.inputs import read_inputs
    from tailcap.core.record import diagnostics
    from tailcap.inputs.project import open_project
    from tailcap.report.formats import currency_of
    from tailcap.report.table import Table
    from tailcap.report.terminal import show
    from tailcap.report.writing import as_json
    from tailcap.risks.loans.presenters.models import book_table

    inputs = read_inputs(*open_project(source, None, assignments or ()))
    notes, totals = analysis.check(inputs), inputs.credit and inputs.credit.totals
    understood = dict(inputs.credit.headers) if inputs.credit else {}
    if json:
        content = {"book": totals, "columns": understood, "notes": notes, "diagnostics": diagnostics(notes)}
        sys.stdout.write(as_json(content))
    else:
        columns = Table("Columns", {"Read as": "text", "Header": "text"}, list(understood.items()))
        is_warned = any(note.severity == "warning" for note in notes)
        currency = currency_of(inputs.project.to_dict())
        show(
            [book_table(totals, inputs.project.run.horizon), columns] if totals else [],
            notes,
            ["The input can be used, but see the warnings." if is_warned else "The input has no problems."],
            verbose=True,
            currency=currency,
        )
    finish(notes, strict)


def demo(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for its files.")] = Path("tailcap-demo"),
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Write the files of a synthetic example bank, and run them."""
    from tailcap.analysis.demo import demo_files
    from tailcap.core.errors import InputError
    from tailcap.report.writing import write_files

    files = demo_files()
    for name, content in files.items():
        if (out / name).is_file() and (out / name).read_bytes() != content.encode():
            raise InputError(f"{out / name} exists and is not the example's. Choose another folder with --out.")
    write_files(out, files)
    run(out / "project.toml", out=out, json=json, strict=strict, verbose=verbose)


def schema() -> None:
    """Print the JSON Schema of the project file."""
    from tailcap.inputs.project import Project
    from tailcap.report.writing import as_json

    sys.stdout.write(
        as_json({"$schema": "https://json-schema.org/draft/2020-12/schema"} | Project.installed().model_json_schema())
    )
