"""`tailcap calibrate factors`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tailcap.cli.calibrate.output import TableSet, deliver, table_settings
from tailcap.cli.common import Json, Out, Strict, Verbose


def factors(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Returns: a row for each period, a column for each sector.")
    ] = None,
    profit: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column of trading profit, if it is not recognised.")
    ] = None,
    profit_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A second file with the trading profit, matched by date.")
    ] = None,
    factors: Annotated[
        int | None, typer.Option(metavar="N", help="The number of factors. Default: chosen by fit.")
    ] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first period: 2002-02.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last period: 2006.")] = None,
    assignments: TableSet = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """Estimate sector correlations, and the factor loadings of sectors and trading profit."""
    from dataclasses import replace

    from tailcap.calibration.factors import fit_factors
    from tailcap.core.notes import info
    from tailcap.inputs.returns import period_days, read_returns
    from tailcap.report.formats import printable
    from tailcap.tables.files import Files
    from tailcap.tables.options import TableSettings

    files, settings = Files(), table_settings(file, assignments)
    named = {} if profit is None else {"profit": profit, "loss": ""}
    span = period_days(first, "--from")[0], period_days(last, "--to")[1]
    if profit_file is None:
        table = read_returns(settings.model_copy(update={"columns": settings.columns | named}), "", files, span=span)
    else:
        second = read_returns(TableSettings(path=str(profit_file), columns=named), "", files, sectors=(), span=span)
        table = read_returns(settings, "", files, span=span).with_profit(second)
    table = table.between(*span)
    fit = fit_factors(table.sectors, table.profit, factors=factors)
    usage = "In a project, name sector_correlation.csv in dependence.sector_correlation"
    usage += (
        ". No column was taken for trading profit; --profit names one."
        if table.profit is None
        else " and factor_correlation.csv in market.factor_correlation, or the fitted_ files in both."
    )
    deliver(
        replace(fit, notes=(*table.notes, *fit.notes, info("usage", usage))),
        out,
        json,
        strict,
        verbose,
        files.locations,
    )
    if out and (stale := sorted({path.name for path in out.glob("*_correlation.csv")} - set(fit.files()))):
        print(printable(f"Not from this fit, and not to be combined with it: {', '.join(stale)}"), file=sys.stderr)
