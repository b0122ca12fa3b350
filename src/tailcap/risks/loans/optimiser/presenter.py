"""The best scales of the groups."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from tailcap.analysis.steering.large_exposures import LargeExposures
from tailcap.analysis.steering.limits import Limits
from tailcap.core.errors import listed
from tailcap.report.answer import over
from tailcap.report.chapter import Chapter
from tailcap.report.drawing import ACCENT, MAIN, Chart, bar, figure, rows
from tailcap.report.formats import amount, percent
from tailcap.report.sections import steering
from tailcap.report.table import Cell, Kind, Table
from tailcap.risks.loans.optimiser.optimise import Optimum

_MOST_NAMED, _BARS = 7, 30


def chapters(optimum: Optimum) -> list[Chapter]:
    tables, chart = [_total(optimum), _groups(optimum)], _chart(optimum)
    found = [Chapter("optimum", "The optimum", tables, list(_answer(optimum)), chart)]
    if optimum.limits:
        found.append(_afterwards("limits", "Limits", steering.limits_tables(Limits(optimum.limits))))
    if optimum.large_exposures:
        large = steering.large_exposures_tables(LargeExposures(optimum.large_exposures))
        found.append(_afterwards("large_exposures", "Large exposures", large))
    return found


def _afterwards(key: str, subject: str, tables: Iterable[Table]) -> Chapter:
    """They leave the terminal's screen to the scales. A limit that is still breached is a warning."""
    title = f"{subject} afterwards"
    return Chapter(key, title, [replace(table, title=title, brief=False) for table in tables], [])


def _answer(optimum: Optimum) -> Iterator[str]:
    first, last = optimum.before.levels[-1], optimum.after.levels[-1]
    before, error = first.capital or 0.0, optimum.change_se
    relative = f", or {abs(optimum.change) / before:.1%}" if before > 0 else ""
    yield (
        f"Scaling by {optimum.by} takes ES capital at {percent(first.level)}{over(optimum.horizon)} from "
        f"{amount(before, error=first.capital_se)} to {amount(last.capital or 0.0, error=last.capital_se)}: "
        f"{amount(abs(optimum.change), before, error)} {'less' if optimum.change <= 0 else 'more'}"
        f"{relative} (standard error {amount(error, before, error)})."
    )
    binding = [f"the scales from {optimum.min:g} to {optimum.max:g}", *optimum.binding]
    yield f"It is held back by {listed(binding, most=_MOST_NAMED)}."


def _total(optimum: Optimum) -> Table:
    earns = optimum.groups[0].income_before is not None
    rows: list[list[Cell]] = []
    for name, result in (("before", optimum.before), ("after", optimum.after)):
        row, income = result.levels[-1], sum(getattr(each, f"income_{name}") or 0.0 for each in optimum.groups)
        rows.append(
            [name, *([income] if earns else []), result.expected_loss, row.var, row.es, row.capital, row.capital_se]
        )
    columns: dict[str, Kind] = dict.fromkeys(
        (*(["Income"] if earns else []), "EL", "VaR", "ES", "Capital", "± s.e."), "money"
    )
    caption = "Capital is ES less expected loss. Neither row uses the scenarios that the scales were fitted on."
    return Table("The bank", {"": "text", **columns}, rows, caption, alike=dict.fromkeys(("VaR", "ES"), "Capital"))


def _groups(optimum: Optimum) -> Table:
    columns: dict[str, Kind] = dict.fromkeys(("Exposure before", "after", "Capital before", "after "), "money")
    return Table(
        f"Scales by {optimum.by}",
        {"Group": "text", "Scale": "share", **columns},
        [
            [x.name, x.scale, x.exposure_before, x.exposure_after, x.capital_before, x.capital_after]
            for x in optimum.groups
        ],
    )


def _chart(optimum: Optimum) -> Iterator[Chart]:
    moved = sorted(optimum.groups, key=lambda row: -abs(row.exposure_after - row.exposure_before))[:_BARS]
    moved.sort(key=lambda row: row.exposure_after - row.exposure_before)
    changes = [row.exposure_after - row.exposure_before for row in moved]
    trace = bar(changes, [ACCENT if change < 0 else MAIN for change in changes])
    yield Chart("The change in exposure", figure([trace], 70 + 24 * len(moved), {}, rows([row.name for row in moved])))
