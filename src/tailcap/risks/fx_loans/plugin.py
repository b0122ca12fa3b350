"""Currency loans as a risk type."""

from collections.abc import Iterable

from tailcap.analysis.inputs import Inputs
from tailcap.analysis.step import Step, holding_of
from tailcap.core.honoured import OF_THE_BOOK, Honoured
from tailcap.core.notes import Note
from tailcap.inputs.risk_types import RiskType
from tailcap.risks.fx_loans.model import fx_loans
from tailcap.risks.fx_loans.presenter import PRESENTER
from tailcap.risks.fx_loans.reader import FxLoansSettings, factors_of, loans_of
from tailcap.risks.fx_loans.result import FxLoansResult
from tailcap.risks.fx_loans.risk import CurrencyLoans


def _read(settings: FxLoansSettings, inputs: Inputs) -> CurrencyLoans:
    loans = loans_of(settings, inputs.files, inputs.credit.book.scale if inputs.credit else None)
    return CurrencyLoans(loans, factors_of(settings, inputs.files), settings, inputs.aim)


def _check(_: CurrencyLoans, inputs: Inputs) -> Iterable[Note]:
    return Honoured("The model of the currency loans", {"run.horizon"}, OF_THE_BOOK).notes(inputs.shared_settings)


def _run(holding: CurrencyLoans, inputs: Inputs) -> FxLoansResult:
    return fx_loans(
        holding.loans,
        holding.macro,
        home_currency=holding.settings.home_currency,
        target_profit=holding.settings.target_profit,
        reference_payment_ability=holding.settings.reference_payment_ability,
        levels=inputs.levels,
        measure=inputs.measure,
        progress=inputs.progress,
        **dict(inputs.options),
    )


_STEP = Step("fx_loans", holding_of("fx_loans"), _run, _check, answers=("integrated",))
CURRENCY_LOANS = RiskType("fx_loans", "Currency loans", FxLoansSettings, _read, [_STEP], [PRESENTER], order=50)
