"""Credit, market and integrated risk of a bond portfolio, under each link function that is asked for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tailcap.core.book import Book
from tailcap.core.deviations import Deviations
from tailcap.core.errors import InputError
from tailcap.core.montecarlo.allocation import to_positions
from tailcap.core.montecarlo.results import certain_result, run_result
from tailcap.core.montecarlo.runner import SimulationSettings, simulate
from tailcap.core.result import DEFAULT_LEVELS, Allocation, Measure, Progress, Request, Result, Tail
from tailcap.numerics.arrays import Floats
from tailcap.risks.bonds.asymptotic import tabulate
from tailcap.risks.bonds.moments import LossMoments, loss_moments
from tailcap.risks.bonds.result import BondRisk, LinkRisk
from tailcap.risks.bonds.setup import Setup
from tailcap.risks.bonds.simulation import bond_part
from tailcap.risks.bonds.valuation import RISKS, Valuation

_DEEPEST_TAIL = 1e-10


def bond_risk(
    setup: Setup,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    measure: Measure = "var",
    progress: Progress | None = None,
    **simulation: Any,
) -> BondRisk:
    """The model of Lucas and Verhoef (2012), sections 2 to 4, extended to coupon bonds and single issuers.

    Means and standard deviations are exact. The tails of the three risks lie in different directions of the factors,
    so each is simulated on its own, with independent errors. Only integrated risk under the first link is allocated
    to the bonds. The model knows no rating migration, one spread for each cohort, and no options in the bonds.
    """
    options = SimulationSettings.parse(simulation)
    links: dict[str, LinkRisk] = {}
    for link, grades in setup.grades.items():
        results = []
        for index, valuation in enumerate(setup.valuations(link)):
            request = Request(levels, measure)
            allocate = options.contributions and valuation.risk == "integrated" and not links
            own = options.model_copy(update={"seed": len(RISKS) * options.seed + index, "contributions": allocate})
            results.append(_result(valuation, setup.method, request, own, progress))
        links[link] = LinkRisk.of(*results, link=link, value=float(valuation.value.sum()), grades=grades)
    return BondRisk.of_links(links, setup)


def _result(
    valuation: Valuation, method: str, request: Request, options: SimulationSettings, progress: Progress | None
) -> Result:
    simulated = method == "simulation"
    moments = loss_moments(valuation, granular=simulated, by_bond=options.contributions)
    if not moments.std:
        parts = moments.mean_parts
        allocation = None if parts is None else bond_allocation(valuation, moments, parts, parts)
        return certain_result(moments.mean, request, simulated=simulated, allocation=allocation)
    if not simulated:
        return _asymptotic(valuation, moments, request, options.contributions)
    run = simulate(bond_part(valuation, moments, granular=True), request.levels, options, progress)
    allocation, notes = None, run.notes
    if options.contributions:
        shares = to_positions(run, request.highest)
        allocation, notes = bond_allocation(valuation, moments, *shares[:3]), (*notes, *shares.notes)
    result = run_result(run, request, moments.std, allocation=allocation)
    return replace(result, notes=tuple(note.about(f"Bonds, {valuation.risk} risk") for note in notes))


def _asymptotic(valuation: Valuation, moments: LossMoments, request: Request, allocate: bool) -> Result:
    if not _DEEPEST_TAIL <= request.levels[0] <= request.highest <= 1 - _DEEPEST_TAIL:
        raise InputError(f"The bonds' asymptotic distribution ends {_DEEPEST_TAIL:g} short of the levels 0 and 1.")
    distribution, factors = tabulate(valuation)
    allocation = None
    if allocate:
        var, es = (valuation.by_bond(factors, weights) for weights in distribution.lines.tail_weights(request.highest))
        allocation = bond_allocation(valuation, moments, var, es)
    return request.result(
        moments.mean,
        moments.std,
        [Tail(var=var, es=es) for var, es in map(distribution.measures, request.levels)],
        details=distribution.curve(),
        distribution=distribution,
        allocation=allocation,
    )


def bond_allocation(
    valuation: Valuation, moments: LossMoments, var: Floats, es: Floats, deviations: Deviations | None = None
) -> Allocation:
    assert moments.mean_parts is not None
    extra = {"notional": valuation.portfolio.notional}
    return Allocation(as_book(valuation), moments.mean_parts, moments.std_parts, var, es, extra, deviations)


def as_book(valuation: Valuation) -> Book:
    """The bonds as positions whose exposure is their value today."""
    portfolio = valuation.portfolio
    pd = np.array([grade.physical.pd for grade in valuation.grades])[portfolio.cohort]
    columns = {"lgd": portfolio.lgd, "maturity": portfolio.maturity, "obligor": portfolio.issuer}
    columns |= {} if portfolio.pieces is None else {"count": portfolio.pieces}
    copies = {name: values.copy() for name, values in columns.items()}
    return Book.of(valuation.value.copy(), pd, **copies, labels=portfolio.labels, source="the bond portfolio")
