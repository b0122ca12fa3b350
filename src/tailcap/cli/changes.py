"""`tailcap compare` and `tailcap sensitivity`."""

from pathlib import Path
from typing import Annotated

import typer

from tailcap.cli.common import Json, Out, Set, Source, Strict, Verbose, finish, progress_bar


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The book or project of the earlier date.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="That of the later date.")],
    assignments: Set = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Explain why capital changed between two dates. --set changes the settings of both."""
    from tailcap.analysis.dates.compare import compare_inputs
    from tailcap.analysis.inputs import read_inputs
    from tailcap.analysis.outcome import Provenance, document
    from tailcap.inputs.project import open_project
    from tailcap.report.delivery import deliver
    from tailcap.report.document import Document
    from tailcap.report.sections.dates import chapters

    before, after = (read_inputs(*open_project(source, None, assignments or ())) for source in (old, new))
    with progress_bar() as progress:
        found = compare_inputs(before, after.reporting(progress))
    report = Document("compare", "Why capital changed", Provenance.of(after), chapters(found), found.notes)
    deliver(report, document(after, found), out, json, {*before.files.locations, *after.files.locations}, verbose)
    finish(found.notes, strict)


def sensitivity(
    source: Source,
    assignments: Set = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Show how far capital moves with the assumptions that nobody knows well."""
    from tailcap.analysis.inputs import read_inputs
    from tailcap.analysis.outcome import Provenance, document
    from tailcap.analysis.sensitivity import sensitivity_of
    from tailcap.inputs.project import open_project
    from tailcap.report.delivery import deliver
    from tailcap.report.document import Document
    from tailcap.report.sections.sensitivity import chapters

    inputs = read_inputs(*open_project(source, None, assignments or ()))
    with progress_bar() as progress:
        found = sensitivity_of(inputs.reporting(progress))
    report = Document("sensitivity", "How far to trust it", Provenance.of(inputs), chapters(found), found.notes)
    deliver(report, document(inputs, found), out, json, inputs.files.locations, verbose)
    finish(found.notes, strict)
