"""The capital plan of a loan book: its scenarios, its simulated paths, and the result that holds both."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tailcap.core.economy import path_root
from tailcap.core.errors import quoted
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.result import Measure
from tailcap.numerics.arrays import Floats, Ints, sum_by
from tailcap.risks.loans.plan.capital import Capital, CapitalModel
from tailcap.risks.loans.plan.cohorts import Amounts, Cohorts, Kinds
from tailcap.risks.loans.plan.paths import QUANTILES, Outcomes, breaches, first_breach, simulate
from tailcap.risks.loans.plan.projection import Earnings, Figures, Projection
from tailcap.risks.loans.plan.result import Bridge, Course, Plan, Reverse, Year
from tailcap.risks.loans.plan.scenarios import FactorPath
from tailcap.risks.loans.plan.settings import Accounts
from tailcap.risks.loans.plan.setup import Setup

_MOST_COHORTS, _MOST_SIMULATED = (10_000, 1_000_000), (100, 3_000)
"""Limits on the cohorts of a scenario and of the simulated paths: their number, and their number times grades²."""
_FAR_APART = 0.25
_LARGEST_ADJUSTMENT = 0.5  # of an approximate capital that nothing else confirms


class _Course(NamedTuple):
    """One path. Figures have a column for each entity."""

    economy: Sequence[float | None]
    figures: Figures
    capital: Sequence[Capital | None]


def capital_plan(setup: Setup, level: float, measure: Measure, capital: float | None, seed: int) -> Plan:
    """`capital` is the book's for one year at this `level`, where a better model than the plan's own has given it."""
    return _Planner(setup, level, measure, capital).plan(seed)


@dataclass(frozen=True, eq=False)
class _Planner:
    setup: Setup
    level: float
    measure: Measure
    capital: float | None

    def plan(self, seed: int) -> Plan:
        setup, settings = self.setup, self.setup.settings
        scenarios = {}
        for scenario, path in zip(settings.scenarios, setup.paths, strict=True):
            course = self._course(self._cohorts(scenario.collateral) if scenario.collateral else self._unshocked, path)
            entities = {name: self._summary(course, name) for name in setup.entities}
            scenarios[scenario.name] = replace(self._summary(course, None), entities=entities)

        root = path_root(1.0 if setup.persistence is None else setup.persistence, settings.years)
        exact, coarse = (
            Outcomes(self._unshocked.on_one_factor(setup.with_economy, most), settings, self._provisions(None), root)
            for most in (None, self._most(_MOST_SIMULATED))
        )
        near = breaches(coarse)
        probability, error, simulated = simulate(coarse, near, seed)
        shocks = first_breach(exact, near[0]) if len(near) else None
        return Plan(
            requirement=settings.requirement,
            start=self._years(self._usual, None)[0],
            entities={name: self._years(self._usual, name)[0] for name in setup.entities},
            scenarios=scenarios,
            breach_probability=probability,
            breach_probability_se=error,
            reverse=None if shocks is None else self._reverse(exact, shocks),
            quantiles=QUANTILES,
            simulated=simulated,
            notes=once((*setup.notes, *self._on_provisions(), *self._on_capital(scenarios), *_on_breaches(scenarios))),
        )

    def _most(self, limits: tuple[int, int]) -> int:
        return max(min(limits[0], limits[1] // len(self.setup.positions.grades) ** 2), 1)

    @cached_property
    def _kinds(self) -> tuple[Kinds, Ints]:
        own = self.setup.positions
        kinds = Kinds(own.grade, own.book.pd, own.loading, own.group, own.entity, own.in_stage_2)
        return kinds.merged(own.book.default_loss, self._most(_MOST_COHORTS))

    def _cohorts(self, collateral: Mapping[str, Sequence[float]]) -> Cohorts:
        setup, (kinds, kind) = self.setup, self._kinds
        amounts = Amounts.of(setup.positions, kind, setup.settings.years, collateral, setup.rules)
        return Cohorts(setup.positions.grades, kinds, amounts)

    @cached_property
    def _unshocked(self) -> Cohorts:
        return self._cohorts({})

    def _course(self, cohorts: Cohorts, path: FactorPath, ends: int | None = None) -> _Course:
        size, figures, capital = max(len(self.setup.entities), 1), [], []
        model = CapitalModel(self.setup.directions, size, self.level, self.measure)
        projected = Projection(cohorts, len(path.mean))(path.mean[:, None], path.explained)
        for end, (shares, own) in zip(range(ends or self.setup.settings.years + 1), projected, strict=False):
            figures.append([sum_by(cohorts.kinds.entity, values[0], size) for values in own])
            capital.append(model(cohorts, end, shares[:, 0]) if end or ends else self._usual.capital[0])
        return _Course((None, *path.economy.tolist()), Figures(*np.swapaxes(figures, 0, 1)), capital)

    @cached_property
    def _usual(self) -> _Course:
        """Today alone, which is the same on every path."""
        none = np.zeros((1, len(self.setup.directions)))
        return self._course(self._unshocked, FactorPath(np.zeros(0), none, none[0]), ends=1)

    @cached_property
    def _scale(self) -> float | None:
        """What takes today's approximate capital to the given one. None where the approximation is of no use."""
        if (own := self._usual.capital[0]) is None:
            return None
        if self.capital is not None and own.by_entity.any():
            return self.capital / float(own.by_entity.sum())
        return 1.0 if own.beyond_one_factor <= _LARGEST_ADJUSTMENT else None

    def _columns(self, entity: str | None) -> slice:
        place = None if entity is None else self.setup.entities.index(entity)
        return slice(None) if place is None else slice(place, place + 1)

    def _provisions(self, entity: str | None) -> float | None:
        return None if self.setup.provisions is None else float(self.setup.provisions[self._columns(entity)].sum())

    def _figures(self, course: _Course, entity: str | None) -> tuple[Figures, Earnings | None]:
        totals = Figures(*(values[:, self._columns(entity)].sum(axis=1, keepdims=True) for values in course.figures))
        figures = totals.opening_with(self._provisions(entity))
        accounts: Accounts | None = self.setup.settings if entity is None else self.setup.accounts.get(entity)
        return figures, None if accounts is None else Earnings.of(figures, accounts)

    def _years(self, course: _Course, entity: str | None) -> tuple[Year, ...]:
        figures, earnings = self._figures(course, entity)
        table, years = np.hstack([*figures, figures.impairment]).tolist(), []
        for end, (loss, first, second, third, provisions, rwa, impairment) in enumerate(table):
            own = course.capital[end]
            capital = own and self._scale and self._scale * float(own.by_entity[self._columns(entity)].sum())
            capital = self.capital if capital is None and entity is None and not end else capital
            year = Year(end, course.economy[end], loss, (first, second, third), provisions, impairment, rwa, capital)
            if earnings is not None:
                names = {"net_profit": earnings.net_profit, "cet1": earnings.cet1, "cet1_ratio": earnings.ratio}
                names |= {"rwa": earnings.rwa, "headroom": earnings.headroom}
                year = year._replace(**{name: _number(values[end, 0]) for name, values in names.items()})  # type: ignore[arg-type]
            years.append(year)
        return tuple(years)

    def _summary(self, course: _Course, entity: str | None) -> Course:
        years, (figures, earnings) = self._years(course, entity)[1:], self._figures(course, entity)
        if earnings is None or np.isnan(earnings.ratio[0]) or np.isnan(earnings.ratio[1:]).all():
            return Course(years)
        ratio, flows = earnings.ratio[:, 0], (earnings.profit, -figures.impairment, -earnings.tax, -earnings.payout)
        lowest = 1 + int(np.nanargmin(ratio[1:]))
        steps = [float(flow[: lowest + 1].sum() / earnings.rwa[0, 0]) for flow in flows]
        by_rwa = float(ratio[lowest] - earnings.cet1[lowest, 0] / earnings.rwa[0, 0])
        return Course(years, float(ratio[lowest]), Bridge(lowest, steps[0], steps[1], steps[2], steps[3], by_rwa))

    def _reverse(self, outcomes: Outcomes, shocks: Floats) -> Reverse:
        economy, link, variables = (outcomes.root @ shocks + 0.0).tolist(), self.setup.link, None
        if link is not None:
            levels = link.model.likeliest_levels(economy, link.blend)
            variables = dict(zip(link.model.variables, map(tuple, levels.T.tolist()), strict=True))
        year = 1 + int((outcomes.headroom(shocks[None])[:, 0] < 0).argmax())
        return Reverse(tuple(economy), float(np.linalg.norm(shocks)), year, variables)

    def _on_provisions(self) -> Iterator[Note]:
        if (given := self._provisions(None)) is None:
            return
        own = float(self._usual.figures.provisions.sum())
        message = (
            f"The book's provisions are {given:,.2f}, and the plan's own for today {own:,.2f}. The first year's "
            f"impairment {'includes' if own > given else 'is lowered by'} the difference."
        )
        yield (warning if abs(own - given) > _FAR_APART * own else info)("plan-provisions-differ", message)

    def _on_capital(self, scenarios: Mapping[str, Course]) -> Iterator[Note]:
        own = self._usual.capital[0]
        if self._scale is None or any(year.capital is None for course in scenarios.values() for year in course.years):
            message = "Pykhtin's approximation does not suit this book, so the plan lacks its later economic capital."
            yield info("plan-no-capital", message)
        elif scenarios and abs(self._scale - 1) > _FAR_APART:
            yield warning(
                "plan-capital-rough",
                "The plan's later economic capital is rough. It moves with Pykhtin's approximation, which today gives "
                f"{1 / max(self._scale, 1e-9):.0%} of the simulated figure.",
            )
        if own is None or own.beyond_one_factor > _FAR_APART:
            part = f"{own.beyond_one_factor:.0%}" if own and own.beyond_one_factor <= _LARGEST_ADJUSTMENT else "much"
            yield warning(
                "plan-economy-only",
                "The plan's chance of a breach is too low for this book: only the economy is random in it, while "
                f"single names and sectors make {part} of the economic capital.",
            )


def _on_breaches(scenarios: Mapping[str, Course]) -> Iterator[Note]:
    short: dict[str, list[str]] = {}
    for scenario, course in scenarios.items():
        for whose, own in {"the bank": course, **{quoted([name]): x for name, x in course.entities.items()}}.items():
            if any((year.headroom or 0.0) < 0 for year in own.years):
                short.setdefault(whose, []).append(scenario)
    for whose, names in short.items():
        yield warning("plan-breached", f"The CET1 ratio of {whose} falls below its requirement under {quoted(names)}.")


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
