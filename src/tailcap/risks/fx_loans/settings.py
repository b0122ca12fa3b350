"""The settings of the loan model."""

import re
from typing import Annotated

from pydantic import AfterValidator

from tailcap.core.settings import Label, Number, Positive, Settings
from tailcap.risks.fx_loans.loans import HIGHEST_SPREAD


def _currency(code: str) -> str:
    if not re.fullmatch(r"[^\W\d_]\w*", code.strip()):
        raise ValueError('should be a currency code, such as "EUR"')
    return code.strip().upper()


def _margin(margin: float) -> float:
    if not 0 <= margin < HIGHEST_SPREAD:
        raise ValueError(f"should be a fraction of the amount lent, from 0 to below {HIGHEST_SPREAD}: 1.6% is 0.016")
    return margin


def _multiple(cover: float) -> float:
    if cover > 10:
        raise ValueError("should be a multiple of the amount lent: for 11,000 on a loan of 10,000 write 1.1")
    return cover


Currency = Annotated[str, AfterValidator(_currency)]
Margin = Annotated[Number, AfterValidator(_margin)]


class FxModelSettings(Settings):
    """The assumptions of the loan model."""

    home_currency: Currency
    """The currency of the bank's accounts and of the borrowers' incomes."""
    target_profit: Annotated[Margin | None, Label("Target profit", "percent")] = None
    """The expected profit for each unit lent. It sets the spread of the loans that have none."""
    reference_payment_ability: Annotated[Positive, AfterValidator(_multiple)] | None = None
    """What every borrower can pay in the market analysis, as a multiple of the amount. Default: no limit."""
