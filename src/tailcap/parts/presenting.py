"""What the chapters of all risk types have in common."""

from collections.abc import Iterator
from dataclasses import replace

from tailcap.core.result import Result
from tailcap.report.answer import capital
from tailcap.report.chapter import Causes, Share
from tailcap.report.contributions import contribution_table
from tailcap.report.formats import heading, percent
from tailcap.report.table import Kind, Table

_LARGEST = 6


def capital_sentence(result: Result, subject: str) -> str:
    """`subject` is what is at risk: "the trading desks"."""
    return f"On its own, capital for {subject} at {percent(result.levels[-1].level)} is {capital(result)}."


def result_tables(result: Result, title: str) -> Iterator[Table]:
    """A part's own figures, and the contributions that its result holds."""
    errors = ["± s.e."] if result.levels[-1].capital_se is not None else []
    amounts: dict[str, Kind] = dict.fromkeys(("EL", "VaR", "ES", "Capital", *errors), "money")
    rows = [
        [x.level, result.expected_loss, x.var, x.es, x.capital, x.capital_se][: 5 + len(errors)] for x in result.levels
    ]
    caption = f"Capital is {'VaR' if result.measure == 'var' else 'ES'} less expected loss."
    alike = dict.fromkeys(("VaR", "ES"), "Capital")
    yield Table(f"{title}: capital on its own", {"Level": "percent", **amounts}, rows, caption, alike=alike)
    for by in dict.fromkeys([*result.largest, *result.groups]):
        groups = result.groups[by] if by in result.groups else result.largest[by]
        table = contribution_table(f"{title}: capital by {by.replace('_', ' ')}", "this part alone", result, groups)
        yield _without_empty_columns(table)


def _without_empty_columns(table: Table) -> Table:
    """Such as the exposure of desks."""
    kept = [place for place, column in enumerate(zip(*table.rows, strict=True)) if any(column)]
    columns = [*table.columns.items()]
    return replace(table, columns=dict(columns[k] for k in kept), rows=[[row[k] for k in kept] for row in table.rows])


def causes_by(result: Result, column: str) -> Causes | None:
    """For `Presenter.causes`, from the contributions by one of the result's `groups`."""
    if (groups := result.groups.get(column)) is None:
        return None
    rows = groups.select(groups.columns[0], "capital", "capital_se").rows()
    shares = [Share(name or "(none)", part, error) for name, part, error in rows[:_LARGEST]]
    if others := rows[_LARGEST:]:
        shares.append(Share(f"{len(others):,} others", sum(row[1] for row in others)))
    return Causes(result, heading(column), [], shares)
