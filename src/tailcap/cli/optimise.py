"""`tailcap optimise`."""

from typing import Annotated

import typer

from tailcap.cli.common import Json, Out, Set, Source, Strict, Verbose, finish, progress_bar


def optimise(
    source: Source,
    by: Annotated[str, typer.Option("--by", metavar="COLUMN", help="The column whose groups are scaled.")],
    lowest: Annotated[float, typer.Option("--min", metavar="SCALE", help="How far a group may shrink.")] = 0.5,
    highest: Annotated[float, typer.Option("--max", metavar="SCALE", help="How far a group may grow.")] = 1.5,
    assignments: Set = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Find the mix of groups that needs the least capital, at the same exposure and income and within the limits."""
    from tailcap.analysis.inputs import read_inputs
    from tailcap.analysis.outcome import Provenance, document
    from tailcap.inputs.project import open_project
    from tailcap.report.delivery import deliver
    from tailcap.report.document import Document
    from tailcap.risks.loans.optimiser.optimise import find_optimum
    from tailcap.risks.loans.optimiser.presenter import chapters

    inputs = read_inputs(*open_project(source, None, assignments or ()))
    with progress_bar() as progress:
        optimum = find_optimum(inputs.reporting(progress), by, lowest, highest)
    report = Document("optimise", "The best mix", Provenance.of(inputs), chapters(optimum), optimum.notes)
    deliver(report, document(inputs, optimum), out, json, inputs.files.locations, verbose)
    finish(optimum.notes, strict)
