"""The `[bonds]` section of a run, and the same as a function."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any

from tailcap.analysis.context import Context
from tailcap.core.notes import Note
from tailcap.core.result import DEFAULT_LEVELS, Measure, Progress
from tailcap.inputs.risk_types import open_bonds
from tailcap.risks.bonds.model import bond_risk
from tailcap.risks.bonds.result import BondRisk
from tailcap.risks.bonds.risk import BondHoldings
from tailcap.risks.bonds.table import BondsSettings, calibrated, resolved
from tailcap.tables.files import Files


def bonds(
    holdings: str | os.PathLike[str] | Any = None,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    simulation: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> BondRisk:
    """What bonds lose when defaults, spreads and rates move apart and together (Lucas and Verhoef 2012).

    `holdings` is a file or a data frame of bonds; without it the cohorts are the portfolio. `settings` are the keys
    of the project file's `[bonds]` table, and `simulation` holds those of `[simulation]`.
    """
    if isinstance(holdings, str | os.PathLike):
        settings, holdings = {**settings, "path": os.fspath(holdings)}, None
    if isinstance(paths := settings.get("calibration"), list | tuple | os.PathLike):
        settings["calibration"] = str(paths) if isinstance(paths, os.PathLike) else [str(path) for path in paths]
    setup = open_bonds(BondsSettings.parse(settings), Files(), None, holdings).setup
    return bond_risk(setup, levels=levels, measure=measure, progress=progress, **(simulation or {}))


def check_bonds(settings: BondsSettings, context: Context) -> tuple[Note, ...]:
    """It also records the settings as they are applied, so that those of the result repeat it."""
    notes = context.risk_types["bonds"].notes
    used = resolved(settings, calibrated(settings, context.files, settings.path is not None)[0])
    if any(note.code == "as-of-today" for note in notes):
        used = used.model_copy(update={"as_of": datetime.date.today()})
    context.resolved["bonds"] = used
    return notes


def run_bonds(_: BondsSettings, context: Context) -> BondRisk:
    holdings = context.risk_types["bonds"]
    assert isinstance(holdings, BondHoldings)
    common: dict[str, Any] = {"levels": context.levels, "measure": context.measure, "progress": context.progress}
    return bond_risk(holdings.setup, **common, **context.simulation)
