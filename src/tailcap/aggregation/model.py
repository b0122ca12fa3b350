"""The total of a bank by each method, and each part on its own."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.bounds import Bounds
from tailcap.aggregation.copula import by_copula
from tailcap.aggregation.formulas import Aggregate, StandAlone, simple_sum, square_root
from tailcap.aggregation.heavy_tails import capped, var_alone, without_mean
from tailcap.aggregation.joint import by_simulation
from tailcap.aggregation.marginals import Discrete, Marginal, Normal
from tailcap.aggregation.matrices import SETTING
from tailcap.aggregation.result import Aggregation, link_fields, parts_of, with_details
from tailcap.aggregation.scored import KnownLoss
from tailcap.aggregation.settings import METHODS
from tailcap.core.deviations import Deviations
from tailcap.core.distribution import LossDistribution
from tailcap.core.holding import Holding
from tailcap.core.montecarlo.allocation import to_positions
from tailcap.core.montecarlo.results import certain_result, run_result
from tailcap.core.montecarlo.runner import SimulationSettings, simulate
from tailcap.core.notes import Note, info, once
from tailcap.core.result import Allocation, Progress, Request, Result, Tail
from tailcap.numerics.arrays import share


def aggregate_bank(
    bank: Bank,
    request: Request,
    settings: SimulationSettings,
    progress: Progress | None,
    done: Mapping[str, Result] | None = None,
) -> Aggregation:
    """`done` holds the risk types' own results, as far as these have been computed already."""

    def timed() -> Request:
        return Request(request.levels, request.measure)

    single = len(bank.holdings) == 1
    own = settings.model_copy(
        update={"contributions": settings.contributions and (single or "simulation" not in bank.terms.methods)}
    )
    found = {
        name: (done or {}).get(name) or stand_alone(risk, timed(), own, progress)
        for name, risk in bank.holdings.items()
    }
    if without_mean(bank.holdings):
        return _without_capital(bank, found, request, settings, progress)
    risks = {name: bare(result) for name, result in found.items()}
    alone = StandAlone.of(risks)
    methods = {"sum": simple_sum(alone, timed())}
    if single:
        [(only, result)] = found.items()
        allocations = allocations_of(only, result, bank.holdings[only])
        same = replace(methods["sum"].result, levels=result.levels, distribution=result.distribution)
        methods["sum"] = replace(methods["sum"], result=same, allocations=allocations)
    for name in (name for name in METHODS[1:] if name in bank.terms.methods):
        if single:
            years = result.years if name == "simulation" and bank.horizon > 1 else ()
            methods[name] = replace(methods["sum"], result=replace(same, years=years))
        elif name == "square-root":
            methods[name] = square_root(alone, bank.matrix.values, timed())
        elif name == "copula":
            methods[name] = by_copula(bank, alone, timed(), settings, progress)
        else:
            methods[name] = by_simulation(bank, timed(), settings, progress, with_years=bank.economy is not None)
    results = {name: with_details(method, methods["sum"], alone) for name, method in methods.items()}
    notes = [*bank.notes, *_method_notes(bank, results)]
    notes += (note for result in (*risks.values(), *results.values()) for note in result.notes)
    pair = bank.credit_market
    return Aggregation(
        correlation=pair.correlation,
        copula_parameter=pair.copula_parameter,
        **link_fields(pair.link, pair.linked),
        matrix=bank.matrix,
        risks=risks,
        methods=results,
        parts=parts_of(methods["simulation"], alone, bank.holdings) if "simulation" in methods else {},
        bounds=_bounds(bank, found, request, settings, progress) if bank.terms.bounds else None,
        link=pair.link,
        allocations=list(methods.values())[-1].allocations or _pro_rata(list(methods.values())[-1], found, bank),
        notes=once(notes),
    )


def _without_capital(
    bank: Bank, found: Mapping[str, Result], request: Request, settings: SimulationSettings, progress: Progress | None
) -> Aggregation:
    """VaR alone, of a bank in which some part has no mean. The square-root formula needs capital, and is left out."""
    heavy = without_mean(bank.holdings)
    others = {name: result for name, result in found.items() if name not in heavy}
    methods = tuple(name for name in bank.terms.methods if name != "square-root")
    stand_in = bank.changed(capped(heavy, list(others.values()), request.highest))
    stand_in = replace(stand_in, terms=bank.terms.model_copy(update={"methods": methods}))
    settings = settings.model_copy(update={"contributions": False})
    section = aggregate_bank(stand_in, Request(request.levels, "var"), settings, progress, others)
    return replace(
        section,
        risks={name: bare(result) for name, result in found.items()},
        methods={name: var_alone(result) for name, result in section.methods.items()},
        parts={},
        allocations={},
    )


def _bounds(
    bank: Bank, found: Mapping[str, Result], request: Request, settings: SimulationSettings, progress: Progress | None
) -> Bounds:
    """From the distributions behind the parts' own figures, and so with their sampling error."""

    def marginal(holding: Holding, result: Result) -> Marginal:
        if isinstance(holding, KnownLoss):
            return holding.marginal
        if not isinstance(result.distribution, LossDistribution):
            result = stand_alone(holding, request, settings.model_copy(update={"contributions": False}), progress)
        return Discrete(result.distribution) if result.distribution else Normal(result.expected_loss, 0.0)

    return Bounds.of([marginal(holding, found[name]) for name, holding in bank.holdings.items()], request.highest)


def stand_alone(risk: Holding, request: Request, settings: SimulationSettings, progress: Progress | None) -> Result:
    """Exact where the distribution is known."""
    if isinstance(risk, KnownLoss):
        marginal = risk.marginal
        figures = [Tail(var=marginal.var(level), es=marginal.es(level)) for level in request.levels]
        distribution = marginal.distribution if isinstance(marginal, Discrete) else None
        allocation = risk.own_allocation(request.highest) if settings.contributions else None
        return request.result(marginal.mean, marginal.std, figures, distribution=distribution, allocation=allocation)
    if risk.part.std() == 0:
        return certain_result(risk.part.expected_loss, request)
    run = simulate(risk.part, request.levels, settings, progress)
    if not settings.contributions or risk.positions is None:
        return run_result(run, request, risk.part.std())
    shares = to_positions(run, request.highest)
    return run_result(run, request, risk.part.std(), shares.notes, allocation=risk.allocation(shares))


def whole(
    bank: Bank, request: Request, settings: SimulationSettings, progress: Progress | None
) -> tuple[Result, Mapping[str, Allocation]]:
    """The total by simulation alone, and each part's contributions to it, unless the settings switch these off."""
    if len(bank.holdings) > 1:
        total = by_simulation(bank, request, settings, progress)
        return total.result, total.allocations
    [(name, holding)] = bank.holdings.items()
    result = stand_alone(holding, request, settings, progress)
    return result, allocations_of(name, result, holding)


def allocations_of(name: str, result: Result, holding: Holding) -> dict[str, Allocation]:
    """Those of a bank that has this one part."""
    if holding.positions is not None:
        return {name: result.allocation} if result.allocation else {}
    row = result.levels[-1]
    errors = None if row.capital_se is None else Deviations(np.array([[[row.var_se or 0], [row.es_se or 0]]], "f"))
    return {name: Allocation.whole(name, result.expected_loss, row.var, row.es, errors)}


def _pro_rata(method: Aggregate, alone: Mapping[str, Result], bank: Bank) -> dict[str, Allocation]:
    """A method that knows only whole parts shares each one's portion as its positions share its own capital."""
    own = {
        name: allocation
        for part, result in alone.items()
        for name, allocation in allocations_of(part, result, bank.holdings[part]).items()
    }
    if len(own) < len(alone):
        return {}
    sections = np.cumsum([0, *(len(each.deviations.values) if each.deviations else 0 for each in own.values())])
    portions, found = method.portions[-1], {}
    for place, (name, each) in enumerate(own.items()):
        expected = each.expected_loss
        capitals = np.array([each.var, each.es]) - expected
        wanted = np.array([portions.var[place], portions.es[place]]) - expected.sum()
        scales = share(wanted, capitals.sum(axis=1))[:, None]
        var, es = expected + scales * capitals
        errors = np.zeros((sections[-1], 2, len(expected)), np.float32)  # the parts' runs are independent
        if each.deviations:
            errors[sections[place] : sections[place + 1]] = scales * each.deviations.values
        found[name] = Allocation(each.book, expected, None, var, es, {}, Deviations(errors), each.life)
    return found


def bare(result: Result) -> Result:
    """Its figures and notes, without contributions and details."""
    kept = ("expected_loss", "std", "levels", "measure", "seconds", "scenarios", "notes", "years", "distribution")
    return Result(**{name: getattr(result, name) for name in kept})


def _method_notes(bank: Bank, results: Mapping[str, Result]) -> Iterator[Note]:
    if len(bank.names) == 1:
        message = f'"{bank.names[0]}" is the only risk type, so every method of aggregation gives its own figures.'
        yield info("one-risk-type", message)
        return
    terms, pair = bank.terms, bank.credit_market
    if "copula" in results and pair.linked and pair.link and isinstance(terms.copula_parameter, str):
        if terms.copula == "t" or pair.link.model != "normal":
            message = (
                "The copula parameter comes from an estimator for normal factors and the Gaussian copula. With heavy "
                "tails it is an approximation."
            )
            yield info("copula-parameter", message)
        if terms.copula == "gaussian" and pair.link.model == "common-shock":
            message = "The Gaussian copula and the square-root formula miss the joint tail that a common shock causes."
            yield info("method-approximate", message)
    if len(bank.stated) > max(2 * pair.linked, 1) and results.keys() & {"copula", "simulation"}:
        anchor = (
            ", where the book's score is its systematic factor" if pair.sensitivity and "simulation" in results else ""
        )
        message = (
            f"The square-root formula takes {SETTING} as linear correlations. The copula and joint simulation take "
            f"those of the further risks as correlations of normal scores{anchor}."
        )
        yield info("score-correlations", message)
    for name, result in results.items():
        last = result.details["diversification"][-1]
        if last["benefit"] < -3 * (last["benefit_se"] or 0) - 1e-9 * abs(result.levels[-1].capital or 0):
            cause = "VaR is not subadditive" if result.measure == "var" else "for ES that can only be sampling error"
            if name == "copula" and terms.credit_distribution == "moment-matched":
                cause = "the moment-matched credit loss can have a heavier tail than the true one"
            elif name == "square-root":
                cause = "it leaves out negative capital"
            yield info("total-above-sum", f"The {name} total exceeds the simple sum: {cause}.")
