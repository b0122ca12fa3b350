"""The capital plan as a step of a run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.group import ENTITY, UNLABELLED
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.outcome import Models
from tailcap.core.errors import listed, quoted
from tailcap.core.notes import Note, warning
from tailcap.risks.loans.plan.model import capital_plan
from tailcap.risks.loans.plan.result import Plan
from tailcap.risks.loans.plan.settings import PlanSettings
from tailcap.risks.loans.plan.setup import Setup
from tailcap.risks.loans.reading.impairment import IMPAIRMENT
from tailcap.risks.loans.risk import CreditRisk, loans_of
from tailcap.risks.loans.selection import selected


def with_plan(inputs: Inputs) -> PlanSettings | None:
    return inputs.project.plan


def check_plan(settings: PlanSettings, inputs: Inputs) -> tuple[Note, ...]:
    return _setup(settings, inputs).notes


def run_plan(settings: PlanSettings, inputs: Inputs, models: Models) -> Plan:
    simulated = next((models.by_name[name] for name in ("migration", "simulation") if name in models.by_name), None)
    capital = simulated.levels[-1].capital if simulated and loans_of(inputs).horizon == 1 else None
    return capital_plan(_setup(settings, inputs), inputs.levels[-1], inputs.measure, capital, inputs.options.seed)


def _setup(settings: PlanSettings, inputs: Inputs) -> Setup:
    loans, project, positions = loans_of(inputs), inputs.project, inputs.positions
    entity, keeps_pd = None, np.ones(len(loans.book), np.bool_)
    if positions.listings[CREDIT].column(ENTITY) is not None:
        entity = positions.column(ENTITY)[0][positions.rows[CREDIT]].fill_null(UNLABELLED)
    if project.migration is not None and project.migration.pds == "matrix":
        keeps_pd = ~selected(loans.book, loans.headers, project.migration.where)
    setup = Setup.of(settings, loans, entity, keeps_pd, project.economy, project.irb, inputs.files)
    return replace(setup, notes=(*setup.notes, *_left_out(settings, loans, inputs)))


def _left_out(settings: PlanSettings, loans: CreditRisk, inputs: Inputs) -> Iterator[Note]:
    given = {
        "the short positions of book.negative": loans.book.has_shorts,
        "the sale of tranches": not loans.is_whole,
        "dependence.copula": not loans.model.gaussian,
        "dependence.lgd_correlation": loans.model.lgd_correlation,
    }
    if names := [name for name, present in given.items() if present]:
        yield warning("plan-leaves-out", f"The plan leaves out {listed(names)}, so its figures may be wrong.")
    if "other_rwa" not in settings.model_fields_set and (others := [x for x in inputs.holdings if x != CREDIT]):
        message = f"The plan's RWA leave out {quoted(others)}, so its ratios are too high. Set plan.other_rwa."
        yield warning("plan-no-other-rwa", message)
    for column in (each.column for each in IMPAIRMENT if "book" in inputs.objects):
        was_read = np.nan_to_num(getattr(loans.book, column.name)).any()
        for header in (header for header in loans.book.labels if column.rank(header) is not None and not was_read):
            remedy = f'Give tailcap.read_book columns={{"{column.name}": "{header}"}}.'
            yield warning("unused-column", f'The plan does not use the column "{header}". {remedy}')
