"""`tailcap calibrate`: the commands that estimate a model's parameters from data."""

import typer

from tailcap.cli.calibrate import bonds, concentration, factors, gvar, loans, macro

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Estimate a model's parameters from data.")
for command in (
    loans.loans,
    bonds.short_rate,
    bonds.defaults,
    bonds.spreads,
    factors.factors,
    gvar.gvar,
    macro.macro,
    concentration.basel_consistent,
    concentration.diversification_factor,
    concentration.infection,
):
    app.command()(command)
