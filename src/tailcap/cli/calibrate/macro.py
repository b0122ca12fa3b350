"""`tailcap calibrate macro`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tailcap.cli.calibrate.output import TableSet, deliver, table_settings
from tailcap.cli.common import Json, Out, Strict, Verbose


def macro(
    file: Annotated[
        Path | None, typer.Argument(metavar="RATES", help="Default or loss rates a year, by period.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The macro variables, in rows or in columns.")
    ] = None,
    *,
    variable: Annotated[
        list[str], typer.Option(metavar="NAME[:change]", help="A variable, or its change over a year. Repeat it.")
    ],
    series: Annotated[
        list[str] | None,
        typer.Option(metavar="[SECTOR=]NAME", help="The rates to fit. Repeat it for a series for each sector."),
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="FROM:TO", help="Periods to leave out, such as 2020Q1:2021Q4.")
    ] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="PERIOD", help="The first period: 1991Q1.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="PERIOD", help="The last period: 2019.")] = None,
    unit: Annotated[
        Literal["percent", "bp", "fraction"] | None, typer.Option(help="Of the rates. Default: judged by their size.")
    ] = None,
    assignments: TableSet = None,
    history_assignments: Annotated[
        list[str] | None, typer.Option("--set-history", metavar="KEY=VALUE", help="As --set, for the history.")
    ] = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Fit default or loss rates to macro variables, for the scenarios of the capital plan.

    Writes macro.json for economy.model, and macro.html with the fit over time.
    """
    from dataclasses import replace

    from tailcap.calibration.macro import usage
    from tailcap.inputs.macro_fit import MacroOptions, calibrate_macro
    from tailcap.report.macro import macro_page
    from tailcap.tables.files import Files

    tables = {"rates": table_settings(file, assignments), "history": table_settings(history, history_assignments)}
    chosen = {"variable": variable, "series": series or (), "exclude": exclude or (), "unit": unit}
    fit = calibrate_macro(MacroOptions.parse(tables | chosen | {"first": first, "last": last}), files := Files())
    fit = replace(fit, notes=(*fit.notes, usage(fit)), page=macro_page(fit, files.checksums) if out else None)
    deliver(fit, out, json, strict, verbose, files.locations)
