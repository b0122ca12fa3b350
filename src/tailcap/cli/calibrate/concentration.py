"""The calibrations of the concentration models. Numerical libraries are imported inside the commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tailcap.cli.calibrate.output import deliver
from tailcap.cli.common import Json, Out, Seed, Set, Source, Strict, Verbose, progress_bar

if TYPE_CHECKING:
    from tailcap.analysis.inputs import Inputs
    from tailcap.risks.loans.risk import CreditRisk

_Method = Annotated[Literal["pykhtin", "simulation"], typer.Option(help="The model that counts as the truth.")]


def _load(source: Path, assignments: list[str] | None) -> tuple["CreditRisk", "Inputs"]:
    from tailcap.analysis.inputs import read_inputs
    from tailcap.inputs.project import open_project
    from tailcap.risks.loans.risk import loans_of

    inputs = read_inputs(*open_project(source, None, assignments or ()))
    return loans_of(inputs), inputs


def basel_consistent(
    source: Source,
    form: Annotated[Literal["curve", "constant"], typer.Option(help="Falling with the PD, or one number.")] = "curve",
    method: _Method = "pykhtin",
    seed: Seed = 0,
    assignments: Set = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """The asset correlation at which a reference book needs its Basel capital."""
    from tailcap.calibration.concentration import fit_basel_consistent

    loans, inputs = _load(source, assignments)
    fit = fit_basel_consistent(
        loans.book, loans.dependence, form=form, method=method, measure=inputs.measure, seed=seed
    )
    deliver(fit, out, json, strict, verbose, inputs.files.locations)


def diversification_factor(
    source: Source,
    method: _Method = "pykhtin",
    portfolios: Annotated[int | None, typer.Option(metavar="N", help="Default: 50,000, or 1,000 simulated.")] = None,
    seed: Seed = 0,
    assignments: Set = None,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """The diversification factor's coefficients for a project's correlations."""
    from tailcap.calibration.concentration import fit_diversification_factor

    loans, inputs = _load(source, assignments)
    with progress_bar() as progress:
        fit = fit_diversification_factor(
            loans.book, loans.dependence, method=method, portfolios=portfolios, seed=seed, progress=progress
        )
    deliver(fit, out, json, strict, verbose, inputs.files.locations)


def infection(
    level: Annotated[float, typer.Option(metavar="P", help="The level of the ES to match.")] = 0.9972,
    match_expected_loss: Annotated[
        bool, typer.Option("--match-expected-loss", help="Keep the expected loss as well.")
    ] = False,
    seed: Seed = 0,
    out: Out = None,
    json: Json = False,
    strict: Strict = False,
    verbose: Verbose = False,
) -> None:
    """The infection model's coefficients, on Düllmann's 360 portfolios."""
    from tailcap.calibration.concentration import fit_infection

    with progress_bar() as progress:
        fit = fit_infection(level=level, match_expected_loss=match_expected_loss, seed=seed, progress=progress)
    deliver(fit, out, json, strict, verbose)
