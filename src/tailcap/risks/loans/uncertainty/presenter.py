"""The range of capital, beside the headline and as a chapter."""

from collections.abc import Iterator
from typing import Any

from tailcap.analysis.outcome import Analysis
from tailcap.core.errors import listed
from tailcap.report.chapter import Presenter
from tailcap.report.formats import amount, currency_of, percent
from tailcap.report.table import Table
from tailcap.risks.loans.uncertainty.step import Uncertainty


def _tables(analysis: Analysis) -> Iterator[Table]:
    found: Uncertainty = dict[str, Any](analysis.sections)["uncertainty"]
    yield Table(
        f"Capital at {percent(found.level)}",
        {"Parameters": "text", "Capital": "money", "± s.e.": "money"},
        [
            ("The project's", found.plain, found.plain_se),
            (f"Any of the {found.draws:,} draws, equally likely", found.capital, found.capital_se),
            ("Add-on for not knowing which", found.add_on, found.add_on_se),
            ("A mild draw: 5% need less", found.low, found.low_se),
            ("A severe draw: 5% need more", found.high, found.high_se),
        ],
        "The draws cover the error of the loans' estimates, not that of the model, nor a future unlike the past.",
    )


def _sentences(analysis: Analysis) -> Iterator[str]:
    sections = dict[str, Any](analysis.sections)
    found: Uncertainty = sections["uncertainty"]
    low, high, capital, add_on = (
        amount(value, found.high, max(0.01 * abs(found.high), found.add_on_se), currency_of(analysis.settings))
        for value in (found.low, found.high, found.capital, abs(found.add_on))
    )
    yield f"The loans' parameters are uncertain: nine in ten of their likely values give a capital of {low} to {high}."
    if found.add_on >= -2 * found.add_on_se:
        yield f"Capital that allows for this is {capital}: {add_on} {'more' if found.add_on >= 0 else 'less'}."
    else:
        yield f"Capital that allows for this is {capital}: {add_on} less, as the project's own values are more severe."
    if found.fixed:
        yield f"That takes the {listed(found.fixed)} as known, so the true range is wider."
    adequacy = sections.get("adequacy")
    if adequacy and adequacy.required <= adequacy.available < max(found.capital, found.high):
        short = (
            "the capital that allows for the uncertainty"
            if adequacy.available < found.capital
            else "the upper end of the range"
        )
        yield f"The available capital does not cover {short}."
    if analysis.answer and analysis.answer.capital != found.plain:
        yield f"These figures are the simulation's, which gives {amount(found.plain)} at the project's own values."


UNCERTAINTY = Presenter(
    "uncertainty",
    "Uncertain parameters",
    _tables,
    _sentences,
    beside=_sentences,
    subject=lambda analysis: analysis if "uncertainty" in analysis.sections else None,
)
