"""The banking book's own result: its capital, and the supervisor's figures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tailcap.parts import Floats, Inputs, Result, result_alone, warning
from tailcap.risks.interest.risk import BankingBook
from tailcap.risks.interest.shocks import OUTLIER, SHOCKS, counted_loss, floored, shifts


class CurrencyShocks(NamedTuple):
    """In the home currency."""

    value: float
    shocks: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InterestRisk(Result):
    """The fall in the value of the cash flows. Shocks give losses, so a gain is negative."""

    value: float
    shocks: Mapping[str, float]
    """Added up over the currencies, gains included."""
    income_shocks: Mapping[str, float]
    """The fall in a year's interest income, if what reprices is renewed."""
    currencies: Mapping[str, CurrencyShocks]
    rule: str
    worst_shock: str
    worst_loss: float
    """With no more of any currency's gain than the rule counts."""
    tier1_share: float | None
    is_outlier: bool | None


def own_result(holding: BankingBook, inputs: Inputs) -> InterestRisk:
    values, losses, income = holding.values, [], np.zeros(len(SHOCKS))
    for index, currency in enumerate(holding.currencies):
        time, value = values.time[values.currency == index], values.value[values.currency == index]
        rates = currency.zero_rates(time)
        moves = floored(holding.rule, shifts(currency.shock_sizes, time), rates, time)
        losses.append((-np.expm1(-moves * time) * value).sum(axis=1))
        income -= (moves * value * np.exp(rates * time) * np.maximum(1 - time, 0)).sum(axis=1)

    def by_shock(figures: Floats) -> dict[str, float]:
        return dict(zip(SHOCKS, figures.tolist(), strict=False))

    counted = counted_loss(holding.rule, np.array(losses))
    worst, tier1 = max(float(counted.max()), 0.0), inputs.project.capital and inputs.project.capital.tier1
    result = result_alone(holding, inputs).summarised(["band", "currency"] if len(losses) > 1 else ["band"])
    notes = list(result.notes)
    if tier1 and worst > OUTLIER * tier1:
        message = (
            f"The worst shock to rates takes {worst / tier1:.1%} of Tier 1. Above {OUTLIER:.0%} a bank is an outlier."
        )
        notes.append(warning("interest-outlier", message))
    return InterestRisk(
        **vars(replace(result, notes=tuple(notes))),
        value=float(values.value.sum()),
        shocks=by_shock(np.sum(losses, axis=0)),
        income_shocks=by_shock(income[:2]),
        currencies={
            each.code: CurrencyShocks(float(values.value[values.currency == index].sum()), by_shock(losses[index]))
            for index, each in enumerate(holding.currencies)
        },
        rule=holding.rule,
        worst_shock=SHOCKS[counted.argmax()],
        worst_loss=worst,
        tier1_share=worst / tier1 if tier1 else None,
        is_outlier=worst > OUTLIER * tier1 if tier1 else None,
    )
