"""The tables of every model that sets integrated capital beside the sum of credit and market capital."""

from collections.abc import Iterator

from tailcap.integrated.interaction import Interaction
from tailcap.report.chapter import Causes, Share
from tailcap.report.charts import tails
from tailcap.report.drawing import Chart, bars
from tailcap.report.formats import amount, estimate, percent
from tailcap.report.table import Table

_AMOUNTS = ("Expected loss", "Std", "VaR", "± VaR", "ES", "± ES", "Capital")


def answer(result: Interaction, subject: str) -> Iterator[str]:
    """Whether adding up is on the safe side at the highest level. `subject` is what is at risk: "the bonds"."""
    row, error = result.levels[-1], result.integrated.levels[-1].capital_se
    if row.integrated is None or row.sum is None:
        return
    yield (
        f"Integrated capital for {subject} at {percent(row.level)} is {estimate(row.integrated, error)}; "
        f"credit and market capital add up to {amount(row.sum, row.integrated or None, error)}."
    )
    if row.index is None:
        if row.integrated > max(row.sum, 0):
            yield "Adding up is not on the safe side: the separate analyses see none of the risk."
    elif row.verdict == "malign":
        yield f"Adding up is not on the safe side: integrated capital is {row.index:,.2f} times the sum."
    elif row.verdict == "benign":
        yield f"Adding up is on the safe side: integrated capital is {row.index:.1%} of the sum."
    else:
        yield "The two are within the error of the simulation of each other."


def causes(part: Interaction, subject: str) -> Causes:
    alone = f"This is for {subject} alone."
    row, error = part.levels[-1], part.integrated.levels[-1].capital_se
    if row.sum is None or row.integrated is None:
        return Causes(part.integrated, "Risk", [alone], [])
    effect = {
        "malign": "Adding up is not on the safe side: credit and market risk make each other worse.",
        "benign": "Credit and market risk together need less than their sum.",
    }
    shares = [
        Share("Credit risk", row.credit or 0.0, part.credit.levels[-1].capital_se),
        Share("Market risk", row.market or 0.0, part.market.levels[-1].capital_se),
        Share("Their interaction", row.integrated - row.sum, error),
    ]
    verdict = effect.get(row.verdict or "", "Credit and market risk are computed together.")
    return Causes(part.integrated, "Risk", [alone, verdict], shares)


def tables(result: Interaction, subject: str) -> Iterator[Table]:
    """`subject` opens each title: "Bonds"."""
    measure = "VaR" if result.measure == "var" else "ES"
    parts = {"Credit": result.credit, "Market": result.market, "Integrated": result.integrated}
    errors = {heading: part.levels[-1].capital_se or 0.0 for heading, part in parts.items()}
    yield Table(
        f"{subject}: capital apart and together",
        {
            "Level": "percent",
            "Credit": "money",
            "Market": "money",
            "Simple sum": "money",
            "Integrated": "money",
            "Index": "number",
            "± index": "number",
            "Interaction": "text",
        },
        [
            (row.level, row.credit, row.market, row.sum, row.integrated, row.index, row.index_se, row.verdict)
            for row in result.levels
        ],
        f"Capital is {measure} less expected loss. The index is integrated capital over the simple sum: above 1 the "
        "interaction is malign, and adding up understates the risk. ± is one standard error.",
        noise=dict.fromkeys((*errors, "Simple sum"), max(errors.values())),
    )
    yield Table(
        f"{subject}: credit, market and integrated risk",
        {"Risk": "text", "Level": "percent", **dict.fromkeys(_AMOUNTS, "money")},
        [
            (name, row.level, part.expected_loss, part.std, row.var, row.var_se, row.es, row.es_se, row.capital)
            for name, part in result.results().items()
            for row in part.levels
        ],
        "Credit risk holds the market factors still, market risk the credit factors; integrated risk moves both.",
        technical=True,
    )


def charts(section: Interaction) -> Iterator[Chart]:
    row = section.levels[-1]
    values = {"credit": row.credit, "market": row.market, "simple sum": row.sum, "integrated": row.integrated}
    yield Chart(f"Integrated against added-up capital at {percent(row.level)}", bars(values, "integrated"))
    yield from tails({"integrated": section.integrated, "credit": section.credit, "market": section.market})
