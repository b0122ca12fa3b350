"""Interest rates in the banking book as a risk type, and their chapter."""

from collections.abc import Iterator
from functools import partial

from tailcap.parts import (
    Chart,
    Presenter,
    RiskType,
    Step,
    Table,
    amount,
    bars,
    capital_sentence,
    causes_by,
    holding_of,
    result_tables,
)
from tailcap.risks.interest.result import InterestRisk, own_result
from tailcap.risks.interest.risk import read
from tailcap.risks.interest.settings import InterestSettings
from tailcap.risks.interest.shocks import OUTLIER

_TITLE = "Interest rates"


def _spoken(shock: str) -> str:
    return shock.replace("_", " ")


def _outlier_test(result: InterestRisk) -> Iterator[str]:
    worst = f"The worst of the supervisor's six shocks to rates, {_spoken(result.worst_shock)}, takes"
    text = f"{worst} {amount(result.worst_loss)} off the value of the banking book's cash flows"
    if result.tier1_share is None:
        yield f"{text}. Set capital.tier1 for the outlier test."
    else:
        side = "above" if result.is_outlier else "within"
        yield f"{text}: {result.tier1_share:.1%} of Tier 1, {side} the outlier limit of {OUTLIER:.0%}."


def _answer(result: InterestRisk) -> Iterator[str]:
    yield capital_sentence(result, "interest rates in the banking book")
    yield from _outlier_test(result)
    shock, loss = max(result.income_shocks.items(), key=lambda pair: pair[1])
    if loss > 0:
        yield f"A year's interest income falls by {amount(loss)} under {_spoken(shock)}."


def _tables(result: InterestRisk) -> Iterator[Table]:
    currencies = result.currencies if len(result.currencies) > 1 else {}
    columns = (*(f"In {code}" for code in currencies), "Loss of value", "Loss of a year's income")
    yield Table(
        f"{_TITLE}: the supervisor's shocks",
        {"Shock": "text", **dict.fromkeys(columns, "money")},
        [
            [_spoken(name), *(each.shocks[name] for each in currencies.values()), loss, result.income_shocks.get(name)]
            for name, loss in result.shocks.items()
        ],
        f"The cash flows are worth {amount(result.value)}. A gain is negative. The sizes are those of {result.rule}."
        + (" The outlier test limits how far a gain in one currency offsets a loss in another." if currencies else ""),
    )
    yield from result_tables(result, _TITLE)


def _charts(result: InterestRisk) -> Iterator[Chart]:
    losses = {_spoken(name): loss for name, loss in result.shocks.items()}
    yield Chart("Loss of value under the six shocks to rates", bars(losses, _spoken(result.worst_shock)))


INTEREST = RiskType(
    "interest",
    _TITLE,
    InterestSettings,
    read,
    [Step("interest", holding_of("interest"), own_result, answers=("",))],
    [
        Presenter(
            "interest", _TITLE, _tables, _answer, _charts, causes=partial(causes_by, column="band"), alone=_outlier_test
        )
    ],
    shocks={"volatility_scale": "the moves of the banking book's rates"},
    order=70,
)
