"""All that the plan needs, read and checked, with the notes on it. Nothing is computed here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.calibrated import recalled
from tailcap.core.distinct import distinct
from tailcap.core.economy import EconomySettings
from tailcap.core.errors import InputError, counted, listed, suggestion
from tailcap.core.names import find_labels
from tailcap.core.notes import Note, info, warning
from tailcap.credit.irb import IrbSettings, capital_requirement
from tailcap.numerics.arrays import Bools, Floats, Ints, sum_by
from tailcap.risks.loans.horizon import far_apart, grades_in
from tailcap.risks.loans.plan.grades import Grades
from tailcap.risks.loans.plan.positions import Positions
from tailcap.risks.loans.plan.scenarios import FactorPath, MacroLink, read_macro_model
from tailcap.risks.loans.plan.settings import Accounts, PlanSettings, ScenarioSettings
from tailcap.risks.loans.reading.collateral import collateral_type
from tailcap.risks.loans.risk import CreditRisk
from tailcap.tables.files import Files

_LEFT_OUT = info(
    "plan-scope",
    "The plan follows the loan book alone, with no new business and no action by the management. All else enters "
    "through plan.profit and plan.other_rwa, which are the same in every scenario. It leaves out discounting, "
    "cures, deferred tax, the deduction of IRB's shortfall of provisions, and the output floor.",
)


@dataclass(frozen=True, eq=False)
class Setup:
    settings: PlanSettings
    positions: Positions
    rules: IrbSettings
    directions: Floats
    with_economy: Floats
    """The correlation of each group's factor with the economy."""
    persistence: float | None
    link: MacroLink | None
    paths: tuple[FactorPath, ...]
    """Of each scenario."""
    entities: tuple[str, ...]
    accounts: Mapping[str, Accounts]
    """Of the entities that have their own."""
    provisions: Floats | None
    """Today's of each entity, where the book gives them."""
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        settings: PlanSettings,
        loans: CreditRisk,
        entity_names: pl.Series | None,
        keeps_pd: Bools,
        economy: EconomySettings,
        rules: IrbSettings,
        files: Files,
    ) -> "Setup":
        """`keeps_pd` says which positions have their own PD, and not that of their grade in the matrix."""
        book, factors, transitions, run_off = loans.book, loans.model, loans.transitions, loans.timeline.run_off
        notes = [_LEFT_OUT, *_on_the_settings(settings, economy, book)]
        grades = Grades.single()
        grade: Ints = np.zeros(len(book), np.int64)
        if transitions is None:
            message = "Without migration.transitions no rating moves in the plan, so RWA and stage 2 do not rise."
            notes.append(info("plan-no-migration", message))
        else:
            grades, grade = Grades(transitions.matrix), grades_in(book, transitions, notes)
            notes += transitions.notes
            pd = np.where(keeps_pd | (book.pd == 1), book.pd, transitions.matrix[grade, -1])
            book = _with_pds(book, pd, transitions.source, notes)
        entities, entity = _entities(entity_names, len(book))
        positions = Positions.of(book, factors, grades, grade, entity, run_off, settings.stage_2_ratio, rules, notes)
        capital_requirement(positions.book, rules, notes)
        with_economy, link = positions.with_economy(factors.directions), None
        if economy.model is not None:
            link = MacroLink.of(read_macro_model(economy.model, files), book, factors, with_economy)
            notes += recalled(link.model.warnings, "the macro model")
        paths = tuple(_path(each, settings.years, with_economy, link, files, notes) for each in settings.scenarios)
        provisions = None if np.isnan(book.provisions).all() else sum_by(entity, np.nan_to_num(book.provisions))
        return cls(
            settings=settings,
            positions=positions,
            rules=rules,
            directions=factors.directions,
            with_economy=with_economy,
            persistence=economy.persistence,
            link=link,
            paths=paths,
            entities=entities,
            accounts=_accounts(settings, entities),
            provisions=provisions,
            notes=tuple(notes),
        )


def _path(
    scenario: ScenarioSettings,
    years: int,
    with_economy: Floats,
    link: MacroLink | None,
    files: Files,
    notes: list[Note],
) -> FactorPath:
    if scenario.economy is not None:
        return FactorPath(np.array(scenario.economy), np.outer(scenario.economy, with_economy), with_economy**2)
    if link is None:
        raise InputError(
            f'The scenario "{scenario.name}" is a path of macro variables, which needs economy.model. Fit one with '
            "tailcap calibrate macro, or give the scenario's economy in standard deviations."
        )
    return link.path(scenario, years, files, notes)


def _with_pds(book: Book, pd: Floats, source: str, notes: list[Note]) -> Book:
    if count := np.count_nonzero(~np.isclose(book.pd, pd, rtol=0.01)):
        message = (
            f"The plan takes its PDs from {source}, also for today's RWA; the book's differ for "
            f'{counted(count, "position")}. To keep those, set migration.pds = "book".'
        )
        notes.append((warning if far_apart(book, pd) else info)("plan-matrix-pds", message))
    return replace(book, pd=pd)


def _entities(names: pl.Series | None, size: int) -> tuple[tuple[str, ...], Ints]:
    if names is None:
        return (), np.zeros(size, np.int64)
    found = distinct(names)
    return tuple(found[0]), found.places


def _accounts(settings: PlanSettings, entities: tuple[str, ...]) -> dict[str, Accounts]:
    accounts = {}
    for name, place in zip(settings.entities, find_labels(tuple(settings.entities), entities), strict=True):
        if place is None:
            hint = suggestion(name, entities) if entities else "It has no column entity."
            raise InputError(f'plan.entities: the book has no entity "{name}". {hint}')
        accounts[entities[place]] = settings.accounts_of(name)
    return accounts


def _on_the_settings(settings: PlanSettings, economy: EconomySettings, book: Book) -> Iterator[Note]:
    defaults = {"profit": "0", "other_rwa": "0", "requirement": f"{settings.requirement:.0%}"}
    if unset := [f"plan.{key} = {value}" for key, value in defaults.items() if key not in settings.changed()]:
        yield info("plan-defaults", f"The plan assumes {listed(unset)}.")
    if economy.persistence is None and settings.years > 1:
        message = "Without economy.persistence, each simulated path of the plan keeps one economy for all its years."
        yield info("plan-one-draw", message)
    for scenario in settings.scenarios:
        for name in scenario.collateral:
            if not book.collateral_cover[book.collateral_type == collateral_type(name)].any():
                yield warning(
                    "plan-collateral-unused",
                    f'Scenario "{scenario.name}": no LGD changes with the collateral "{name}", as the book has no '
                    "amounts of it. See book.columns.collateral and book.columns.collateral_type.",
                )
