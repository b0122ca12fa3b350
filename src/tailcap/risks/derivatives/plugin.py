"""Derivatives as a risk type, and their chapter."""

from collections.abc import Iterator

from tailcap.parts import Presenter, RiskType, Step, Table, amount, capital_sentence, holding_of, result_tables
from tailcap.risks.derivatives.risk import CounterpartyRisk, own_result, read
from tailcap.risks.derivatives.settings import DerivativesSettings

_TITLE = "Derivatives"


def _answer(result: CounterpartyRisk) -> Iterator[str]:
    yield capital_sentence(result, "defaults on derivatives")
    yield f"The mean exposure of {result.netting_sets:,} netting sets is {amount(result.exposure)}, after collateral."
    if result.alpha is not None:
        yield (
            f"Alpha is {result.alpha:.2f}: so many times the capital that fixed exposures would need, at a wrong-way "
            f"correlation of {result.wrong_way:g}."
        )


def _tables(result: CounterpartyRisk) -> Iterator[Table]:
    yield from result_tables(result, _TITLE)
    fixed = result.interaction.credit.levels[-1]
    yield Table(
        f"{_TITLE}: alpha",
        {
            "Capital": "money",
            "With fixed exposures": "money",
            "± s.e.": "money",
            "Alpha": "number",
            "± alpha": "number",
        },
        [[result.levels[-1].capital, fixed.capital, fixed.capital_se, result.alpha, result.alpha_se]],
        alike={"Capital": "With fixed exposures"},
    )
    amounts = ("Credit", "Market", "Simple sum", "Integrated")
    yield Table(
        f"{_TITLE}: credit and market risk apart and together",
        {"Level": "percent", **dict.fromkeys(amounts, "money"), "Index": "number", "± index": "number"},
        [[x.level, x.credit, x.market, x.sum, x.integrated, x.index, x.index_se] for x in result.interaction.levels],
        "Credit risk is that of defaults on fixed exposures, and market risk the fall in the trades' value. Above an "
        "index of 1, adding them up understates the risk. Only the defaults are in the bank's total: the market risk "
        "belongs in the trading desks' profit.",
        technical=True,
    )


DERIVATIVES = RiskType(
    "derivatives",
    _TITLE,
    DerivativesSettings,
    read,
    [Step("derivatives", holding_of("derivatives"), own_result, answers=("",))],
    [Presenter("derivatives", _TITLE, _tables, _answer)],
    shocks={"derivative_exposure_scale": "the exposures of derivatives"},
    order=90,
)
