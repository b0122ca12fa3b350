"""The chapters of the loan book."""

from functools import partial
from itertools import islice

from tailcap.analysis.outcome import Analysis
from tailcap.report.chapter import Presenter, Question
from tailcap.risks.loans.plan.presenter import PLAN
from tailcap.risks.loans.presenters import causes, charts, concentration, creditrisk_plus, migration, models, returns
from tailcap.risks.loans.tranches import presenter as tranches
from tailcap.risks.loans.uncertainty.presenter import UNCERTAINTY


def _with_book(analysis: Analysis) -> Analysis | None:
    return None if analysis.totals is None else analysis


_of_a_model = partial(Presenter, question=Question.TRUST)

PRESENTERS = (
    Presenter(
        "models",
        "Credit capital",
        models.tables,
        models.answer,
        charts.models,
        asked=models.compared,
        causes=causes.of_models,
        subject=_with_book,
    ),
    Presenter(
        "contributions",
        "Who causes the loans' capital",
        models.contribution_tables,
        models.scope,
        charts.contributions,
        Question.WHO,
        subject=_with_book,
    ),
    UNCERTAINTY,
    Presenter("migration", "Rating migration", migration.tables, migration.answer),
    Presenter(
        "retained",
        "After the sale of tranches",
        tranches.retained_tables,
        tranches.retained_answer,
        summary=tranches.retained_summary,
        causes=causes.after_the_sale,
    ),
    Presenter(
        "tranches",
        "Tranches",
        tranches.tables,
        tranches.answer,
        tranches.charts,
        summary=tranches.answer,
        asked=lambda section: islice(tranches.tables(section), 1),
    ),
    Presenter(
        "concentration", "Concentration", concentration.tables, concentration.answer, charts.bridge, Question.WHO
    ),
    Presenter("simulation", "Reverse stress of the loans", causes.reverse_stress_tables, question=Question.STRESS),
    PLAN,
    Presenter(
        "returns",
        "Return on capital",
        returns.returns_tables,
        returns.returns_answer,
        returns.charts,
        Question.RETURNS,
        returns.returns_answer,
    ),
    _of_a_model("pykhtin", "Pykhtin's adjustment", concentration.expansion_tables),
    _of_a_model("granularity", "Granularity adjustment", concentration.expansion_tables),
    _of_a_model("diversification-factor", "Diversification factor", concentration.parameter_tables),
    _of_a_model("binomial-expansion", "Binomial expansion", concentration.parameter_tables),
    _of_a_model("infection", "Infection model", concentration.parameter_tables),
    _of_a_model("creditrisk-plus", "CreditRisk+", creditrisk_plus.tables),
    _of_a_model(
        "repairs",
        "Repairs",
        lambda matrix: [models.repaired_matrix_table(matrix)],
        subject=lambda analysis: analysis.repaired_correlation,
    ),
)
