"""The three calibrations of the bond model."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from tailcap.cli.calibrate.output import TableSet, deliver, table_keywords
from tailcap.cli.common import Json, Out, Strict, Verbose
from tailcap.core.errors import InputError

Rate = Annotated[Path | None, typer.Option(metavar="FILE", help="The short-rate.csv of `calibrate short-rate`.")]
Link = Annotated[str, typer.Option(metavar="NAME", help="probit, logit or poisson.")]
Unit = Annotated[
    str | None, typer.Option(metavar="NAME", help="percent, bp or fraction. Default: by the values' size.")
]
Lags = Annotated[int | None, typer.Option(metavar="N", help="Lags of the Newey-West errors. Default: one year's.")]
Iterations = Annotated[int, typer.Option(metavar="N", help="The most iterations of the search.")]
Group = Annotated[list[str] | None, typer.Option(metavar="NAME=A,B", help="Join ratings, or rename one.")]


def short_rate(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Dates, and a column of yields for each maturity.")
    ] = None,
    factors: Annotated[int, typer.Option(metavar="N", help="1, or 2 for a curve that can tilt.")] = 1,
    maturities: Annotated[str, typer.Option(metavar="3m,1y,...", help="Use only these columns.")] = "",
    frequency: Annotated[
        str | None, typer.Option(metavar="NAME", help="monthly, quarterly or yearly. Default: the data's own.")
    ] = None,
    unit: Unit = None,
    smoothing: Annotated[
        float | None, typer.Option(metavar="X", help="Of the Hodrick-Prescott trend. Default: 1600 for quarters.")
    ] = None,
    lags: Lags = None,
    iterations: Iterations = 500,
    assignments: TableSet = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Fit the Vasicek short rate to yield curves."""
    from tailcap.risks.bonds.calibration import calibrate_short_rate

    options = _with_table(file, assignments, frequency=frequency, unit=unit, smoothing=smoothing, lags=lags)
    fit = calibrate_short_rate(file, factors=factors, maturities=_listed(maturities), iterations=iterations, **options)
    deliver(fit, out, json, strict, verbose, [file])


def defaults(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Default counts or rates, by date and rating.")
    ] = None,
    rate: Rate = None,
    link: Link = "probit",
    slopes: Annotated[str, typer.Option(metavar="NAME", help="each: for each rating; common: one for all.")] = "each",
    group: Group = None,
    lags: Annotated[
        int | None, typer.Option(metavar="N", help="Lags of Newey-West errors. Default: used where years overlap.")
    ] = None,
    iterations: Iterations = 500,
    assignments: TableSet = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Fit PDs, correlations and the default cycle to default counts."""
    from tailcap.risks.bonds.calibration import calibrate_defaults

    options = _with_table(file, assignments, link=link.lower(), slopes=slopes, lags=lags, iterations=iterations)
    deliver(
        calibrate_defaults(file, rate=rate, groups=_groups(group), **options), out, json, strict, verbose, [file, rate]
    )


def spreads(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Dates, and a column of spreads for each rating.")
    ] = None,
    cycle: Annotated[Path | None, typer.Option(metavar="FILE", help="The cycle.csv of `calibrate defaults`.")] = None,
    rate: Rate = None,
    link: Link = "probit",
    lgd: Annotated[float, typer.Option(metavar="X", help="The loss given default that prices imply.")] = 0.6,
    maturity: Annotated[float, typer.Option(metavar="YEARS", help="The maturity behind the spreads.")] = 6.0,
    ratings: Annotated[str, typer.Option(metavar="A,B,...", help="Use only these columns.")] = "",
    group: Group = None,
    frequency: Annotated[str, typer.Option(metavar="NAME", help="monthly, quarterly or yearly means.")] = "quarterly",
    unit: Unit = None,
    lags: Lags = None,
    iterations: Iterations = 500,
    assignments: TableSet = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Fit risk-neutral PDs to credit spreads."""
    from tailcap.risks.bonds.calibration import calibrate_spreads

    options = _with_table(file, assignments, link=link.lower(), frequency=frequency, unit=unit, lags=lags)
    options |= {"lgd": lgd, "maturity": maturity, "ratings": _listed(ratings), "groups": _groups(group)}
    fit = calibrate_spreads(file, cycle=cycle, rate=rate, iterations=iterations, **options)
    deliver(fit, out, json, strict, verbose, [file, cycle, rate])


def _with_table(file: Path | None, assignments: Iterable[str] | None, **options: Any) -> dict[str, Any]:
    return options | table_keywords(file, assignments)


def _listed(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _groups(texts: Iterable[str] | None) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for text in texts or ():
        name, _, members = text.partition("=")
        if not (name.strip() and _listed(members)):
            raise InputError(f'--group takes a name and its members, such as IG=AAA,AA,A,BBB, not "{text}".')
        groups.setdefault(name.strip(), []).extend(_listed(members))
    return groups
