"""`tailcap backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from tailcap.cli.common import Json, Out, Set, Source, Strict, Verbose, finish, progress_bar

_OF_THE_FILE = "defaults."


def backtest(
    source: Source,
    defaults: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The obligors that defaulted in the year, and optionally their losses."),
    ] = None,
    assignments: Set = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Set a year's defaults against the project of a year before.

    --set defaults.sheet=2 says how to read them. defaults.database and defaults.query take the place of --defaults.
    """
    from tailcap.analysis.inputs import read_inputs
    from tailcap.analysis.outcome import document
    from tailcap.cli.calibrate.output import table_settings
    from tailcap.inputs.project import open_project
    from tailcap.report.delivery import deliver
    from tailcap.risks.loans.backtest.model import backtest_of
    from tailcap.risks.loans.backtest.presenter import report

    own = [each for each in assignments or () if each.startswith(_OF_THE_FILE)]
    inputs = read_inputs(*open_project(source, None, [each for each in assignments or () if each not in own]))
    path = Path(inputs.files.typed(str(defaults))) if defaults else None
    file = table_settings(path, (each.removeprefix(_OF_THE_FILE) for each in own))
    with progress_bar() as progress:
        found = backtest_of(inputs.reporting(progress), file)
    deliver(report(found, inputs), document(inputs, found), out, json, inputs.files.locations, verbose)
    finish(found.notes, strict)
