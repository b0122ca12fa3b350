"""The bond portfolio: its risks apart and together, the link functions side by side, and who causes the risk."""

from collections.abc import Iterator
from functools import partial

from tailcap.core.horizon import span
from tailcap.report.answer import capital
from tailcap.report.chapter import Presenter
from tailcap.report.contributions import contribution_table
from tailcap.report.sections import interaction
from tailcap.report.table import Cell, Kind, Table
from tailcap.risks.bonds.result import BondRisk


def answer(result: BondRisk) -> Iterator[str]:
    yield from interaction.answer(result, "the bonds")
    if others := [link for link in result.links.values() if link.link != result.link]:
        listed = " and ".join(f"{capital(link.integrated)} under {link.link}" for link in others)
        yield f"That is under the {result.link} link; they need {listed}."


def tables(result: BondRisk) -> Iterator[Table]:
    columns: dict[str, Kind] = {"Positions": "count", "Notional": "money", "Model value": "money"}
    yield Table(
        "Bonds",
        columns | {"Horizon": "text", "Method": "text", "Link": "text"},
        [[result.positions, result.notional, result.value, span(result.horizon), result.method, result.link]],
    )
    yield from interaction.tables(result, "Bonds")
    yield _links(result)
    yield _cohorts(result)
    yield _premiums(result)
    for by, largest in result.integrated.largest.items():
        if largest.count > 1:
            yield contribution_table(f"Bonds: capital by {by}", "integrated risk", result.integrated, largest)


def _links(result: BondRisk) -> Table:
    rows: list[list[Cell]] = []
    for first in result.levels:
        for name, link in result.links.items():
            row, error = link.at(first.level), link.integrated.at(first.level).capital_se
            ratio = row.integrated / first.integrated if row.integrated is not None and first.integrated else None
            rows.append(
                [row.level, name, row.credit, row.market, row.integrated, error, link.benefit(row.level), ratio]
            )
    amounts: dict[str, Kind] = dict.fromkeys(("Credit", "Market", "Integrated", "± s.e."), "money")
    return Table(
        "Bonds: capital by link function",
        {"Level": "percent", "Link": "text", **amounts, "Benefit": "percent", "Ratio": "number"},
        rows,
        "The benefit of diversification is the share of credit plus market capital that integrated capital saves. "
        f"The ratio is integrated capital over that of the {result.link} link.",
        technical=len(result.links) == 1,
    )


def _cohorts(result: BondRisk) -> Table:
    rates: dict[str, Kind] = dict.fromkeys(("PD", "Default correlation"), "percent")
    coefficients: dict[str, Kind] = dict.fromkeys(("Intercept", "Cycle", "Rate"), "number")
    return Table(
        "Bonds: link functions",
        {"Cohort": "text", "Link": "text", "Measure": "text", **rates, **coefficients},
        [
            [cohort.name, under.link, measure, pd, correlation, *(terms or [None] * len(coefficients))]
            for under in result.links.values()
            for cohort in under.cohorts
            for measure, (pd, correlation, terms) in (("physical", cohort[2:5]), ("risk-neutral", cohort[5:8]))
        ],
        technical=True,
    )


def _premiums(result: BondRisk) -> Table:
    return Table(
        "Bonds: the premium for default risk",
        {"Cohort": "text", "Link": "text", "Ratio": "number", "Difference": "percent"},
        [
            [cohort.name, under.link, cohort.pd_ratio, cohort.pd_difference]
            for under in result.links.values()
            for cohort in under.cohorts
            if cohort.pd_difference is not None
        ],
        "The risk-neutral PD over the physical one, and less it.",
        technical=True,
    )


PRESENTER = Presenter(
    "bonds", "Bonds", tables, answer, interaction.charts, causes=partial(interaction.causes, subject="the bonds")
)
