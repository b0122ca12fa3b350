"""Stress scenarios, each simulated beside the base on common scenarios."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, TypedDict

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.model import bare, stand_alone
from tailcap.aggregation.result import Aggregation
from tailcap.aggregation.settings import CREDIT
from tailcap.analysis.changes import simulate_together
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.totals import Capital, by_year, simulated
from tailcap.analysis.worsening import stressed_bank
from tailcap.core.errors import InputError
from tailcap.core.montecarlo import paired
from tailcap.core.montecarlo.results import run_result
from tailcap.core.montecarlo.runner import simulate
from tailcap.core.montecarlo.sample import Sample
from tailcap.core.montecarlo.sums import Sum
from tailcap.core.notes import Note, once
from tailcap.core.record import UNSAVED, Record
from tailcap.core.result import Level, Request, Result, Tail
from tailcap.inputs.stress import StressSettings

_STREAM = 100  # a branch of the seed that the total's methods do not use
_TOGETHER = 4  # scenarios in one run beside the base: more would share too few of their events and their tails


class Change(TypedDict):
    """The scenario's figures less the base's, at the highest level."""

    level: float
    expected_loss: float
    var: float
    es: float
    capital: float
    var_se: float
    es_se: float
    capital_se: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario(Result):
    """Its `capital` is net of its own expected loss, and may so fall while all losses rise. `required` does not."""

    change: Change
    required: float | None = None
    """The measure at the highest level less the expected loss of the base: all that the bank has not provided for."""
    required_se: float | None = None
    risks: Mapping[str, "Scenario"] = field(default_factory=dict)
    """The same for each part that the scenario touches, on its own, where the total has several."""
    afterwards: Result | None = None
    """Where the scenario fixes factors: the bank with its other changes, and with the factors free again."""

    def __post_init__(self) -> None:
        super().__post_init__()
        row = self.levels[-1]
        object.__setattr__(self, "required", (row.capital or 0.0) + self.change["expected_loss"])
        object.__setattr__(self, "required_se", row.capital_se)

    @property
    def capital_after(self) -> Level:
        """What the bank needs once it has taken the scenario's further expected loss."""
        return (self.afterwards or self).levels[-1]


@dataclass(frozen=True, eq=False)
class Stresses(Record):
    """Of the bank's total, or of its one part."""

    base: Result
    scenarios: Mapping[str, Scenario]
    parts: tuple[str, ...] = (CREDIT,)
    notes: tuple[Note, ...] = ()
    banks_afterwards: Annotated[Mapping[str, Bank], UNSAVED] = field(default_factory=dict)
    """For each scenario, the bank with its factors free."""

    def change(self, name: str) -> Change:
        return self.scenarios[name].change

    def results(self) -> Mapping[str, Result]:
        return self.scenarios


def check_stress(settings: Sequence[StressSettings], inputs: Inputs) -> list[Note]:
    notes = [note for name, stress in named(settings).items() for note in _changed(name, stress, inputs)[1]]
    return [*inputs.notes("The stress test"), *inputs.on_simulating("The stress test"), *notes]


def run_stress(
    settings: Sequence[StressSettings],
    inputs: Inputs,
    own: Mapping[str, Capital | None],
    aggregation: Aggregation | None,
) -> Stresses:
    base, alone = _base(inputs, own, aggregation)
    changed = {name: _changed(name, stress, inputs) for name, stress in named(settings).items()}
    banks = {name: bank for name, (bank, _) in changed.items()}
    free = {name: replace(bank, fixed={}) if bank.fixed else bank for name, bank in banks.items()}
    results = _compared(list(dict.fromkeys([*banks.values(), *free.values()])), base, alone, inputs)
    scenarios, notes = {}, [*inputs.bank.notes, *inputs.on_simulating("The stress test"), *base.notes]
    for name, bank in banks.items():
        scenarios[name] = replace(results[bank], afterwards=bare(results[free[name]]) if bank.fixed else None)
        notes += changed[name][1]
        notes += (note.about(f'Stress "{name}"') for note in results[bank].notes if note not in base.notes)
    return Stresses(base, scenarios, inputs.bank.names, once(notes), free)


def named(settings: Sequence[StressSettings]) -> dict[str, StressSettings]:
    by_name = {stress.name or f"scenario {place}": stress for place, stress in enumerate(settings, 1)}
    if len(by_name) < len(settings):
        raise InputError("Two stress scenarios have the same name.")
    return by_name


def _changed(name: str, settings: StressSettings, inputs: Inputs) -> tuple[Bank, list[Note]]:
    subject = f'Stress "{name}"'
    try:
        bank, notes = stressed_bank(inputs, settings)
    except InputError as error:
        raise InputError(*(replace(each, message=f"{subject}: {each.message}") for each in error.problems)) from None
    return bank, [note.about(subject) for note in notes]


def _base(
    inputs: Inputs, own: Mapping[str, Capital | None], aggregation: Aggregation | None
) -> tuple[Result, Mapping[str, Result]]:
    """The total and each part alone, from earlier in the run where they are there."""
    bank, options = inputs.bank, inputs.options.model_copy(update={"contributions": False})
    done = aggregation.risks if aggregation else simulated(own)
    alone = {
        name: bare(done.get(name) or stand_alone(holding, inputs.request(), options, inputs.progress))
        for name, holding in bank.holdings.items()
    }
    if len(alone) == 1:
        base = alone[bank.names[0]]
    elif aggregation and "simulation" in aggregation.methods:
        base = bare(aggregation.methods["simulation"])
    else:
        base = run_result(
            simulate(bank.total, inputs.levels, options.apart(0), inputs.progress), inputs.request(), None
        )
    return by_year(base, bank, inputs), alone


def _compared(banks: Sequence[Bank], base: Result, alone: Mapping[str, Result], inputs: Inputs) -> dict[Bank, Scenario]:
    """`base` is the result of the bank as it is, and `alone` holds those of its parts."""
    usual = inputs.bank.total
    touched = {
        bank: [new.name for new in bank.total.members if new.part is not usual[new.name].part or new.scale != 1]
        for bank in banks
    }
    found = {bank: _scenario(base, base, paired.Change(0.0, 0.0, 0.0, 0.0)) for bank in banks if not touched[bank]}
    for some in _batches([bank for bank in banks if touched[bank]]):
        parts = list(dict.fromkeys(name for bank in some for name in touched[bank])) if len(alone) > 1 else []
        request, totals = inputs.request(), [*(bank.total for bank in some), usual]
        run = simulate_together(inputs, totals, _STREAM, all_levels=True, alone=parts).run
        for place, bank in enumerate(some):
            of_total, *of_parts = (run.samples[k * len(totals) :][: len(totals)] for k in range(1 + len(parts)))
            risks = {
                name: _against(samples[place], samples[-1], Sum([bank.total[name]]), alone[name], request)
                for name, samples in zip(parts, of_parts, strict=True)
                if name in touched[bank]
            }
            scenario = replace(
                _against(of_total[place], of_total[-1], bank.total, base, request), risks=risks, notes=run.notes
            )
            found[bank] = by_year(scenario, bank, inputs)
    return found


def _batches(banks: Sequence[Bank]) -> Iterator[Sequence[Bank]]:
    """Those that share a run. One with fixed factors has its tail in another direction than the others."""
    free = [bank for bank in banks if not bank.fixed]
    yield from (free[first : first + _TOGETHER] for first in range(0, len(free), _TOGETHER))
    yield from ([bank] for bank in banks if bank.fixed)


def _against(own: Sample, other: Sample, part: Sum, base: Result, request: Request) -> Scenario:
    """`other` is the base again on the scenarios of `own`, with other noise than `base` has.

    So each figure is the base's plus the paired change or, where the two outputs have too little in common for that to
    pay, the scenario's own. Either way the three add up.
    """
    figures, change = [], paired.Change(0.0, 0.0, 0.0, 0.0)
    for row in base.levels:
        estimate, moved = own.estimate(row.level), paired.change(other, own, row.level)
        both = []
        for key in ("var", "es"):
            value, error, step, step_error = (
                getattr(each, name) for each in (estimate, moved) for name in (key, f"{key}_se")
            )
            before, before_error = getattr(row, key), getattr(row, f"{key}_se") or 0.0
            if step_error < error or step == step_error == 0:
                both.append((before + step, math.hypot(before_error, step_error), step_error))
            else:
                both.append((value, error, math.hypot(before_error, error)))
        (var, var_se, var_change_se), (es, es_se, es_change_se) = both
        figures.append(Tail(var, es, var_se, es_se))
        change = paired.Change(var - (row.var or 0.0), es - (row.es or 0.0), var_change_se, es_change_se)
    result = request.result(
        part.expected_loss,
        part.std(),
        figures,
        part.expected_loss_se,
        scenarios=own.size,
        distribution=own.distribution,
    )
    return _scenario(result, base, change, math.sqrt(2) * part.expected_loss_se)


def _scenario(result: Result, base: Result, change: paired.Change, expected_se: float = 0.0) -> Scenario:
    """`expected_se` is the error of the change in expected loss."""
    row, before = result.levels[-1], base.levels[-1]
    return Scenario(
        **vars(result),
        change=Change(
            level=row.level,
            expected_loss=result.expected_loss - base.expected_loss,
            var=change.var,
            es=change.es,
            capital=(row.capital or 0.0) - (before.capital or 0.0),
            var_se=change.var_se,
            es_se=change.es_se,
            capital_se=math.hypot(getattr(change, f"{result.measure}_se"), expected_se),
        ),
    )
