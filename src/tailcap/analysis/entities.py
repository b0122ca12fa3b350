"""Each entity of the group as a bank of its own: today, and under each stress."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

import polars as pl

from tailcap.aggregation.bank import Bank
from tailcap.analysis.changes import Move, simulate_together
from tailcap.analysis.group import ENTITY, UNLABELLED, slices
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.stress import named
from tailcap.analysis.totals import Capital, simulated
from tailcap.analysis.worsening import stressed_bank
from tailcap.core.distinct import Distinct, distinct
from tailcap.core.errors import InputError, quoted, suggestion
from tailcap.core.guarantees import find
from tailcap.core.holding import Holding
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, once, warning
from tailcap.core.record import UNSAVED, WHOLE, Record
from tailcap.core.result import Level, Result
from tailcap.numerics.arrays import Bools

_MOST_ENTITIES = 100
_STREAM = 103  # a branch of the seed that nothing else uses
_PRECISION = 2.0  # times the project's


class UnderStress(NamedTuple):
    """As for the bank's adequacy: the entity takes the scenario's further loss, and must then still carry its risks."""

    scenario_loss: float
    capital_after: float
    required: float
    required_se: float
    surplus: float


@dataclass(frozen=True, kw_only=True)
class Entity:
    standalone: float | None = None
    """The capital that it would need as a bank of its own. None where a part cannot be split, or is left out."""
    standalone_se: float | None = None
    contribution: float | None = None
    """To the group's capital."""
    contribution_se: float | None = None
    available: float | None
    surplus: float | None = None
    """Available less stand-alone capital."""
    stress: Mapping[str, UnderStress] = field(default_factory=dict)
    """By scenario, where its available capital is given."""


@dataclass(frozen=True, eq=False)
class Entities(Record):
    """It is indexed by the values of the column `entity`."""

    by_name: Annotated[Mapping[str, Entity], WHOLE]
    notes: Annotated[tuple[Note, ...], UNSAVED] = ()

    def __getitem__(self, name: str) -> Entity:
        return self.by_name[name]


def entities_of(inputs: Inputs) -> Mapping[str, float] | None:
    """The capital that the entities have, where the project gives any or groups by them."""
    available = inputs.project.capital.entities if inputs.project.capital else {}
    return available if available or any(fold(name) == ENTITY for name in inputs.group_by) else None


def _entities(available: Mapping[str, float], inputs: Inputs) -> tuple[Distinct, dict[str, float]]:
    """The entity of each position in the total, and the available capital under the entities' own spelling."""
    if available and not inputs.positions.has(ENTITY):
        raise InputError(
            'capital.entities needs a column "entity" in some part, or labels such as '
            'market.labels = { entity = "Parent" }.'
        )
    names, rows = inputs.positions.text(ENTITY), inputs.positions.rows
    known = distinct(names).values.drop_nulls()
    places = find(pl.Series(list(available), dtype=pl.String), known)
    if unknown := [name for name, place in zip(available, places, strict=True) if place < 0]:
        raise InputError(f'capital.entities: no position belongs to "{unknown[0]}". {suggestion(unknown[0], known)}')
    if len(set(places)) < len(places):
        raise InputError("capital.entities names one entity twice, in different spellings.")
    found = distinct(pl.concat([names[rows[name]] for name in inputs.bank.names]))
    return found, dict(zip(known.gather(places), available.values(), strict=True))


def check_entities(available: Mapping[str, float], inputs: Inputs) -> Iterator[Note]:
    (names, group), given = _entities(available, inputs)
    if names.has_nulls():
        positions, lacking = inputs.positions_of(inputs.bank.names), names.is_null().to_numpy()[group]
        parts = quoted(name for name, rows in positions.rows.items() if lacking[rows].any())
        message = (
            f"Some or all of {parts} belongs to no entity, so the entities' own capital leaves it out. Fill in the "
            'column, or set labels = { entity = "..." } in its table.'
        )
        yield warning("no-entity", message)
    if outside := quoted(name for name in given if name not in names):
        message = f"The total has no position of {outside}, so whether it has enough capital is not known."
        yield warning("standalone-unknown", message)
    if given and (lacking_capital := [name for name in names.drop_nulls() if name not in given]):
        yield info("entity-without-capital", f"capital.entities has no amount for {quoted(lacking_capital)}.")
    if len(names) > _MOST_ENTITIES:
        message = f"There are more than {_MOST_ENTITIES} entities, so their stand-alone capital is not computed."
        yield warning("standalone-unknown", message)
    elif len(names) > 1:
        message = (
            "An entity on its own has only its own positions, with their guarantees, and the group's netting and "
            "correlations. Claims between entities and support from the group do not count."
        )
        yield info("entities-alone", message)


def run_entities(
    available: Mapping[str, float], inputs: Inputs, own: Mapping[str, Capital | None], total: Capital
) -> Entities:
    (names, group), given = _entities(available, inputs)
    notes, rows = list[Note](), inputs.positions_of(inputs.bank.names).rows
    each = [_Alone(rows, group == place, notes) for place in range(len(names) if len(names) <= _MOST_ENTITIES else 0)]
    alone = {0: total.result.levels[-1]} if len(names) == 1 else _standalone(inputs, each, simulated(own), notes)
    shares = {x.name: x for x in slices(total.ledger, names.gather(group))} if total.ledger else {}
    scenarios = named(inputs.project.stress or ()) if given else {}
    banks = {name: stressed_bank(inputs, stress)[0] for name, stress in scenarios.items()}
    entities = {}
    for place, name in enumerate(names):
        row, has, share = alone.get(place), given.get(name), shares.get(name)
        needed = None if row is None else row.capital
        entities[UNLABELLED if name is None else name] = entity = Entity(
            standalone=needed,
            standalone_se=None if row is None else row.capital_se,
            contribution=None if share is None else share.capital,
            contribution_se=None if share is None else share.capital_se,
            available=has,
            surplus=None if has is None or needed is None else has - needed,
            stress={} if has is None or row is None else _stressed(inputs, each[place], banks, row, has, notes),
        )
        notes += _on_shortfall(name, has, needed, entity.standalone_se)
        for scenario, x in entity.stress.items():
            notes += (
                note.about(f'Stress "{scenario}"') for note in _on_shortfall(name, has, x.required, x.required_se)
            )
    entities |= {name: Entity(available=has) for name, has in given.items() if name not in names}
    return Entities(dict(sorted(entities.items(), key=lambda pair: -(pair[1].standalone or 0))), once(notes))


def _on_shortfall(name: str, has: float | None, needed: float | None, error: float | None) -> Iterator[Note]:
    if has and needed and has < needed:
        doubt = ", which is within the simulation's error" if needed - has < 2 * (error or 0) else ""
        message = f'On its own, "{name}" has only {has / needed:.1%} of the capital that it needs{doubt}.'
        yield warning("entity-capital-short", message)


class _Alone:
    """The positions of one entity, in any version of the bank."""

    def __init__(self, rows: Mapping[str, slice], chosen: Bools, notes: list[Note]) -> None:
        self.held = {name: chosen[own] for name, own in rows.items() if chosen[own].any()}
        self._split: dict[Holding, Holding] = {}
        self._notes = notes

    def loss(self, bank: Bank) -> Sum:
        """Of a bank whose factors are free. A part that two banks share is the same object in both."""
        total = Sum([bank.total[name] for name in self.held], bank.total.dimension)
        for name, chosen in self.held.items():
            if not chosen.all():
                if (whole := bank.holdings[name]) not in self._split:
                    self._split[whole] = whole.only(chosen)
                    self._notes += (note for note in self._split[whole].notes if note not in whole.notes)
                total = total.replacing(name, {name: self._split[whole].part}, self._split[whole].shared_factors)
        return total


def _standalone(
    inputs: Inputs, entities: list[_Alone], own: Mapping[str, Result], notes: list[Note]
) -> dict[int, Level]:
    """An entity that is just one whole part has that part's own result.

    Each other one has its own run. In a common one the aim would follow the largest, and miss a small one's tail.
    """
    found = dict[int, Level]()
    for place, entity in enumerate(entities):
        if len(entity.held) == 1 and (name := next(iter(entity.held))) in own and entity.held[name].all():
            found[place] = own[name].levels[-1]
            continue
        try:
            loss = entity.loss(inputs.bank)
        except InputError as error:
            notes.append(warning("standalone-unknown", f"An entity's stand-alone capital is not computed: {error}"))
            continue
        alone = simulate_together(inputs, [loss], _STREAM, precision=_PRECISION)
        notes += (note.about("The entities") for note in alone.notes)
        found[place] = alone.level(0)
    return found


def _stressed(
    inputs: Inputs, entity: _Alone, banks: Mapping[str, Bank], today: Level, available: float, notes: list[Note]
) -> dict[str, UnderStress]:
    """Its capital moves from that of `today`, on common scenarios. A scenario that spares it changes nothing."""
    if not banks:
        return {}
    base, free = entity.loss(inputs.bank), {name: entity.loss(replace(x, fixed={})) for name, x in banks.items()}
    changed = [name for name, loss in free.items() if _terms(loss) != _terms(base)]
    moves = dict.fromkeys(banks, Move(0.0, 0.0))
    if changed:
        together = simulate_together(inputs, [base, *(free[name] for name in changed)], _STREAM, precision=_PRECISION)
        notes += (note.about("The entities") for note in together.notes)
        moves |= {name: together.move(0, place) for place, name in enumerate(changed, 1)}
    found = {}
    for name, (change, error) in moves.items():
        loss = banks[name].given_fixed(free[name]).expected_loss - base.expected_loss
        after, error = (today.capital or 0.0) + change, math.hypot(today.capital_se or 0.0, error)
        found[name] = UnderStress(loss, after, loss + after, error, available - loss - after)
    return found


def _terms(loss: Sum) -> list[tuple[object, float]]:
    return [(member.part, member.scale) for member in loss.members]
