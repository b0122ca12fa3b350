"""Bonds as a risk type, and the same as a function."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

from tailcap.analysis.inputs import Inputs
from tailcap.analysis.step import Step, holding_of
from tailcap.core.errors import InputError, quoted
from tailcap.core.honoured import OF_THE_BOOK, Honoured
from tailcap.core.keywords import SimulationKeywords, TableKeywords
from tailcap.core.notes import Note
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress
from tailcap.inputs.risk_types import RiskType
from tailcap.risks.bonds.holdings import read_holdings
from tailcap.risks.bonds.model import bond_risk
from tailcap.risks.bonds.presenter import PRESENTER
from tailcap.risks.bonds.result import BondRisk
from tailcap.risks.bonds.risk import BondHoldings
from tailcap.risks.bonds.setup import Setup
from tailcap.risks.bonds.table import BondsSettings, calibrated, resolved
from tailcap.tables.files import Files
from tailcap.tables.options import TableSettings


class BondKeywords(TableKeywords, total=False):
    """The keys of `[bonds]`."""

    method: Literal["asymptotic", "simulation"] | None
    link: Sequence[str] | None
    horizon: float
    rate: float | None
    vasicek: Mapping[str, Any] | None
    rate_factor: Literal["standardised", "percentage-points"]
    cohorts: Sequence[Mapping[str, Any]]
    calibration: Any
    as_of: datetime.date | str | None


def bonds(
    holdings: str | os.PathLike[str] | Any = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    simulation: SimulationKeywords | None = None,
    progress: Progress | None = None,
    **settings: Unpack[BondKeywords],
) -> BondRisk:
    """What bonds lose when defaults, spreads and rates move apart and together (Lucas and Verhoef 2012).

    `holdings` is a file or a data frame of bonds; without it the cohorts are the portfolio. `settings` are the keys of
    the project file's `[bonds]` table, and `simulation` holds those of `[simulation]`. `levels`, `measure` and
    `progress` are as for `simulation`.
    """
    if isinstance(holdings, str | os.PathLike):
        settings["path"], holdings = os.fspath(holdings), None
    if isinstance(paths := settings.get("calibration"), list | tuple | os.PathLike):
        settings["calibration"] = str(paths) if isinstance(paths, os.PathLike) else [str(path) for path in paths]
    setup = open_bonds(BondsSettings.parse(settings), Files(), None, holdings).setup
    return bond_risk(setup, levels=levels, measure=measure, progress=progress, **(simulation or {}))


def open_bonds(settings: BondsSettings, files: Files, as_of: datetime.date | None, frame: Any = None) -> BondHoldings:
    """`as_of` is the reporting date of the other parts."""
    has_holdings = frame is not None or settings.has_source
    if not has_holdings and (stray := sorted(settings.changed() & set(TableSettings.model_fields) - {"path"})):
        raise InputError(f"bonds.path is required: {quoted(stray)} tell how to read a file of bonds.")
    model, notes = calibrated(settings, files, has_holdings)
    holdings = None
    if has_holdings and model.cohorts:
        holdings = read_holdings(settings, model.cohorts, settings.as_of or as_of, files, frame)
    setup, applied = Setup.of(model, holdings), resolved(settings, model)
    if any(note.code == "as-of-today" for note in setup.notes):
        applied = applied.model_copy(update={"as_of": datetime.date.today()})
    return replace(BondHoldings.of(replace(setup, notes=(*notes, *setup.notes))), applied=applied)


def _read(settings: BondsSettings, inputs: Inputs) -> BondHoldings:
    return open_bonds(settings, inputs.files, inputs.as_of)


def _check(_: BondHoldings, inputs: Inputs) -> Iterable[Note]:
    return Honoured("The bond model", {"run.horizon"}, OF_THE_BOOK).notes(inputs.shared_settings)


def _run(holding: BondHoldings, inputs: Inputs) -> BondRisk:
    simulation = dict(inputs.options)
    return bond_risk(
        holding.setup, levels=inputs.levels, measure=inputs.measure, progress=inputs.progress, **simulation
    )


_STEP = Step("bonds", holding_of("bonds"), _run, _check, answers=("integrated",))
BONDS = RiskType("bonds", "Bonds", BondsSettings, _read, [_STEP], [PRESENTER], order=40)
