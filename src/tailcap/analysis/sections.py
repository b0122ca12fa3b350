"""The sections of a run beside its credit models. Checking, running, saving and loading all follow this list."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, get_type_hints

from tailcap.analysis.aggregation import aggregation_table, check_aggregation, run_aggregation
from tailcap.analysis.concentration import run_concentration
from tailcap.analysis.context import Context, Section
from tailcap.analysis.steering.adequacy import check_adequacy, run_adequacy
from tailcap.analysis.steering.large_exposures import check_large_exposures, run_large_exposures
from tailcap.analysis.steering.limits import check_limits, run_limits
from tailcap.analysis.steering.returns import earning_book, run_returns
from tailcap.analysis.stress import check_stress, run_stress
from tailcap.core.honoured import Honoured
from tailcap.core.notes import Note
from tailcap.credit.honoured import SIMULATED
from tailcap.risks.bonds.plugin import check_bonds, run_bonds
from tailcap.risks.fx_loans.plugin import check_fx_loans, run_fx_loans
from tailcap.risks.loans.tranches.steps import check_tranches, retained_risk, run_retained, run_tranches


@dataclass(frozen=True)
class Step:
    """How a section is made. Both functions take the `settings` that the project has for it, and the context."""

    settings: Callable[[Context], Any]
    """None where the project does not ask for this section."""
    run: Callable[[Any, Context], Section]
    """Its return annotation is the record as which the section is loaded."""
    check: Callable[[Any, Context], Iterable[Note]] | None = None
    """Reads the section's inputs without computing, and returns the notes on them."""
    part: str | None = None
    """Which of the section's results is a part of the bank's loss. Such a part has positions of its own."""
    honoured: Honoured | None = None
    """None for a section that only describes the book or other results."""

    def ignored(self, context: Context) -> Iterator[Note]:
        """The warnings on what it does not honour. The book's columns and dependence are not those of another part."""
        if self.honoured is None or (context.book is None and not self.part):
            return
        inputs = {name: severity for name, severity in context.given.items() if severity == "warning"}
        if self.part:
            inputs = {name: "warning" for name in inputs if name.startswith("run.") or name == "dependence.copula"}
        yield from self.honoured.notes(inputs)

    @property
    def record(self) -> Any:
        return get_type_hints(self.run)["return"]


_OF_THE_BOOK = {"dependence.copula", "run.rollover"}

# By JSON key, in the order in which they run: each finds the earlier ones in `context.sections`.
SECTIONS = {
    "concentration": Step(lambda c: None if c.book is None else c.project.concentration, run_concentration),
    "tranches": Step(
        lambda c: c.pools or None, run_tranches, check_tranches, honoured=Honoured("The tranches", SIMULATED)
    ),
    "retained": Step(retained_risk, run_retained),
    "bonds": Step(
        lambda c: c.project.bonds,
        run_bonds,
        check_bonds,
        part="integrated",
        honoured=Honoured("The bond model", {"run.horizon"}, by_definition=_OF_THE_BOOK),
    ),
    "fx_loans": Step(
        lambda c: c.project.fx_loans,
        run_fx_loans,
        check_fx_loans,
        part="integrated",
        honoured=Honoured("The model of the currency loans", {"run.horizon"}, by_definition=_OF_THE_BOOK),
    ),
    "aggregation": Step(
        aggregation_table, run_aggregation, check_aggregation, honoured=Honoured("The total", SIMULATED)
    ),
    "stress": Step(
        lambda c: c.project.stress or None, run_stress, check_stress, honoured=Honoured("The stress test", SIMULATED)
    ),
    "adequacy": Step(
        lambda c: c.project.capital and c.project.capital.available,
        run_adequacy,
        check_adequacy,
    ),
    "limits": Step(lambda c: c.project.limits or None, run_limits, check_limits),
    "large_exposures": Step(
        lambda c: c.project.capital and c.project.capital.tier1, run_large_exposures, check_large_exposures
    ),
    "returns": Step(earning_book, run_returns),
}
