"""The trading desks as a risk type, and their chapter."""

from collections.abc import Iterator
from functools import partial

from tailcap.parts import (
    Presenter,
    RiskType,
    Step,
    Table,
    amount,
    capital_sentence,
    causes_by,
    holding_of,
    result_tables,
)
from tailcap.risks.trading.risk import TradingRisk, own_result, read
from tailcap.risks.trading.settings import TradingSettings

_TITLE = "Trading desks"


def _on_the_history(result: TradingRisk) -> Iterator[str]:
    row = result.comparison[-1]
    error, independent, scaled = (amount(x, error=row.history_se) for x in (*row[1:3], row.root_time))
    yield f"That rests on {result.history_days:,} days, which leave a standard error of {error}."
    yield f"Independent days would need {independent}, and a day's VaR times the root of time is {scaled}."


def _answer(result: TradingRisk) -> Iterator[str]:
    yield capital_sentence(result, f"the trading desks over {result.days} days")
    yield from _on_the_history(result)


def _tables(result: TradingRisk) -> Iterator[Table]:
    yield from result_tables(result, _TITLE)
    first, last = result.history_span
    caption = (
        f"The history runs from {first} to {last}, and is drawn in blocks of {result.block} days. ± is the error from "
        "having only these days. The VaRs are the history's own, of a day and of overlapping periods, with its mean."
    )
    if tail := result.tail:
        caption += f" The worst {tail.excesses} days give a tail of shape {tail.shape:.2f} ± {tail.shape_se:.2f}."
    views = ("Capital", "± history", "Blocks of one day", "VaR of a day", "× √time", "Observed VaR")
    yield Table(
        f"{_TITLE}: other ways to the holding period",
        {"Level": "percent", **dict.fromkeys(views, "money")},
        [[own.level, own.capital, *row[1:]] for own, row in zip(result.levels, result.comparison, strict=True)],
        caption,
    )


TRADING = RiskType(
    "trading",
    _TITLE,
    TradingSettings,
    read,
    [Step("trading", holding_of("trading"), own_result, answers=("",))],
    [Presenter("trading", _TITLE, _tables, _answer, causes=partial(causes_by, column="desk"), alone=_on_the_history)],
    shocks={"volatility_scale": "the daily profit and loss of trading desks"},
    order=60,
)
