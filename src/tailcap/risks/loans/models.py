"""The step that runs a project's credit models, and says which of its inputs went unused."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.outcome import Models, allocating_model
from tailcap.core import honoured
from tailcap.core.book import Book
from tailcap.core.errors import NotApplicableError, listed
from tailcap.core.notes import Note, Severity, info, warning
from tailcap.core.result import Result
from tailcap.core.reuse import reusing
from tailcap.credit.honoured import HONOURED, HORIZON, SIMULATED
from tailcap.credit.registry import MODELS, table_name
from tailcap.inputs.project import Project
from tailcap.risks.loans.building import is_for_the_plan, is_one_year
from tailcap.risks.loans.revaluation import has_values
from tailcap.risks.loans.risk import CreditRisk

_NOT_MARKED = warning(
    "migration-not-run",
    'run.models leaves out migration, so every figure counts defaults alone, at the book\'s PDs. Add "migration" to '
    "mark ratings to market.",
)
_BESIDE_STRESS = info(
    "simulation-added", "A stress needs the simulation, so that was run too, and gives the bank's capital."
)


def check_models(loans: CreditRisk, inputs: Inputs) -> Iterator[Note]:
    project = inputs.project
    if (
        project.economy.persistence is not None
        and loans.timeline.economy is None
        and not getattr(project, "plan", None)
    ):
        yield warning("unused-setting", "economy.persistence has no effect, as run.horizon is not above one year.")
    if project.migration is not None and loans.revaluation is None and not is_for_the_plan(project, loans.book):
        if is_one_year(project):
            yield _NOT_MARKED
        elif unused := sorted(project.migration.changed() & {"where", "pds"}):
            message = (
                f"With {_time_settings(project)} nothing is marked to market, so migration.{unused[0]} is not used."
            )
            yield warning("unused-setting", message)


def run_models(loans: CreditRisk, inputs: Inputs) -> Models:
    notes = list[Note]()
    with reusing():
        results = dict(_results(loans, inputs, notes))
        shown, groups = allocating_model(results), inputs.groups_of(CREDIT)
        results = {
            name: each.summarised(groups, ["obligor"] if name == shown else []) for name, each in results.items()
        }
    for name, result in results.items():
        notes += (note.as_info() for note in result.notes) if _is_comparison(name, results, inputs) else result.notes
    notes += _unused_by_all(loans, results, inputs)
    matrix = loans.model.sector_correlation
    return Models(results, tuple(notes), frozenset(loans.model.notes), matrix if matrix and matrix.repaired else None)


def _results(loans: CreditRisk, inputs: Inputs, notes: list[Note]) -> Iterator[tuple[str, Result]]:
    project = inputs.project
    common = {
        "dependence": loans.dependence,
        "revaluation": loans.revaluation,
        "timeline": loans.timeline,
        "events": loans.events if loans.elsewhere is None else None,  # alone, the book shares no name
        "levels": inputs.levels,
        "measure": inputs.measure,
        "progress": inputs.progress,
        "files": inputs.files,
        "simulation": _settings("simulation", project),
    }
    possible = [name for name, model in MODELS.items() if not model.needs or common[model.needs] is not None]
    wanted = list(dict.fromkeys(possible if project.run.models is None else project.run.models))
    if project.stress and [name for name in wanted if MODELS[name].complete] == ["creditrisk-plus"]:
        wanted.append("simulation")
        notes.append(_BESIDE_STRESS)
    by_kind = {"cumulative": cumulative_book(loans), "one-year": loans.book if is_one_year(project) else None}
    books = {name: book for name in wanted if (book := by_kind.get(MODELS[name].horizons, loans.book)) is not None}
    left_out = [name for name in wanted if name not in books]
    if _loses_migration(loans, project) and "migration" not in left_out:
        left_out.append("migration")
    if left_out:
        notes.append(_left_out(left_out, loans, project, bool(books) or not wanted))
    for name, book in books.items():
        try:
            result = MODELS[name](book, _settings(name, project), **common)
        except NotApplicableError as error:
            if project.run.models is not None:
                raise NotApplicableError(f"{name} cannot be used: {error}") from None
            notes.append(info("model-left-out", f"{name} was left out: {error}"))
        else:
            yield name, _checked(name, result if book is loans.book else _on_the_book(result, loans), loans, project)


def cumulative_book(loans: CreditRisk) -> Book | None:
    """For the analytic models: with the PDs up to the horizon. None where that would not describe its loss."""
    book, timeline = loans.book, loans.timeline
    if timeline.is_plain:
        return book
    return (
        None
        if timeline.has_steps or book.has_guarantees or timeline.economy
        else replace(timeline.cumulative(book), one_year_pd=book.pd)
    )


def _on_the_book(result: Result, loans: CreditRisk) -> Result:
    """The result of a model that was given the cumulative PDs, with its contributions back on the user's book."""
    if result.allocation is None:
        return result
    return replace(result, allocation=replace(result.allocation, book=loans.book, life=loans.timeline.life(loans.book)))


def _settings(model: str, project: Project) -> dict[str, Any]:
    """The keys that the user set in a model's own table."""
    table = getattr(project, table_name(model)) if MODELS[model].settings else None
    return {} if table is None else {name: getattr(table, name) for name in table.model_fields_set}


def _given(loans: CreditRisk, project: Project) -> Mapping[str, Severity | None]:
    """The columns and settings that each model must honour or name."""
    return honoured.given(loans.book, loans.dependence, sorted(project.run.changed()))


def _loses_migration(loans: CreditRisk, project: Project) -> bool:
    """Whether one year's total would count rating migration."""
    if (table := project.migration) is None or is_one_year(project):
        return False
    return has_values(loans.book, table) or (loans.timeline.years == 1 and project.plan is None)


def _time_settings(project: Project) -> str:
    settings = [f"run.horizon = {project.run.horizon:g}"] if project.run.horizon != 1 else []
    return " and ".join(settings if project.run.rollover else [*settings, "run.rollover = false"])


def _left_out(names: list[str], loans: CreditRisk, project: Project, others_remain: bool) -> Note:
    what = _time_settings(project)
    if loans.timeline.economy is not None:
        what += " with economy.persistence"
    elif any(MODELS[name].horizons == "cumulative" for name in names):
        what += f" on a book with {'amortising loans' if loans.timeline.has_steps else 'guarantees'}"
    if not others_remain:
        raise NotApplicableError(f"{listed(names)} cannot follow {what}. The simulation can.")
    defaults = " The loss is that from defaults alone." if "migration" in names else ""
    return warning(
        "horizon-not-followed",
        f"Left out, as they cannot follow {what}: {listed(names)}.{defaults} To choose the models, set run.models.",
    )


def _checked(name: str, result: Result, loans: CreditRisk, project: Project) -> Result:
    given = _given(loans, project)
    if MODELS[name].horizons != "regulatory" or is_one_year(project):
        return HONOURED[name].checked(result, given)
    message = f"Despite {_time_settings(project)}, {name} stays at one year on today's exposures, by regulation."
    given = {key: severity for key, severity in given.items() if key not in HORIZON}
    return HONOURED[name].checked(replace(result, notes=(*result.notes, info("irb-one-year", message))), given)


def _is_comparison(name: str, results: Collection[str], inputs: Inputs) -> bool:
    """Whether a model only stands beside the simulation, with nobody having asked for it by name or by a setting.

    That such a model does not suit the book is no fault of the answer, and must not fail `--strict`.
    """
    asked_for = inputs.project.run.models is not None or _has_settings(name, inputs.project)
    return "simulation" in results and name not in ("simulation", "migration") and not asked_for


def _has_settings(name: str, project: Project) -> bool:
    return bool(MODELS[name].settings and getattr(project, table_name(name)).changed())


def _unused_by_all(loans: CreditRisk, results: Collection[str], inputs: Inputs) -> Iterator[Note]:
    """On what no single model mentions: columns for a formula, and the tables of models that did not run."""
    project = inputs.project
    results = [*results, "irb"] if project.plan else results
    used = {column for name in results for column in HONOURED[name].names}
    if len(inputs.holdings) > 1 or project.aggregation or project.stress or project.tranches:
        used |= SIMULATED
    unused = [
        f"the column {name}"
        for name, severity in _given(loans, project).items()
        if severity is None and name not in used and (name != "maturity" or project.run.rollover)
    ]
    idle = [name for name in MODELS if name not in results and name != "simulation"]
    unused += [f"[{table_name(name)}]" for name in idle if _has_settings(name, project)]
    unused += ["economy.model"] if project.economy.model and not project.plan else []
    if unused:
        yield info("unused-input", f"No model of this run uses {listed(unused, 'or')}.")
