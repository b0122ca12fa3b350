"""The report of a back-test."""

from collections.abc import Iterator

from tailcap.analysis.inputs import Inputs
from tailcap.analysis.outcome import Provenance
from tailcap.core.errors import counted, quoted
from tailcap.report.chapter import Chapter
from tailcap.report.document import Document
from tailcap.report.formats import amount
from tailcap.report.table import Kind, Table
from tailcap.risks.loans.backtest.model import SIGNIFICANCE, Backtest


def report(found: Backtest, inputs: Inputs) -> Document:
    chapter = Chapter("backtest", "The grades", [_table(found)], list(_answer(found)))
    return Document("backtest", "The year against the model", Provenance.of(inputs), [chapter], found.notes)


def _answer(found: Backtest) -> Iterator[str]:
    loss, expected = (amount(value, currency=found.currency) for value in (found.loss, found.expected_loss))
    loss += " at the book's LGDs" if any(note.code == "losses-assumed" for note in found.notes) else ""
    chance = 1 - found.percentile
    often = f"{chance:.0%} of years" if chance >= 0.1 else f"one year of {float(f'{1 / max(chance, 1e-12):.2g}'):,.0f}"
    yield (
        f"The year brought {counted(found.all.defaults, 'default')} and a loss of {loss}, where {expected} was "
        f"expected. The model loses at least so much in {'less than ' if found.percentile_se is None else ''}{often}."
    )
    if rejected := [each.grade for each in found.grades if each.correlated <= SIGNIFICANCE]:
        yield (
            f"At {SIGNIFICANCE:.0%}, the correlated test rejects the PD of {quoted(rejected)} as too low. "
            "One bad year can do that to several grades at once."
        )
    else:
        yield f"At {SIGNIFICANCE:.0%}, the correlated test rejects no grade's PD."
    yield (
        f"One year shows little: were the true PDs twice the model's, the test of all obligors would notice in "
        f"{found.power:.0%} of years. It says nothing about the rare losses that capital is held for."
    )


def _table(found: Backtest) -> Table:
    columns: dict[str, Kind] = {"Grade": "text", "Obligors": "count", "PD": "percent", "Defaults": "count"}
    columns |= {"Rate": "percent", "Jeffreys": "percent", "Correlated": "percent", "Defaults to reject": "count"}
    rows = [
        (x.grade, x.obligors, x.pd, x.defaults, x.defaults / x.obligors, x.jeffreys, x.correlated, x.rejected_from)
        for x in (*found.grades, found.all)
    ]
    caption = (
        "A small p-value says that the PD is too low. Jeffreys' test takes defaults for independent, and so rejects "
        f"true PDs in many a bad year. The last column has the fewest defaults that reject at {SIGNIFICANCE:.0%}."
    )
    return Table("Defaults, and the p-values of two tests", columns, rows, caption, footer=1)
