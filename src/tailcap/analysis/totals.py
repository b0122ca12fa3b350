"""The steps that find the bank's capital: each part on its own, their total, the headline and its contributions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.ledger import Ledger
from tailcap.aggregation.model import aggregate_bank, allocations_of, stand_alone, whole
from tailcap.aggregation.result import Aggregation
from tailcap.analysis.inputs import Inputs
from tailcap.analysis.outcome import result_name
from tailcap.analysis.step import Section
from tailcap.core.holding import Holding
from tailcap.core.montecarlo.runner import SimulationSettings
from tailcap.core.montecarlo.years import with_years
from tailcap.core.notes import Note, once
from tailcap.core.result import Allocation, Measure, Request, Result
from tailcap.inputs.aggregation import AggregationTable
from tailcap.inputs.risk_types import risk_types

_Result = TypeVar("_Result", bound=Result)


class Capital(NamedTuple):
    """The loss of one part on its own, or of the whole bank."""

    source: str | None
    """Its name in `Analysis.results()`. None where it was simulated only for a step that needs it."""
    result: Result
    is_simulated: bool = True
    """Whether it follows the model of the joint simulation."""
    ledger: Ledger | None = None
    """The positions' contributions to it, where they are known."""


def own_results(sections: Mapping[str, Section | None]) -> dict[str, Capital | None]:
    """By the name of each part that has a section. None where that holds only approximations."""
    found: dict[str, Capital | None] = {}
    for kind in risk_types():
        for step in kind.steps:
            if step.answers and (section := sections.get(step.key)) is not None:
                results = section.results()
                name = next((name for name in step.answers if name in results), None)
                found[kind.part or kind.table] = (
                    None
                    if name is None
                    else Capital(result_name(step.key, name), results[name], name not in step.other_models)
                )
    return found


def result_alone(holding: Holding, inputs: Inputs) -> Result:
    """The loss of one part on its own, with the contributions of its positions. It can be a step's `run`.

    A holding that is none of the bank's, such as a variant to compare with, has no contributions.
    """
    if (name := next((name for name, each in inputs.holdings.items() if each is holding), None)) is None:
        options = inputs.options.model_copy(update={"contributions": False, "precision": 2 * inputs.options.precision})
        return stand_alone(holding, inputs.request(), options, inputs.progress)
    result = stand_alone(holding, inputs.request(), inputs.options, inputs.progress)
    return result.summarised(inputs.groups_of(name), ["obligor"] if holding.has_clients else [])


def run_own(_: object, inputs: Inputs, **sections: Section | None) -> Mapping[str, Capital | None]:
    return own_results(sections)


def simulated(own: Mapping[str, Capital | None]) -> dict[str, Result]:
    """Those of the parts' own results that the total may build on."""
    return {name: each.result for name, each in own.items() if each and each.is_simulated}


def aggregation_table(inputs: Inputs) -> AggregationTable | None:
    """None where the project's one part has a result of its own."""
    unanswered = [each for each in inputs.origins.values() if not any(step.answers for step in each.type.steps)]
    if len(inputs.holdings) > 1 or unanswered:
        return inputs.project.aggregation or AggregationTable()
    return inputs.project.aggregation


def check_aggregation(_: AggregationTable, inputs: Inputs) -> Sequence[Note]:
    """Only the closed forms tell whether the correlations are possible, so these are computed."""
    return inputs.notes("The total")


def run_aggregation(_: AggregationTable, inputs: Inputs, own: Mapping[str, Capital | None]) -> Aggregation:
    bank = inputs.bank
    section = aggregate_bank(bank, inputs.request(), inputs.options, inputs.progress, simulated(own))
    parts = {name: part.summarised(inputs.groups_of(name), ["obligor"]) for name, part in section.parts.items()}
    methods = dict(section.methods)
    if "simulation" in methods and bank.horizon == inputs.project.run.horizon > 1:
        methods["simulation"] = by_year(methods["simulation"], bank, inputs)
        section = replace(section, notes=once((*section.notes, *methods["simulation"].notes)))
    return replace(section, parts=parts, methods=methods)


def headline_of(own: Mapping[str, Capital | None], aggregation: Aggregation | None) -> Capital | None:
    """The total by its most exact method, or else the one part.

    None where several parts were not added up, or the one part had approximations only.
    """
    only = next(iter(own.values())) if len(own) == 1 else None
    if aggregation is None or (only is not None and list(aggregation.risks) == list(own)):
        return only
    method = list(aggregation.methods)[-1]
    return Capital(
        result_name("aggregation", method), aggregation.total, method == "simulation" or len(aggregation.risks) == 1
    )


def run_headline(
    _: object, inputs: Inputs, own: Mapping[str, Capital | None], aggregation: Aggregation | None
) -> Capital | None:
    if (found := headline_of(own, aggregation)) is None:
        return None
    if aggregation is not None and found.result is aggregation.total:
        allocations = aggregation.allocations
    else:
        [name] = own
        allocations = allocations_of(name, found.result, inputs.holdings[name])
    return found._replace(ledger=_ledger(inputs, allocations))


def run_total(_: object, inputs: Inputs, headline: Capital | None) -> Capital:
    return headline or simulated_total(inputs, inputs.options.apart(0))


def run_ledger(_: object, inputs: Inputs, total: Capital) -> Ledger:
    """Where the headline has no contributions, they come from a simulation with the seed of the joint one."""
    ledger = total.ledger or simulated_total(inputs, inputs.options.apart(0)).ledger
    assert ledger is not None
    return ledger


def simulated_total(inputs: Inputs, options: SimulationSettings, measure: Measure | None = None) -> Capital:
    """The result is in `measure`, and its ledger in the project's."""
    result, allocations = whole(
        inputs.bank, Request(inputs.levels, measure or inputs.measure), options, inputs.progress
    )
    return Capital(None, result, ledger=_ledger(inputs, allocations, result.notes))


def plain_ledger(inputs: Inputs) -> Ledger:
    """What is known without simulating: exposures and expected losses."""
    accounts = {
        name: Allocation.whole(name, each.part.expected_loss, None, None)
        if each.positions is None
        else Allocation(each.positions, each.expected_losses)
        for name, each in inputs.bank.holdings.items()
    }
    return Ledger(inputs.positions_of(accounts), accounts, inputs.measure)


def _ledger(inputs: Inputs, allocations: Mapping[str, Allocation], notes: tuple[Note, ...] = ()) -> Ledger | None:
    return Ledger(inputs.positions_of(allocations), allocations, inputs.measure, notes) if allocations else None


def by_year(result: _Result, bank: Bank, inputs: Inputs) -> _Result:
    """A result of this bank's total, with its `years`."""
    until = cache(bank.until)
    if not result.years:
        result = with_years(result, bank.horizon, lambda date: until(date).total, inputs.options, inputs.progress)
    if not bank.income:
        return result
    return replace(result, years=tuple(replace(each, income=until(each.year).income) for each in result.years))
