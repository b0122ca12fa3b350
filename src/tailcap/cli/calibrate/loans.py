"""`tailcap calibrate loans`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tailcap.cli.calibrate.output import TableSet, deliver, table_keywords
from tailcap.cli.common import Json, Out, Seed, Strict, Verbose


def loans(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="HISTORY...", help="Default counts or rates, transition counts, rating actions, or tapes."
        ),
    ] = None,
    confidence: Annotated[
        float, typer.Option(metavar="X", help="Of the prudent PDs of grades with few defaults.")
    ] = 0.75,
    asset_correlation: Annotated[
        float | None, typer.Option(metavar="R", help="Take this one, and estimate none.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="grade or sector: an asset correlation for each.")
    ] = None,
    estimator: Annotated[str, typer.Option(metavar="NAME", help="Of the transitions: cohort or duration.")] = "cohort",
    rows: Annotated[str | None, typer.Option(metavar="NAME", help="actions or tapes. Default: as they look.")] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The start of the period: 1990.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Its end. Default: the last date.")] = None,
    seed: Seed = 0,
    assignments: TableSet = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Estimate a loan book's PDs, asset correlations and transitions from its history."""
    from dataclasses import replace

    from tailcap.risks.loans.calibration import calibrate_loans

    options: dict[str, Any] = {"by": by, "estimator": estimator, "rows": rows, "first": first, "last": last}
    options |= table_keywords(files[0] if files else None, assignments)
    fit = calibrate_loans(files, confidence=confidence, asset_correlation=asset_correlation, seed=seed, **options)
    deliver(replace(fit, folder=str(out or "")), out, json, strict, verbose, files or ())
