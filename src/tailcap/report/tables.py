"""Which tables, sentences and charts a run is shown in, chapter by chapter."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from tailcap.aggregation.result import Aggregation
from tailcap.analysis.outcome import Analysis
from tailcap.report import charts, steering_charts
from tailcap.report.answer import before_the_sale, credit_horizon
from tailcap.report.chapter import Chapter, Question
from tailcap.report.drawing import Chart
from tailcap.report.sections import (
    aggregation,
    concentration,
    credit,
    creditrisk_plus,
    decisions,
    migration,
    steering,
    years,
)
from tailcap.report.table import Table
from tailcap.risks.bonds import presenter as bonds
from tailcap.risks.fx_loans import presenter as fx_loans
from tailcap.risks.loans.tranches import presenter as tranches


class _Presenter(NamedTuple):
    title: str
    tables: Callable[[Any], Iterable[Table]]
    answer: Callable[[Any], Iterable[str]] = lambda subject: ()
    charts: Callable[[Any], Iterable[Chart]] = lambda subject: ()
    question: Question = Question.NEED
    summary: Callable[[Any], Iterable[str]] = lambda subject: ()
    leads: int = 0

    def chapter(self, key: str, subject: Any) -> Chapter:
        tables, answer, summary = [*self.tables(subject)], [*self.answer(subject)], [*self.summary(subject)]
        return Chapter(key, self.title, tables, answer, self.charts(subject), self.question, summary, self.leads)


_of_a_model = partial(_Presenter, question=Question.TRUST)

# By the key of a section, or the name of a model.
_PRESENTERS = {
    "adequacy": _Presenter(
        "Capital adequacy",
        steering.adequacy_tables,
        steering.adequacy_answer,
        steering_charts.adequacy,
        Question.ENOUGH,
    ),
    "aggregation": _Presenter("Bank-wide capital", aggregation.tables, aggregation.answer, charts.methods),
    "migration": _Presenter("Rating migration", migration.tables, migration.answer),
    "retained": _Presenter(
        "After the sale of tranches",
        tranches.retained_tables,
        tranches.retained_answer,
        summary=tranches.retained_summary,
    ),
    "tranches": _Presenter(
        "Tranches", tranches.tables, tranches.answer, tranches.charts, summary=tranches.answer, leads=1
    ),
    "years": _Presenter("Year by year", years.tables, years.answer, years.charts, summary=years.answer, leads=2),
    "bonds": _Presenter("Bonds", bonds.tables, bonds.answer, charts.interaction),
    "fx_loans": _Presenter("Currency loans", fx_loans.tables, fx_loans.answer, charts.interaction),
    "concentration": _Presenter(
        "Concentration", concentration.tables, concentration.answer, charts.bridge, Question.WHO
    ),
    "stress": _Presenter(
        "Stress scenarios", decisions.stress_tables, decisions.stress_answer, charts.stress, Question.STRESS
    ),
    "simulation": _Presenter("Reverse stress", decisions.reverse_stress_tables, question=Question.STRESS),
    "limits": _Presenter(
        "Limits",
        steering.limits_tables,
        steering.limits_answer,
        steering_charts.limits,
        Question.LIMITS,
        steering.limits_answer,
    ),
    "large_exposures": _Presenter(
        "Large exposures",
        steering.large_exposures_tables,
        steering.large_exposures_answer,
        question=Question.LIMITS,
        summary=steering.large_exposures_summary,
    ),
    "returns": _Presenter(
        "Return on capital",
        steering.returns_tables,
        steering.returns_answer,
        steering_charts.returns,
        Question.RETURNS,
        steering.returns_answer,
    ),
    "pykhtin": _of_a_model("Pykhtin's adjustment", concentration.expansion_tables),
    "granularity": _of_a_model("Granularity adjustment", concentration.expansion_tables),
    "diversification-factor": _of_a_model("Diversification factor", concentration.parameter_tables),
    "binomial-expansion": _of_a_model("Binomial expansion", concentration.parameter_tables),
    "infection": _of_a_model("Infection model", concentration.parameter_tables),
    "creditrisk-plus": _of_a_model("CreditRisk+", creditrisk_plus.tables),
}


def chapters(analysis: Analysis) -> list[Chapter]:
    """By question. The bank's total comes before its parts."""
    found = [chapter for chapter in _all_chapters(analysis) if chapter.tables]
    order: list[Question | None] = [*Question]
    return sorted(found, key=lambda each: (order.index(each.question), each.key != "aggregation"))


def _all_chapters(analysis: Analysis) -> Iterator[Chapter]:
    of_total = []
    if isinstance(total := analysis.sections.get("aggregation"), Aggregation):
        of_total = list(aggregation.contribution_tables(total))
        yield Chapter("total-contributions", "Who causes the total", of_total, [], question=Question.WHO)
    if analysis.totals is not None:
        tables, answer = (
            [credit.book_table(analysis.totals, credit_horizon(analysis)), *credit.model_tables(analysis)],
            [*credit.answer(analysis)],
        )
        yield Chapter("models", "Credit capital", tables, answer, charts.models(analysis), Question.NEED)
        tables = list(credit.contribution_tables(analysis))
        scope = " on its own" * bool(of_total) + before_the_sale(analysis)
        answer = [f"These figures are for the loan book{scope}."] * bool(scope)
        yield Chapter(
            "contributions",
            "Who causes it",
            tables,
            answer,
            charts.contributions(analysis),
            Question.WHO,
        )
    found = {**analysis.models, **analysis.sections, "years": years.Path.of(analysis)}
    for key, presenter in _PRESENTERS.items():
        if (subject := found.get(key)) is not None:
            yield presenter.chapter(key, subject)
    if matrix := analysis.repaired_correlation:
        yield Chapter("repairs", "Repairs", [credit.repaired_matrix_table(matrix)], [], question=Question.TRUST)
