"""The loan book as a risk type."""

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.outcome import MODELS_KEY
from tailcap.analysis.step import Step
from tailcap.credit.concentration.measures import ConcentrationSettings
from tailcap.credit.registry import MODELS, table_name
from tailcap.inputs.risk_types import RiskType
from tailcap.inputs.tape.settings import BookSettings
from tailcap.risks.loans import concentration, models, returns
from tailcap.risks.loans.assumptions import assumptions
from tailcap.risks.loans.building import DependenceTable, read
from tailcap.risks.loans.dates.way import way
from tailcap.risks.loans.desk import LoanDesk
from tailcap.risks.loans.plan import step as plan
from tailcap.risks.loans.plan.settings import PlanSettings
from tailcap.risks.loans.presenters.chapters import PRESENTERS
from tailcap.risks.loans.revaluation import MigrationSettings
from tailcap.risks.loans.risk import with_loans
from tailcap.risks.loans.tranches import steps as tranches
from tailcap.risks.loans.tranches.settings import TrancheSettings
from tailcap.risks.loans.uncertainty.draws import UncertaintySettings
from tailcap.risks.loans.uncertainty.step import check_uncertainty, run_uncertainty, uncertainty_table

_STEPS = (
    Step(
        MODELS_KEY,
        with_loans,
        models.run_models,
        models.check_models,
        answers=("migration", "simulation", "creditrisk-plus"),
        other_models=("creditrisk-plus",),
    ),
    Step("concentration", with_loans, concentration.run_concentration, needs=[MODELS_KEY]),
    Step("tranches", tranches.with_tranches, tranches.run_tranches, tranches.check_tranches),
    Step("retained", tranches.with_sales, tranches.run_retained, needs=[MODELS_KEY], answers=("",)),
    Step("plan", plan.with_plan, plan.run_plan, plan.check_plan, needs=[MODELS_KEY]),
    Step("uncertainty", uncertainty_table, run_uncertainty, check_uncertainty, needs=["total"]),
    Step("returns", returns.with_margins, returns.run_returns, needs=["ledger"]),
)
_TABLES = {
    "dependence": DependenceTable,
    "concentration": ConcentrationSettings,
    "migration": MigrationSettings | None,
    "plan": PlanSettings | None,
    "uncertainty": UncertaintySettings | None,
    "tranches": tuple[TrancheSettings, ...] | None,
    **{table_name(name): model.settings for name, model in MODELS.items() if model.settings and name != "simulation"},
}

LOANS = RiskType(
    "book",
    "Loans",
    BookSettings,
    read,
    _STEPS,
    PRESENTERS,
    part=CREDIT,
    tables=_TABLES,
    order=0,
    desk=LoanDesk,
    way=way,
    assumptions=assumptions,
)
