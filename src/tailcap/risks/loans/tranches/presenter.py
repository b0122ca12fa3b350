"""Tranches, and what their sale does to capital."""

from collections.abc import Iterator

from tailcap.core.errors import counted
from tailcap.report.answer import capital
from tailcap.report.contributions import contribution_table
from tailcap.report.drawing import ACCENT, MAIN, Chart, figure, rows
from tailcap.report.formats import amount, percent
from tailcap.report.table import Cell, Kind, Table
from tailcap.risks.loans.tranches.steps import Relief, RetainedResult, Tranches

_BASIS_POINTS = 10_000
_NAMED = 4


def answer(section: Tranches) -> Iterator[str]:
    """Where one is sold, the sale is the answer."""
    if not any(each.sold for each in section.by_name.values()):
        named = list(section.by_name.items())
        spreads = [f'{_BASIS_POINTS * x.fair_spread:,.1f} for "{name}"' for name, x in named[:_NAMED]]
        more = len(named) - len(spreads)
        yield f"Fair spreads, in basis points: {', '.join(spreads)}{f', and {more} more' if more else ''}."


def tables(section: Tranches) -> Iterator[Table]:
    named = section.by_name.items()
    columns: dict[str, Kind] = {"Tranche": "text", "From": "percent", "To": "percent", "Size": "money"}
    yield Table(
        "Tranches",
        columns | {"EL": "percent", "Hit": "percent", "Fair spread, bp": "number", "Sold": "text"},
        [
            [
                *(name, x.attachment, x.detachment, x.size, x.expected_loss, x.hit_probability),
                *(_BASIS_POINTS * x.fair_spread, "yes" if x.sold else ""),
            ]
            for name, x in named
        ],
        "The expected loss (EL) is a share of the tranche. Hit is the probability that it loses anything. Both are up "
        "to the horizon, and the spread is yearly.",
    )
    columns = dict.fromkeys(("EL", "± s.e.", "Hit", "± s.e. ", "Spread, bp", "± s.e., bp"), "number")
    figures = ("expected_loss", "expected_loss_se", "hit_probability", "hit_probability_se")
    yield Table(
        "The tranches' standard errors",
        {"Tranche": "text", **columns},
        [
            [
                name,
                *(getattr(x, key) for key in figures),
                _BASIS_POINTS * x.fair_spread,
                _BASIS_POINTS * x.fair_spread_se,
            ]
            for name, x in named
        ],
        "Expected losses and probabilities are fractions.",
        technical=True,
    )
    yield Table(
        "The tranches' pools",
        {"Tranche": "text", "Exposure of the pool": "money", "EL of the pool": "money", "EL of the tranche": "money"},
        [[name, x.pool_exposure, x.pool_expected_loss, x.size * x.expected_loss] for name, x in named],
    )


def charts(section: Tranches) -> Iterator[Chart]:
    hit = {name: figures for name, figures in section.by_name.items() if figures.expected_loss > 0}
    if len(hit) > 1:
        dots = {"type": "scatter", "mode": "markers", "y": list(range(len(hit))), "hoverinfo": "x"}
        traces = [
            dots
            | {
                "x": [getattr(x, key) for x in hit.values()],
                "name": name,
                "marker": {"color": colour, "size": 9, "symbol": symbol},
            }
            for key, name, colour, symbol in (
                ("expected_loss", "expected loss", MAIN, "circle"),
                ("hit_probability", "hit", ACCENT, "diamond"),
            )
        ]
        axis = {"type": "log", "dtick": 1, "tickformat": ".1~p", "hoverformat": ".3~p"}
        caption = "The closer the two points, the more of a tranche is lost when it is hit."
        yield Chart("Risk by tranche", figure(traces, 80 + 26 * len(hit), axis, rows(list(hit))), caption, False)


def retained_answer(result: RetainedResult) -> Iterator[str]:
    yield (
        f"With {counted(len(result.tranches), 'tranche')} sold, the loan book's capital at "
        f"{percent(result.levels[-1].level)} is {capital(result)}."
    )
    yield from retained_summary(result)


def retained_summary(result: RetainedResult) -> Iterator[str]:
    cost = f"for premiums of {amount(result.cost)} a year"
    if result.cost_per_unit_freed is None:
        yield f"The sale of tranches frees no capital that can be told from 0, {cost}."
    else:
        freed = amount(result.capital_freed, error=result.capital_freed_se)
        yield f"The sale of tranches frees {freed} of capital {cost}, {result.cost_per_unit_freed:.1%} of that."


def retained_tables(result: RetainedResult) -> Iterator[Table]:
    columns: dict[str, Kind] = dict.fromkeys(("EL", "VaR", "ES", "Capital", "± s.e."), "money")
    yield Table(
        "What the bank retains",
        {"Level": "text", **columns},
        [[percent(x.level), result.expected_loss, x.var, x.es, x.capital, x.capital_se] for x in result.levels[::-1]],
    )
    several = len(result.tranches) > 1
    columns = dict.fromkeys(("Capital freed", "± s.e.", "EL ceded", "Premiums", "Above fair"), "money")
    yield Table(
        f"Capital freed at {percent(result.levels[-1].level)}",
        {"Sold": "text", **columns, "Cost per unit": "percent"},
        [_relief(*pair) for pair in (*result.tranches.items(), *([("together", result)] if several else []))],
        "Premiums are for a year. Above fair is their excess over the fair spread, and the cost per unit is their "
        "ratio to the capital freed."
        + (" Each tranche is taken as the last to be sold, so the rows need not add up." if several else ""),
        footer=int(several),
    )
    for by, frame in result.groups.items():
        yield contribution_table(f"Retained capital by {by}", "what is retained", result, frame)
    if obligors := result.largest.get("obligor"):
        title = "Largest contributors after the sale"
        yield contribution_table(title, "what is retained", result, obligors)


def _relief(name: str, x: Relief) -> list[Cell]:
    return [name, x.capital_freed, x.capital_freed_se, x.expected_loss_ceded, x.cost, x.net_cost, x.cost_per_unit_freed]
