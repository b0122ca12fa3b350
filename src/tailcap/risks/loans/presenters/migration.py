"""The split of the migration model's loss."""

from collections.abc import Iterator

from tailcap.core.result import Result
from tailcap.credit.migration import MigrationDetails
from tailcap.report.answer import capital
from tailcap.report.formats import amount, percent
from tailcap.report.table import Table


def answer(result: Result) -> Iterator[str]:
    yield f"With rating changes marked to market, credit capital is {capital(result)}."


def tables(result: Result[MigrationDetails]) -> Iterator[Table]:
    details = result.details
    causes = {"default": details["default"], "migration": details["migration"]}
    yield Table(
        f"Default and migration at {percent(result.levels[-1].level)}",
        {"Cause": "text", "EL": "money", "VaR": "money", "ES": "money"},
        [[cause, *map(parts.get, ("expected_loss", "var", "es"))] for cause, parts in causes.items()],
        f"Euler contributions. With no rating changed, the book is worth {amount(details['unchanged_value'])}.",
    )
