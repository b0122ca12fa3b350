"""Joint simulation of all parts on common factors (Böcker and Hillebrand 2008, section 2.2)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tailcap.aggregation.bank import Bank
from tailcap.aggregation.formulas import Aggregate, Portions
from tailcap.aggregation.homogeneous import shock_discount
from tailcap.aggregation.marginals import Normal, StudentT
from tailcap.aggregation.roles import DefaultLoss
from tailcap.aggregation.scored import KnownLoss
from tailcap.core.deviations import Deviations
from tailcap.core.horizon import year_ends
from tailcap.core.montecarlo.allocation import Shares, to_members, to_positions_of
from tailcap.core.montecarlo.results import run_result
from tailcap.core.montecarlo.runner import Run, SimulationSettings, simulate
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.core.montecarlo.years import years_of
from tailcap.core.notes import Note, once
from tailcap.core.result import Allocation, Progress, Request
from tailcap.credit.simulation.loans import Loans
from tailcap.numerics.arrays import Floats


def by_simulation(
    bank: Bank, request: Request, settings: SimulationSettings, progress: Progress | None, with_years: bool = False
) -> Aggregate:
    """The stopping rule and the importance sampling aim at the total. Positions share out their part's share of it.

    `with_years` adds the loss up to each earlier year's end, on the same paths of the economy.
    """
    dates = year_ends(bank.horizon)[::-1]
    totals = [bank.total, *(bank.until(date).total for date in dates[1:] if with_years)]
    total = _on_the_same_paths(totals) if with_years else bank.total
    run = simulate(total, request.levels, settings.apart(0), progress)
    members = [to_members(run, total, level) for level in request.levels]
    std = std_parts = None
    if exact := covariances(bank):
        std = math.sqrt(exact[1])
        std_parts = exact[0] / std
    notes: list[Note] = list(run.notes)
    shares = _allocations(bank, run, total, request.highest, members[-1], std_parts, notes)
    allocations = dict(shares) if settings.contributions else {}
    result = run_result(
        run, request, std, allocation=allocations.get(bank.names[0]) if bank.credit_market.sensitivity else None
    )
    if with_years:
        result = replace(result, years=years_of(run, request, dates, totals))
    return Aggregate(result, [Portions.of(shares) for shares in members], allocations=allocations).noting(
        *(note.about("Joint simulation") for note in once(notes))
    )


def _on_the_same_paths(totals: Sequence[Sum]) -> Sum:
    """Each total is an output. The first keeps its members in their places, so that it can be allocated."""
    own, earlier, outputs = [], list[Member](), np.eye(len(totals))[:, :, None]
    for member in totals[0].members:
        versions = [total[member.name] for total in totals]
        if all(each.part is member.part for each in versions):
            own.append(member)
        elif loans := [each.part for each in versions if type(each.part) is Loans]:
            own.append(member._replace(part=Loans.layered(loans)))
        else:
            own.append(member._replace(mix=outputs[0]))
            earlier += (x._replace(name=f"{x.name} {k}", mix=outputs[k]) for k, x in enumerate(versions) if k)
    return Sum([*own, *earlier], max(total.dimension for total in totals))


def _allocations(
    bank: Bank, run: Run, total: Sum, level: float, members: Shares, std_parts: Floats | None, notes: list[Note]
) -> Iterator[tuple[str, Allocation]]:
    for index, (name, risk) in enumerate(bank.holdings.items()):
        if risk.positions is None:
            errors = Deviations(members.deviations.values[:, :, index, None])
            yield name, Allocation.whole(name, risk.part.expected_loss, members.var[index], members.es[index], errors)
        else:
            shares = to_positions_of(run, total, index, level, members)
            notes += (note.about(name) for note in shares.notes)
            yield name, risk.allocation(shares, std_parts) if isinstance(risk, DefaultLoss) else risk.allocation(shares)


def covariances(bank: Bank) -> tuple[Floats, float] | None:
    """Each credit event's covariance with the total, and the total's variance, where all else is linear."""
    credit, others = (
        bank.credit_market.sensitivity,
        list(bank.holdings.values())[bank.credit_market.sensitivity is not None :],
    )
    linear = [
        risk.marginal
        for risk in others
        if isinstance(risk, KnownLoss) and (isinstance(risk.marginal, Normal) or risk.part.dimension > 1)
    ]
    own = credit.events.covariances if credit else np.zeros(0)
    if own is None or len(linear) < len(others) or (credit and bank.total.members[0].part.std() is None):
        return None
    by_event, directions = own.copy(), bank.space.scores[len(bank.holdings) - len(others) :]
    scales = []
    for marginal, direction in zip(linear, directions, strict=True):
        freedom = marginal.freedom if isinstance(marginal, StudentT) else math.inf
        scales.append(marginal.std * shock_discount(freedom))
        if credit:
            factors = credit.events.factors
            common = math.isfinite(freedom) and bank.credit_market.shares_shock
            along = (factors.directions * direction[: factors.directions.shape[1]]).sum(axis=1)[credit.groups]
            by_event -= marginal.std * (along * credit.sensitivities(freedom, common)).sum(axis=0)
    among = np.outer(scales, scales) * (directions @ directions.T)
    np.fill_diagonal(among, [marginal.std**2 for marginal in linear])
    variance = float(2 * by_event.sum() - own.sum() + among.sum())
    return (by_event, variance) if variance > 0 else None
