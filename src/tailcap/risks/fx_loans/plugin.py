"""The `[fx_loans]` section of a run."""

from tailcap.analysis.context import Context
from tailcap.core.notes import Note
from tailcap.risks.fx_loans.model import fx_loans
from tailcap.risks.fx_loans.reader import FxLoansSettings
from tailcap.risks.fx_loans.result import FxLoansResult
from tailcap.risks.fx_loans.risk import CurrencyLoans


def check_fx_loans(_: FxLoansSettings, context: Context) -> tuple[Note, ...]:
    return context.risk_types["fx_loans"].notes


def run_fx_loans(settings: FxLoansSettings, context: Context) -> FxLoansResult:
    risk = context.risk_types["fx_loans"]
    assert isinstance(risk, CurrencyLoans)
    return fx_loans(
        risk.loans,
        risk.macro,
        home_currency=settings.home_currency,
        target_profit=settings.target_profit,
        reference_payment_ability=settings.reference_payment_ability,
        levels=context.levels,
        measure=context.measure,
        progress=context.progress,
        **context.simulation,
    )
