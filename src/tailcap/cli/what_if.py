"""`tailcap what-if`."""

from pathlib import Path
from typing import Annotated

import typer

from tailcap.cli.common import Json, Out, Set, Source, Strict, Verbose, finish, progress_bar


def what_if(
    source: Source,
    add: Annotated[
        list[Path] | None, typer.Option("--add", metavar="DEALS", help="A file of new deals. May be repeated.")
    ] = None,
    remove: Annotated[list[str] | None, typer.Option("--remove", metavar="ID", help="A position or obligor.")] = None,
    each: Annotated[bool, typer.Option("--each", help="Price every deal on its own, and not all together.")] = False,
    part: Annotated[
        str | None, typer.Option("--part", metavar="NAME", help="Such as bonds. Default: the book.")
    ] = None,
    hurdle: Annotated[
        float | None, typer.Option("--hurdle", metavar="RATE", help="The return on capital. Default: capital.hurdle.")
    ] = None,
    level: Annotated[float | None, typer.Option("--level", metavar="P", help="Default: the project's highest.")] = None,
    assignments: Set = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Show what adding or removing deals does to capital, and the spread at which they break even."""
    from tailcap.analysis.inputs import read_inputs
    from tailcap.analysis.outcome import Provenance, document
    from tailcap.analysis.what_if import Pricer
    from tailcap.core.errors import InputError
    from tailcap.inputs.project import open_project
    from tailcap.report.delivery import deliver
    from tailcap.report.document import Document
    from tailcap.report.sections.decisions import each_deal_chapter, what_if_chapter

    if each and (remove or not add):
        raise InputError("--each prices the deals of --add one by one. It needs --add, and takes no --remove.")
    inputs = read_inputs(
        *open_project(source, None if level is None else {"run": {"levels": level}}, assignments or ())
    )
    with progress_bar() as progress:
        pricer = Pricer(inputs.reporting(progress), prepared=each)
        if each and add:
            deals = pricer.each(add, part=part, hurdle=hurdle)
            result, notes, chapter = document(inputs, deals), deals.notes, each_deal_chapter(deals)
        else:
            trade = pricer.what_if(add=add, remove=remove or (), part=part, hurdle=hurdle)
            result, notes, chapter = document(inputs, trade), trade.notes, what_if_chapter(trade)
    report = Document("what-if", "What the deal changes", Provenance.of(inputs), [chapter], notes)
    deliver(report, result | {"removed": remove or []}, out, json, inputs.files.locations, verbose)
    finish(notes, strict)
