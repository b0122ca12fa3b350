"""`tailcap calibrate macro`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tailcap.cli.calibrate.output import TableSet, deliver, table_settings
from tailcap.cli.common import Json, Out, Strict
from tailcap.core.errors import InputError


def macro(
    file: Annotated[Path, typer.Argument(metavar="RATES", help="Default or loss rates a year, by period.")],
    history: Annotated[Path, typer.Option(metavar="FILE", help="The macro variables, in rows or in columns.")],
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
) -> None:
    """Fit default or loss rates to macro variables, for the scenarios of the capital plan.

    Writes macro.json for economy.model, and macro.html with the fit over time.
    """
    import math
    from dataclasses import replace

    from tailcap.calibration.macro import fit_macro, split_term, usage
    from tailcap.inputs.macro_tables import months_of, read_rates, read_variables
    from tailcap.report.macro import macro_page
    from tailcap.tables.files import Files

    within = (months_of(first, "--from")[0] if first else -math.inf, months_of(last, "--to")[1] if last else math.inf)
    excluded = [_spell(text) for text in exclude or ()]
    files, terms = Files(), [split_term(text) for text in variable]
    named = [[part.strip() for part in text.rpartition("=")[::2]] for text in series or ()]
    rates = read_rates(table_settings(file, assignments), [name for _, name in named], unit, files)
    if named:
        rates = replace(rates, names=tuple(sector or own for (sector, _), own in zip(named, rates.names, strict=True)))
    if len(set(rates.names)) < len(rates.names):
        raise InputError("--series names a series or a sector twice.")
    variables = read_variables(table_settings(history, history_assignments), [name for name, _ in terms], "", files)
    fit = fit_macro(rates, variables, terms, within, excluded)
    fit = replace(fit, notes=(*fit.notes, usage(fit)), page=macro_page(fit, files.checksums) if out else None)
    deliver(fit, out, json, strict, files.locations)


def _spell(text: str) -> tuple[int, int]:
    from tailcap.inputs.macro_tables import months_of

    start, _, end = text.partition(":")
    first, last = months_of(start, "--exclude")[0], months_of(end or start, "--exclude")[1]
    if last < first:
        raise InputError(f"--exclude {text} ends before it begins.")
    return first, last
