"""`tailcap calibrate`: the commands that estimate a model's parameters from data."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from tailcap.cli.calibrate import bonds, concentration, factors, gvar, loans, macro

_Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Changes nothing: a calibration prints everything.")]


def _taking_verbose(command: Callable[..., None]) -> Callable[..., None]:
    """So that a habit or a script that passes the flag to every command is not refused."""

    @wraps(command)
    def run(*, verbose: bool, **options: Any) -> None:
        command(**options)

    own = inspect.signature(command)
    flag = inspect.Parameter("verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Verbose)
    vars(run)["__signature__"] = own.replace(parameters=[*own.parameters.values(), flag])
    run.__annotations__ = command.__annotations__ | {"verbose": _Verbose}
    return run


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
    app.command()(_taking_verbose(command))
