"""From `[bonds]` and `[fx_loans]` to their risk types."""

import datetime
from dataclasses import replace
from typing import Any

from tailcap.core.errors import InputError, quoted
from tailcap.core.montecarlo.part import Aim
from tailcap.core.ratings import RatingScale
from tailcap.risks.bonds.holdings import read_holdings
from tailcap.risks.bonds.risk import BondHoldings
from tailcap.risks.bonds.setup import Setup
from tailcap.risks.bonds.table import BondsSettings, calibrated
from tailcap.risks.fx_loans.reader import FxLoansSettings, factors_of, loans_of
from tailcap.risks.fx_loans.risk import CurrencyLoans
from tailcap.tables.files import Files
from tailcap.tables.options import TableSettings


def open_bonds(settings: BondsSettings, files: Files, as_of: datetime.date | None, frame: Any = None) -> BondHoldings:
    has_holdings = frame is not None or settings.path is not None
    if not has_holdings and (stray := sorted(settings.changed() & set(TableSettings.model_fields) - {"path"})):
        raise InputError(f"bonds.path is required: {quoted(stray)} tell how to read a file of bonds.")
    model, notes = calibrated(settings, files, has_holdings)
    holdings = None
    if has_holdings and model.cohorts:
        holdings = read_holdings(settings, model.cohorts, settings.as_of or as_of, files, frame)
    setup = Setup.of(model, holdings)
    return BondHoldings.of(replace(setup, notes=(*notes, *setup.notes)))


def open_currency_loans(settings: FxLoansSettings, files: Files, aim: Aim, scale: RatingScale | None) -> CurrencyLoans:
    return CurrencyLoans(loans_of(settings, files, scale), factors_of(settings, files), settings, aim)
