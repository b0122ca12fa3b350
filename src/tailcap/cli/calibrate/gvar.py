"""`tailcap calibrate gvar`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tailcap.cli.calibrate.output import TableSet, deliver, table_keywords
from tailcap.cli.common import Json, Out, Seed, Strict, Verbose
from tailcap.core.errors import InputError


def gvar(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="The series: a row for each country and quarter.")
    ] = None,
    *,
    weights: Annotated[Path, typer.Option(metavar="FILE", help="Trade weights: each country's partners in its row.")],
    start: Annotated[str | None, typer.Option(metavar="1980Q1", help="The first quarter to use.")] = None,
    end: Annotated[str | None, typer.Option(metavar="2005Q4", help="The last one. Forecasts start there.")] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column to model. Default: y, Dp, r, and ep or e.")
    ] = None,
    lags: Annotated[int, typer.Option(help="Lags of a country's own variables, in levels.")] = 2,
    foreign_lags: Annotated[int, typer.Option(help="Lags of its foreign variables.")] = 1,
    rank: Annotated[
        list[str] | None,
        typer.Option(metavar="[COUNTRY=]N", help="The number of long-run relations. Default: by the trace test."),
    ] = None,
    home: Annotated[
        str | None, typer.Option(metavar="EUR=AT", help="The home currency and country. It also brings scenarios.")
    ] = None,
    foreign: Annotated[
        list[str] | None, typer.Option(metavar="CHF=CH", help="A foreign currency of the scenarios, and its country.")
    ] = None,
    scenarios: Annotated[int, typer.Option(help="How many one-year paths to simulate.")] = 100_000,
    gdp: Annotated[Literal["nominal", "real"], typer.Option(help="The GDP of the scenarios.")] = "nominal",
    bootstrap: Annotated[bool, typer.Option("--bootstrap", help="Draw the shocks from the residuals.")] = False,
    seed: Seed = 0,
    assignments: TableSet = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Fit a global VAR to quarterly macro series, as the source of the currency loans' scenarios.

    Writes gvar.toml and, with --home, scenarios.csv.
    """
    from tailcap.calibration.gvar.estimate import fit_gvar
    from tailcap.inputs.macro_series import read_macro_series

    if home is None and (foreign or bootstrap):
        raise InputError("--foreign and --bootstrap describe scenarios, which need --home too, such as --home EUR=AT.")
    pairs = [_currency_and_country(text) for text in ([home, *(foreign or ())] if home else ())]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--home and --foreign name a currency twice.")
    settings = table_keywords(file, assignments)
    panel = read_macro_series(file, weights, start=start, end=end, variables=variable, **settings)
    ranks = _ranks(rank or [], panel.countries)
    fit = fit_gvar(panel, home=pairs[0][1] if pairs else None, lags=lags, foreign_lags=foreign_lags, rank=ranks)
    if pairs and fit.converged:
        fit = fit.simulate(pairs[0][0], dict(pairs), scenarios=scenarios, gdp=gdp, bootstrap=bootstrap, seed=seed)
    deliver(fit, out, json, strict, verbose, [file, weights])


def _currency_and_country(text: str) -> tuple[str, str]:
    currency, _, country = (part.strip() for part in text.partition("="))
    if not (currency.isalpha() and country):
        raise InputError(f'--home and --foreign take CURRENCY=COUNTRY, such as CHF=CH, not "{text}".')
    return currency.upper(), country


def _ranks(texts: list[str], countries: tuple[str, ...]) -> dict[str, int]:
    """A country's own rank wins over one for all."""
    ranks: dict[str, int] = {}
    for text in sorted(texts, key=lambda text: "=" in text):
        country, _, number = (part.strip() for part in text.rpartition("="))
        if not number.isdecimal():
            raise InputError(f'--rank takes a whole number, or a country and one, such as AT=2, not "{text}".')
        ranks |= dict.fromkeys([country] if country else countries, int(number))
    return ranks
