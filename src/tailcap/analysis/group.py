"""The view of the group: the bank's capital by any column and by name, and each entity on its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from tailcap.aggregation.ledger import Ledger
from tailcap.analysis.changes import simulate_together
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.totals import Capital, simulated
from tailcap.core.distinct import Distinct, distinct
from tailcap.core.errors import InputError, quoted, suggestion
from tailcap.core.guarantees import find
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.names import fold
from tailcap.core.notes import Note, info, warning
from tailcap.core.record import UNSAVED, WHOLE, Record
from tailcap.core.result import Level, Result
from tailcap.numerics.arrays import Bools, Ints, sum_by

ENTITY = "entity"
UNLABELLED = "null"
"""Stands for the positions without an entity, where a name is a key."""
_NAMES = 10
_MOST_ENTITIES = 100
_STREAM = 103  # a branch of the seed that nothing else uses
_PRECISION = 2.0  # times the project's


@dataclass(frozen=True, kw_only=True)
class Slice:
    """The positions of all parts that have one value in a column."""

    name: str | None
    capital: float
    """Their contribution to the bank's."""
    capital_se: float | None
    parts: Mapping[str, float]
    """The same, part by part."""
    exposure: float
    expected_loss: float


@dataclass(frozen=True, eq=False)
class Breakdown(Record):
    """It is indexed by the columns. The slices of each add up to the headline, and the largest comes first."""

    by_column: Annotated[Mapping[str, tuple[Slice, ...]], WHOLE]
    notes: Annotated[tuple[Note, ...], UNSAVED] = ()

    def __getitem__(self, column: str) -> tuple[Slice, ...]:
        return self.by_column[column]


@dataclass(frozen=True, eq=False)
class LargestNames(Record):
    """The clients that take most capital, over all parts. A pool is many small names, and so is none of them."""

    rows: Annotated[tuple[Slice, ...], WHOLE]
    notes: Annotated[tuple[Note, ...], UNSAVED] = ()


@dataclass(frozen=True, kw_only=True)
class Entity:
    standalone: float | None
    """The capital that it would need as a bank of its own. None where a part cannot be split."""
    standalone_se: float | None
    contribution: float | None
    """To the group's capital."""
    contribution_se: float | None
    available: float | None
    surplus: float | None
    """Available less stand-alone capital."""


@dataclass(frozen=True, eq=False)
class Entities(Record):
    """It is indexed by the values of the column `entity`."""

    by_name: Annotated[Mapping[str, Entity], WHOLE]
    notes: Annotated[tuple[Note, ...], UNSAVED] = ()

    def __getitem__(self, name: str) -> Entity:
        return self.by_name[name]


def breakdown_columns(inputs: Inputs) -> tuple[str, ...] | None:
    """Those of `run.group_by`, and the entity where the entities have capital of their own."""
    by_entity = inputs.project.capital and inputs.project.capital.entities and inputs.positions.has(ENTITY)
    entity = [inputs.positions.column(ENTITY)[0].name] if by_entity else []
    return tuple(dict.fromkeys([*inputs.group_by, *entity])) or None


def run_breakdown(columns: Sequence[str], inputs: Inputs, headline: Capital | None) -> Breakdown | None:
    if headline is None or (ledger := headline.ledger) is None:
        return None
    by_column, notes = {}, list[Note]()
    for name in columns:
        text = ledger.positions.text(name)
        by_column[name] = _slices(ledger, text)
    if not headline.is_simulated and len(ledger.accounts) > 1:
        message = (
            "The total's method knows only whole parts. Each part's share is divided among its positions as its own "
            'capital is. For their shares of the joint tail, add "simulation" to aggregation.methods.'
        )
        notes.append(info("breakdown-pro-rata", message))
    return Breakdown(by_column, tuple(notes))


def run_largest_names(_: object, inputs: Inputs, headline: Capital | None) -> LargestNames | None:
    if headline is None or (ledger := headline.ledger) is None:
        return None
    if not (single := ledger.positions.clients & (ledger.positions.values("count") == 1)).any():
        return LargestNames(())
    text, rows = ledger.positions.column("obligor")[0], np.flatnonzero(single)
    group = distinct(text if single.all() else text.gather(rows)).places
    capital = sum_by(group, ledger.values("capital")[rows])
    largest = np.argpartition(-capital, min(_NAMES, len(capital)) - 1)[:_NAMES]
    return LargestNames(_slices(ledger, text, rows[np.isin(group, largest)]))


def _slices(ledger: Ledger, text: pl.Series, rows: Ints | slice = slice(None)) -> tuple[Slice, ...]:
    names, group = distinct(text[rows])
    sizes = [len(each.expected_loss) for each in ledger.accounts.values()]
    cell = group * len(sizes) + np.repeat(np.arange(len(sizes)), sizes)[rows]
    counts = np.bincount(cell, minlength=len(names) * len(sizes)).reshape(len(names), -1)
    capital = sum_by(cell, ledger.values("capital")[rows], counts.size).reshape(counts.shape)
    exposure, expected = (sum_by(group, ledger.values(name)[rows]) for name in ("exposure", "expected_loss"))
    errors, whole = ledger.errors(group, rows), capital.sum(axis=1)
    return tuple(
        Slice(
            name=names[k],
            capital=float(whole[k]),
            capital_se=None if errors is None else float(errors[k]),
            parts={
                part: float(x) for part, x, count in zip(ledger.accounts, capital[k], counts[k], strict=True) if count
            },
            exposure=float(exposure[k]),
            expected_loss=float(expected[k]),
        )
        for k in np.argsort(-whole, kind="stable").tolist()
    )


def entities_of(inputs: Inputs) -> Mapping[str, float] | None:
    """The capital that the entities have, where the project gives any or groups by them."""
    available = inputs.project.capital.entities if inputs.project.capital else {}
    return available if available or any(fold(name) == ENTITY for name in inputs.group_by) else None


def _entities(available: Mapping[str, float], inputs: Inputs) -> tuple[Distinct, dict[str, float]]:
    """The entity of each position in the total, and the available capital under the entities' own spelling."""
    positions = inputs.positions_of(inputs.bank.names)
    if available and not positions.has(ENTITY):
        raise InputError(
            'capital.entities needs a column "entity" in some part, or labels such as '
            'market.labels = { entity = "Parent" }.'
        )
    found = distinct(positions.text(ENTITY))
    places = find(pl.Series(list(available), dtype=pl.String), found.values)
    if unknown := [name for name, place in zip(available, places, strict=True) if place < 0]:
        known = found.values.drop_nulls()
        raise InputError(f'capital.entities: no position belongs to "{unknown[0]}". {suggestion(unknown[0], known)}')
    if len(set(places)) < len(places):
        raise InputError("capital.entities names one entity twice, in different spellings.")
    return found, dict(zip(found.values.gather(places), available.values(), strict=True))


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
    if given and (lacking_capital := [name for name in names.drop_nulls() if name not in given]):
        yield info("entity-without-capital", f"capital.entities has no amount for {quoted(lacking_capital)}.")
    if len(names) > _MOST_ENTITIES:
        message = f"There are more than {_MOST_ENTITIES} entities, so their stand-alone capital is not computed."
        yield warning("standalone-unknown", message)
    elif len(names) > 1:
        message = (
            "An entity on its own has only its own positions, with their guarantees, and the group's netting and "
            "correlations. Claims between entities and support from the group do not count, and no stress is applied."
        )
        yield info("entities-alone", message)


def run_entities(
    available: Mapping[str, float], inputs: Inputs, own: Mapping[str, Capital | None], total: Capital
) -> Entities:
    (names, group), given = _entities(available, inputs)
    notes = list[Note]()
    alone: Sequence[Level | None] = [None] * len(names)
    if len(names) == 1:
        alone = [total.result.levels[-1]]
    elif len(names) <= _MOST_ENTITIES:
        alone = _standalone(inputs, [group == place for place in range(len(names))], simulated(own), notes)
    shares = {each.name: each for each in _slices(total.ledger, names.gather(group))} if total.ledger else {}
    entities = {}
    for name, row in zip(names, alone, strict=True):
        needed, has, share = None if row is None else row.capital, given.get(name), shares.get(name)
        entities[UNLABELLED if name is None else name] = entity = Entity(
            standalone=needed,
            standalone_se=None if row is None else row.capital_se,
            contribution=None if share is None else share.capital,
            contribution_se=None if share is None else share.capital_se,
            available=has,
            surplus=None if has is None or needed is None else has - needed,
        )
        if has and needed and has < needed:
            doubt = ", which is within the simulation's error" if needed - has < 2 * (entity.standalone_se or 0) else ""
            message = f'On its own, "{name}" has only {has / needed:.1%} of the capital that it needs{doubt}.'
            notes.append(warning("entity-capital-short", message))
    return Entities(dict(sorted(entities.items(), key=lambda pair: -(pair[1].standalone or 0))), tuple(notes))


def _standalone(
    inputs: Inputs, entities: Sequence[Bools], own: Mapping[str, Result], notes: list[Note]
) -> list[Level | None]:
    """An entity that is just one whole part has that part's own result. The others are simulated together."""
    bank, rows = inputs.bank, inputs.positions_of(inputs.bank.names).rows
    found: list[Level | None] = [None] * len(entities)
    totals: dict[int, Sum] = {}
    for place, chosen in enumerate(entities):
        held = {name: chosen[rows[name]] for name in bank.names if chosen[rows[name]].any()}
        if len(held) == 1 and (name := next(iter(held))) in own and held[name].all():
            found[place] = own[name].levels[-1]
            continue
        try:
            split = {name: bank.holdings[name].only(mask) for name, mask in held.items() if not mask.all()}
        except InputError as error:
            notes.append(warning("standalone-unknown", f"An entity's stand-alone capital is not computed: {error}"))
            continue
        total = Sum([bank.total[name] for name in held], bank.total.dimension)
        for name, holding in split.items():
            total = total.replacing(name, {name: holding.part}, holding.shared_factors)
            notes += (note for note in holding.notes if note not in bank.notes)
        totals[place] = total
    if totals:
        together = simulate_together(inputs, list(totals.values()), _STREAM, precision=_PRECISION)
        notes += (note.about("The entities") for note in together.notes)
        for output, place in enumerate(totals):
            found[place] = together.level(output)
    return found
