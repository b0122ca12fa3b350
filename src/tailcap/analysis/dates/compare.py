"""The change in capital between two dates, by driver."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from tailcap.aggregation.model import whole
from tailcap.aggregation.roles import BookTotals
from tailcap.analysis.changes import Move, simulate_together
from tailcap.analysis.dates.path import DRIVERS, Matched, path, ways
from tailcap.analysis.inputs import Inputs, Source, open_inputs
from tailcap.analysis.outcome import Provenance
from tailcap.core.display import Tabular
from tailcap.core.horizon import span
from tailcap.core.keywords import ProjectTable
from tailcap.core.notes import Note, once, warning
from tailcap.core.record import Record
from tailcap.core.result import Allocation, Measure, Progress, Result

_MOVERS = 10
_COMPARE_STREAM = 101  # a branch of the seed that the total and its stresses do not use


class Driver(NamedTuple):
    driver: str
    change: float
    change_se: float


class Mover(NamedTuple):
    """An obligor's contributions to the capital of the two dates, each from a run of its own."""

    part: str
    obligor: str | None
    old_exposure: float
    new_exposure: float
    old: float
    new: float
    change: float
    change_se: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Record, Tabular):
    """Capital at two dates. The `drivers` stand in the order of their steps, and add up to the `change`."""

    level: float
    measure: Measure
    horizon: float = 1.0
    """Of the new capital, in years."""
    old: float
    new: float
    change: float
    old_se: float
    new_se: float
    change_se: float
    drivers: tuple[Driver, ...]
    parts: tuple[str, ...]
    positions: Matched | None
    old_book: BookTotals | None
    new_book: BookTotals | None
    movers: tuple[Mover, ...]
    currency: str | None
    old_project: Provenance
    scenarios: int
    notes: tuple[Note, ...]

    also_saved = ("notes",)

    def to_frame(self) -> pl.DataFrame:
        """One row for each driver."""
        return pl.DataFrame([driver._asdict() for driver in self.drivers])


def compare(old: Source, new: Source, *, progress: Progress | None = None, **tables: ProjectTable) -> Comparison:
    """Why the bank's capital changed from one project, or book, to another.

    `old` and `new` are what `run` takes, and so are `progress` and the `tables`, which change the settings of both.
    The level and the measure are the new project's.
    """
    return compare_inputs(open_inputs(old, tables), open_inputs(new, tables, progress))


def compare_inputs(old: Inputs, new: Inputs) -> Comparison:
    """`new` is what a run of that project gives. `old` is that less the change: a run's figure within its error."""
    request, notes, of_parts = new.request(), _on_the_projects(old, new), ways(old, new)
    notes += new.on_simulating("The comparison")
    own = old.bank.notes, new.bank.notes
    totals = path(old, new, of_parts, notes)
    after, new_shares = whole(new.bank, request, new.options, new.progress)
    changes, total, scenarios, movers = dict[str, Move](), Move(0.0, 0.0), 0, tuple[Mover, ...]()
    if len(totals) > 1:
        together = simulate_together(new, list(totals.values()), _COMPARE_STREAM)
        moves, total = together.moves()
        changes, scenarios = dict(zip(list(totals)[1:], moves, strict=True)), together.run.scenarios
        notes += (note.about("The change") for note in together.notes)
        if new.options.contributions:
            old_shares = whole(old.bank, request, new.options, new.progress)[1]
            movers = _movers(_of_clients(old, old_shares), _of_clients(new, new_shares), after)
    settings_first = any(note.code == "settings-first" for note in notes)
    order = sorted(DRIVERS, key=lambda name: settings_first and name != "settings")
    notes += (note for way in of_parts.values() for note in way.notes)
    notes += (
        *(note.about("Old") for note in own[0] if note.severity == "warning" and note not in own[1]),
        *own[1],
        *after.notes,
    )
    row, error = after.levels[-1], after.levels[-1].capital_se or 0.0
    return Comparison(
        level=request.highest,
        measure=request.measure,
        horizon=new.horizon,
        old=(row.capital or 0.0) - total.change,
        new=row.capital or 0.0,
        change=total.change,
        old_se=math.hypot(error, total.change_se),
        new_se=error,
        change_se=total.change_se,
        drivers=tuple(Driver(name, *changes.get(name, (0.0, 0.0))) for name in order),
        parts=new.bank.names,
        positions=next((way.matched for way in of_parts.values() if way.matched), None),
        old_book=old.credit.totals if old.credit else None,
        new_book=new.credit.totals if new.credit else None,
        movers=movers,
        currency=new.currency,
        old_project=Provenance.of(old),
        scenarios=scenarios,
        notes=once(notes),
    )


def _of_clients(inputs: Inputs, shares: Mapping[str, Allocation]) -> dict[str, Allocation]:
    return {name: each for name, each in shares.items() if inputs.positions.listings[name].has_clients}


def _movers(old: Mapping[str, Allocation], new: Mapping[str, Allocation], like: Result) -> tuple[Mover, ...]:
    """The largest changes among those that exceed twice their error."""
    frames = [
        replace(like, allocation=allocation)
        .contributions("obligor")
        .select(
            "obligor",
            part=pl.lit(part),
            **{f"{date}_exposure": pl.col("exposure") * (date == own) for date in ("old", "new")},
            **{date: pl.col("capital") * (date == own) for date in ("old", "new")},
            variance=pl.col("capital_se").fill_null(0) ** 2,
        )
        for own, allocations in (("old", old), ("new", new))
        for part, allocation in allocations.items()
    ]
    if not frames:
        return ()
    sums = pl.concat(frames).group_by("part", "obligor", maintain_order=True).sum()
    sums = sums.with_columns(change=pl.col("new") - pl.col("old"), change_se=pl.col("variance").sqrt())
    clear = sums.filter(pl.col("change").abs() > 2 * pl.col("change_se"))
    largest = clear.sort(pl.col("change").abs(), descending=True, maintain_order=True).head(_MOVERS)
    return tuple(Mover(*row) for row in largest.select(Mover._fields).rows())


def _on_the_projects(old: Inputs, new: Inputs) -> list[Note]:
    notes = []
    if (old.levels[-1], old.measure) != (new.levels[-1], new.measure):
        message = "The old project has another level or measure. Both dates are shown at those of the new one."
        notes.append(warning("level-differs", message))
    if old.horizon != new.horizon:
        message = f"The old capital is for {span(old.horizon)} and the new for {span(new.horizon)}."
        notes.append(warning("horizons-differ", f"{message} That is part of the driver settings."))
    if old.currency and new.currency not in (None, old.currency):
        message = f"The old amounts are in {old.currency} and the new in {new.currency}. Give both in one."
        notes.append(warning("mixed-currencies", message))
    return notes
