"""What-if and stress."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from tailcap.analysis.prices import EachDeal, WhatIf
from tailcap.analysis.steering.adequacy import Cover
from tailcap.analysis.steering.deals import ExposureAfter, UsageAfter
from tailcap.analysis.steering.limits import ROUNDING
from tailcap.analysis.stress import Scenario, Stresses
from tailcap.core.errors import counted
from tailcap.report.answer import named, over
from tailcap.report.chapter import Chapter
from tailcap.report.formats import amount, estimate, percent
from tailcap.report.sections.steering import exposure_table, usage_table
from tailcap.report.table import Cell, Kind, Table

_MOST_LIMITS, _MOST_NAMED = 30, 3


def what_if_chapter(result: WhatIf) -> Chapter:
    return Chapter("what-if", "What if", list(what_if_tables(result)), list(what_if_answer(result)))


def what_if_answer(result: WhatIf) -> Iterator[str]:
    change, error = result.capital.change, result.capital.change_se
    moves = f"{'rises' if change > 0 else 'falls'} by {estimate(abs(change), error)}" if change else "does not change"
    what = "Total capital" if len(result.parts) > 1 else "Capital"
    yield f"{what} at {percent(result.level)}{over(result.horizon)} {moves}."
    if result.break_even_spread is not None:
        spread, noise = 1e4 * result.break_even_spread, 1e4 * (result.break_even_spread_se or 0)
        yield (
            f"At a hurdle rate of {percent(result.hurdle)} the break-even spread is {spread:,.1f} bp "
            f"(standard error {noise:,.1f}){_beyond_income(result)}, before funding and operating costs."
        )
    yield from _on_the_limits(result)


def _beyond_income(result: WhatIf) -> str:
    return " on top of the interest that is counted already" if result.part in result.net_of_income else ""


def _on_the_limits(result: WhatIf) -> Iterator[str]:
    """A breach that grows by less than the error of its two simulations has not widened."""
    rows: list[UsageAfter | ExposureAfter] = [*result.limits, *result.large_exposures]
    if newly := sum(_breaches(result)):
        yield f"It would breach {counted(newly, 'limit')} that the bank keeps today."
    wider = [
        f"{row.label} from {amount(row.before, row.value)} to {amount(row.value)}, "
        f"against {amount(row.limit, row.value)}"
        for row in result.limits
        if row.breached
        and row.breached_before
        and row.value - row.before > 3 * (row.value_se or 0) + ROUNDING * row.limit
    ]
    wider += (
        f'the large exposure to "{row.name}" to {row.share_of_tier1:.1%} of Tier 1'
        for row in result.large_exposures
        if row.breached_before and row.exposure > row.before
    )
    if wider:
        subject = "a breach" if len(wider) == 1 else f"{len(wider):,} breaches"
        yield f"It would widen {subject} that the bank has already: {'; '.join(wider[:_MOST_NAMED])}."
    elif rows and not newly:
        yield "It would breach no limit that the bank keeps today."


def _breaches(result: WhatIf) -> list[bool]:
    """For each limit that the trade touches, whether it newly breaches it."""
    rows: tuple[UsageAfter | ExposureAfter, ...] = (*result.limits, *result.large_exposures)
    return [row.breached and not row.breached_before for row in rows]


def each_deal_chapter(result: EachDeal) -> Chapter:
    first = result.deals[0]
    columns: dict[str, Kind] = {"Deal": "text", "Obligor": "text", "Exposure": "money", "Expected loss": "money"}
    columns |= {"Capital": "money", "± s.e.": "money", "Break-even spread, bp": "number", "Limits breached": "count"}
    rows: list[list[Cell]] = [
        [
            *(deal.id, deal.obligor, deal.exposure.change, deal.expected_loss.change),
            *(deal.capital.change, deal.capital.change_se),
            None if deal.break_even_spread is None else round(1e4 * deal.break_even_spread, 1),
            sum(breaches) if (breaches := _breaches(deal)) else None,
        ]
        for deal in result.deals
    ]
    answer = [
        f"{counted(len(rows), 'deal')}, each priced as if it were the only one, at {percent(first.level)}"
        f"{over(first.horizon)}. Together they may need more capital than the sum, and breach other limits.",
        f"The spreads earn a hurdle rate of {percent(first.hurdle)}{_beyond_income(first)}, before funding and "
        "operating costs.",
    ]
    return Chapter("what-if", "What if", [Table("What each deal adds", columns, rows)], answer)


def what_if_tables(result: WhatIf) -> Iterator[Table]:
    yield from _movements(result)
    if limits := sorted(result.limits, key=lambda row: (not row.breached, -(row.utilisation or 0)))[:_MOST_LIMITS]:
        shortened = (
            f", the {len(limits)} most used of {len(result.limits):,}" if len(limits) < len(result.limits) else ""
        )
        yield usage_table(f"Limits afterwards{shortened}", limits, [row.before for row in limits])
    if large := result.large_exposures:
        yield exposure_table("Large exposures afterwards", large, [row.before for row in large])


def _movements(result: WhatIf) -> Iterator[Table]:
    """Two tables, since a deal is far smaller than the bank and so needs a unit of its own."""
    figures = {"Exposure": result.exposure, "Expected loss": result.expected_loss, "VaR": result.var, "ES": result.es}
    figures["Capital"] = result.capital
    yield Table(
        f"What changes, at {percent(result.level)}",
        {"": "text", "Change": "money", "± s.e.": "money"},
        [[name, row.change, row.change_se] for name, row in figures.items()],
    )
    yield Table(
        "Before and after",
        {"": "text", "Before": "money", "After": "money", "± s.e.": "money"},
        [[name, row.before, row.after, row.before_se] for name, row in figures.items()],
        ("The exposure is that of the traded part, and the rest is the whole bank's. " if len(result.parts) > 1 else "")
        + ("Losses are net of income, such as the interest on bonds." if result.net_of_income else ""),
    )


class Need(NamedTuple):
    """What the bank must have to take a scenario and still carry its risks."""

    name: str
    required: float
    error: float | None
    loss: float | None
    """The scenario's expected loss less the base's."""
    capital_after: float

    @classmethod
    def of(cls, name: str, scenario: Scenario, cover: Cover | None = None) -> "Need":
        """A saved `cover` keeps the figure that its own verdict rests on."""
        row, loss = scenario.capital_after, scenario.change["expected_loss"]
        required = loss + (row.capital or 0.0) if cover is None else cover.required
        return cls(name, required, row.capital_se, loss, required - loss)

    @property
    def in_words(self) -> str:
        like, loss = max(abs(self.required), abs(self.capital_after)) or None, self.loss or 0.0
        required, after = (amount(value, like, self.error) for value in (self.required, self.capital_after))
        lost = amount(abs(loss), like, self.error)
        if loss < 0:
            return f"needs {required}: {after} of capital, less a fall of {lost} in expected loss"
        return f"needs {required}: {lost} for its further loss, and {after} of capital afterwards"

    def against(self, available: float) -> str:
        if self.required <= available:
            return "The available capital covers that."
        return f"Capital is then {amount(self.required - available, self.required, self.error)} short."


def stress_tables(stresses: Stresses, title: Callable[[str], str] = str) -> Iterator[Table]:
    """`title` gives what reports call a part."""
    base, measure = stresses.base.levels[-1], stresses.base.measure
    label = "VaR" if measure == "var" else "ES"

    def figures(scenario: Scenario) -> list[Cell]:
        row, change = scenario.levels[-1], scenario.change
        moved = change["var"] if measure == "var" else change["es"]
        return [
            scenario.expected_loss,
            getattr(row, measure),
            scenario.required,
            moved,
            change["capital_se"],
            row.capital,
        ]

    needs = [Need("Base", base.capital or 0.0, base.capital_se, None, base.capital or 0.0)]
    needs += (Need.of(*pair) for pair in stresses.scenarios.items())
    yield Table(
        f"Required under stress at {percent(base.level)}",
        {"Scenario": "text", **dict.fromkeys(("Required", "± s.e.", "Further loss", "Capital afterwards"), "money")},
        needs,
        "The bank must take the scenario's expected loss beyond the base's, and then still carry its risks: with the "
        "scenario's PDs, LGDs and correlations, and with the factors that it fixes free again.",
        alike={"Capital afterwards": "Required"},
    )
    columns: dict[str, Kind] = dict.fromkeys(
        ("Expected loss", label, "Not provided for", "Change", "± s.e.", "Capital"), "money"
    )
    yield Table(
        f"Stress scenarios at {percent(base.level)}",
        {"Scenario": "text", **columns},
        [
            ["Base", stresses.base.expected_loss, getattr(base, measure), base.capital, None, None, base.capital],
            *([name, *figures(scenario)] for name, scenario in stresses.scenarios.items()),
        ],
        f"The loss within each scenario. Not provided for is {label} less the base's expected loss. Capital is "
        "net of each scenario's own expected loss, so it can fall while all losses rise.",
    )
    if rows := [
        [name, title(part), *figures(own)]
        for name, each in stresses.scenarios.items()
        for part, own in each.risks.items()
    ]:
        yield Table("Stress scenarios, each part on its own", {"Scenario": "text", "Part": "text", **columns}, rows)


def stress_answer(stresses: Stresses) -> Iterator[str]:
    hardest = max((Need.of(*pair) for pair in stresses.scenarios.items()), key=lambda each: each.required)
    base, which = stresses.base.levels[-1], "hardest " if len(stresses.scenarios) > 1 else ""
    yield (
        f"At {percent(base.level)}, the {which}stress scenario, {named(hardest.name)}, {hardest.in_words}. "
        f"The base needs {amount(base.capital or 0.0, hardest.required or None, base.capital_se)}."
    )
    if stresses.base.expected_loss < 0:
        yield "A negative expected loss is a gain, such as the interest on bonds."
