"""The bank's total with the loss of each group of loans beside it, scenario by scenario."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tailcap.aggregation.settings import CREDIT
from tailcap.core.guarantees import components
from tailcap.core.montecarlo.part import Outcome, Scenarios
from tailcap.core.montecarlo.sums import Sum
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.loans import Loans
from tailcap.numerics.arrays import Floats, Ints, sum_by
from tailcap.numerics.linear import product
from tailcap.numerics.streams import keyed
from tailcap.risks.loans.risk import CreditRisk
from tailcap.risks.loans.tranches.risk import RetainedRisk


class Grouped(Sum):
    """Its output is the total with each group at its scale. The rows after it are the groups' own losses, unscaled.

    Every loss is net of its expected loss. Each group is simulated as a book of its own, so that all together cost
    what the whole book does. Only the obligors that are tied to several groups are simulated with an output for each.

    Where tranches are sold, the loss is not linear in the scales. The rows are then its tangent at these scales, and
    still hold the mean of what is sold.
    """

    def __init__(self, total: Sum, risk: CreditRisk, group: Ints, scales: Floats) -> None:
        events, sales = risk.events, risk.scaled_sales(group, scales) if isinstance(risk, RetainedRisk) else []
        group = group if events.position is None else group[events.position]
        self._scales, self._expected = scales, sum_by(group, events.expected_losses, len(scales))
        self._sales, cell = sales, group.copy()
        for place, sale in enumerate(self._sales, 1):
            cell[sale.events] += place * len(scales)
        pieces = {f"{CREDIT} {place}": piece for place, piece in enumerate(_pieces(events, cell, risk))}
        whole = total.replacing(CREDIT, {name: part for name, (part, _) in pieces.items()})
        self._groups = {name: groups for name, (_, groups) in pieces.items()}
        members = [
            each._replace(mix=scales[self._groups[each.name] % len(scales)][None]) if each.name in pieces else each
            for each in whole.members
        ]
        super().__init__(members, whole.dimension)

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        count = len(self._scales)
        cells = np.zeros((1 + count * (1 + len(self._sales)), len(scenarios.forced)))
        losses, pools = cells[: 1 + count], cells[1 + count :].reshape(-1, count, cells.shape[1])
        losses[1:] = -self._expected[:, None]
        ratio: Floats | float = 0.0
        for index, (name, part, _, _) in enumerate(self.members):
            own, own_ratio = part.outcome(self._narrowed(index, scenarios), keyed(generator, name))
            if name in self._groups:
                cells[1 + self._groups[name]] += own[: part.outputs]
            else:
                losses[0] += own[0] - part.expected_loss
            if part.has_rare_events:
                ratio = ratio + own_ratio / len(self._eventful)
        for sale, pool in zip(self._sales, pools, strict=True):
            losses[1:] += sale.tangent(pool, product(self._scales[None], pool)[0])
        losses[0] += product(self._scales[None], losses[1:])[0]
        return Outcome(losses.copy() if self._sales else losses, ratio)


def _pieces(events: Events, group: Ints, risk: CreditRisk) -> Iterator[tuple[Loans, Ints]]:
    """Parts whose losses are independent given the factors, each with the groups that its outputs stand for."""
    component = components(events.book)
    some = np.empty(int(component.max()) + 1, np.int64)
    some[component] = group
    mixed = sum_by(component, 1.0 * (group != some[component]))[component] > 0
    piece = np.where(mixed, -1, group)
    order = np.argsort(piece, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(piece[order])) + 1):
        own = Events.of_defaults(replace(events.book, labels={}).take(rows), events.factors.take(rows))
        groups = np.unique(group[rows])
        layers = (group[rows] == groups[:, None]).astype(np.float64) if len(groups) > 1 else None
        yield Loans([own], risk.aim, layers), groups
