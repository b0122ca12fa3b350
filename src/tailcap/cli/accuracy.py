"""`tailcap accuracy`: the approximations against the simulation, on random books."""

import sys
from typing import Annotated

import typer

from tailcap.cli.common import Json, Seed, Strict, finish, progress_bar


def accuracy(
    portfolios: Annotated[int, typer.Option(metavar="N", help="Random books in each of the four settings.")] = 100,
    seed: Seed = 0,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Repeat Hibbeln's study of the accuracy of the concentration models."""
    from tailcap.core.errors import counted
    from tailcap.credit.concentration.accuracy import accuracy_study
    from tailcap.report.terminal import show
    from tailcap.report.writing import as_json
    from tailcap.risks.loans.presenters.concentration import accuracy_tables

    with progress_bar() as progress:
        study = accuracy_study(portfolios, seed=seed, progress=progress)
    heading = [
        f"Root mean squared errors against simulated ES at 99.72%, over {counted(portfolios, 'book')} in each setting.",
        "They are in basis points of exposure and in percent of that ES, beside Table 5.8 of Hibbeln (2010).",
    ]
    if json:
        sys.stdout.write(as_json(study))
    else:
        show(accuracy_tables(study), study.notes, heading, verbose=True)
    finish(study.notes, strict)
