"""The portfolio at the horizon, given the default cycle and the shocks to the riskless curve.

Under recovery of treasury (Lucas and Verhoef 2012, theorem 1) a payment has a safe part, 1 − LGD, and a part at
risk, which is lost if the issuer defaults before it is due. The loss is today's value less the value at the horizon
and the cash received until then (equation 8). Given the factors, an issuer defaults at a constant hazard rate.

Shapes: G grades, S scenarios, T tenors, B bonds.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from tailcap.calibration.links import Link, hazard
from tailcap.calibration.vasicek import Vasicek
from tailcap.numerics.arrays import Floats, sum_by
from tailcap.risks.bonds.grades import Grade
from tailcap.risks.bonds.portfolio import Portfolio
from tailcap.risks.bonds.strips import Flows, Strips

Risk = Literal["credit", "market", "integrated"]
RISKS: tuple[Risk, ...] = ("credit", "market", "integrated")

FACTORS = ("cycle", "rate", "slope")
"""The default cycle, high in good years; the short rate's shock; and what raises long yields beyond that."""

_CHUNK = 2**18  # numbers in a temporary array


class State(NamedTuple):
    """The world at the horizon. Prices that are the same in every scenario have S = 1."""

    hazard: Floats
    """The physical default rate; (G, S)."""
    discount: Floats
    """The price of a riskless zero; (S, T)."""
    risky: Floats
    """The price of a surviving issuer's zero that would recover nothing; (G, S, T)."""


class Valuation:
    """One risk of one portfolio. Credit risk keeps today's curve and spreads; market risk has no defaults.

    Factors have shape (dimension, S): as many of `FACTORS` as anything depends on.
    """

    def __init__(
        self, portfolio: Portfolio, strips: Strips, grades: Sequence[Grade], curve: Vasicek, horizon: float, risk: Risk
    ) -> None:
        self.portfolio, self.strips, self.grades, self.horizon, self.risk = portfolio, strips, grades, horizon, risk
        self.curve = curve
        self.physical = [grade.physical for grade in grades] if risk != "market" else []
        self.risk_neutral = [grade.risk_neutral for grade in grades] if risk != "credit" else []
        mean, responses = (curve.today, np.zeros((len(curve.today), 1))) if risk == "credit" else curve.outlook(horizon)
        level, durations = curve.coefficients(strips.late.tenors)
        self._log_discount, falls = level - mean @ durations, responses.T @ durations
        self.rate_slopes = np.abs(falls).max(axis=1, initial=0)
        """The largest change of a logarithmic price for one unit of each shock to the curve."""
        self._falls = falls[: len(np.trim_zeros(self.rate_slopes, "b"))]
        self.dimension = 1 + max(len(self._falls), any(link.rate for link in self.physical + self.risk_neutral))

        self._initial_survival, lgd = 1 - np.array([grade.initial_pd for grade in grades]), portfolio.lgd
        self.value = sum_by(strips.flows.bond, present_values(portfolio, strips.flows, grades, curve))
        """Each bond's value today, accrued interest included."""
        self._unpaid = self.value - strips.early.amounts.sum(axis=1)
        self._safe = (1 - lgd)[:, None] * strips.late.amounts
        self.late_at_risk = lgd[:, None] * strips.late.amounts
        self._early_at_risk = lgd[:, None] * strips.early.amounts

        members = [portfolio.cohort == grade for grade in range(len(grades))]
        self._total_unpaid, self._total_safe = self._unpaid.sum(), self._safe.sum(axis=0)
        self._late_by_grade = np.array([self.late_at_risk[member].sum(axis=0) for member in members])
        self._early_by_grade = np.array([self._early_at_risk[member].sum(axis=0) for member in members])
        self.width = len(grades) * (len(strips.late.tenors) + len(strips.early.tenors))
        """The numbers that make up one scenario."""

    def state(self, factors: Floats) -> State:
        tenors = self.strips.late.tenors
        shocks = zip(factors[1:, :, None], self._falls, strict=False)
        discount = np.exp(self._log_discount[None] - sum(shock * fall for shock, fall in shocks))
        if self.risk_neutral:
            survival = np.exp(hazards(self.risk_neutral, factors)[:, :, None] * -tenors)
        else:
            survival = self._initial_survival[:, None, None] ** tenors
        survival *= discount
        physical = hazards(self.physical, factors) if self.physical else np.zeros((len(self.grades), factors.shape[1]))
        return State(physical, discount, survival)

    def at_risk(self, state: State) -> Floats:
        """What each grade's payments after the horizon lose if all its issuers default; (G, S)."""
        return np.einsum("gst,gt->gs", state.risky, self._late_by_grade)

    def loss_without_defaults(self, state: State, at_risk: Floats) -> Floats:
        return self._total_unpaid - np.einsum("st,t->s", state.discount, self._total_safe) - at_risk.sum(axis=0)

    def loss_if_all_default(self) -> float:
        """At once, and with all factors at 0. Under credit risk no loss is larger."""
        state = self.state(np.zeros((self.dimension, 1)))
        at_risk = self.at_risk(state)
        lost = (at_risk[:, 0] + self._early_by_grade.sum(axis=1))[state.hazard[:, 0] > 0]
        return float(self.loss_without_defaults(state, at_risk)[0] + lost.sum())

    def mean_loss(self, factors: Floats) -> Floats:
        """The expected loss given the factors, which is the loss of an infinitely fine portfolio; (S,)."""
        losses = np.empty(factors.shape[1])
        for part in chunks(len(losses), self.width):
            state = self.state(factors[:, part])
            at_risk = self.at_risk(state)
            losses[part] = self.loss_without_defaults(state, at_risk)
            if self.physical:
                losses[part] -= (at_risk * np.expm1(-self.horizon * state.hazard)).sum(axis=0)
                if self._early_by_grade.size:
                    losses[part] += np.einsum("gst,gt->s", self._early_pd(state), self._early_by_grade)
        return losses

    def by_bond(self, factors: Floats, weights: Floats, *, defaults: bool = True) -> Floats:
        """The weighted sum over scenarios of each bond's mean loss, or of its loss without `defaults`; (B,)."""
        discount, risky, early = map(np.zeros_like, (self._total_safe, self._late_by_grade, self._early_by_grade))
        used = np.flatnonzero(weights)
        for part in chunks(len(used), self.width):
            state, weight = self.state(factors[:, used[part]]), weights[used[part]]
            surviving = weight * np.exp(-self.horizon * defaults * state.hazard)
            discount += (weight[:, None] * state.discount).sum(axis=0)
            risky += (surviving[:, :, None] * state.risky).sum(axis=1)
            if defaults:
                early += np.einsum("gst,s->gt", self._early_pd(state), weight)
        grade = self.portfolio.cohort
        kept = (self._safe * discount + self.late_at_risk * risky[grade]).sum(axis=1)
        return self._unpaid * weights.sum() - kept + (self._early_at_risk * early[grade]).sum(axis=1)

    def _early_pd(self, state: State) -> Floats:
        return -np.expm1(state.hazard[:, :, None] * -self.strips.early.tenors)


def present_values(portfolio: Portfolio, flows: Flows, grades: Sequence[Grade], curve: Vasicek) -> Floats:
    """Of each payment today, at the riskless curve and its cohort's spread."""
    bond, time, amount = flows
    survival = (1 - np.array([grade.initial_pd for grade in grades]))[portfolio.cohort][bond] ** time
    return amount * curve.discount(time) * (1 - portfolio.lgd[bond] * (1 - survival))


def spread_directions(dimension: int, steps: int) -> Floats:
    """Unit vectors all around in two or three dimensions, 1 / `steps` of a turn apart; (dimension, directions)."""
    turn = np.linspace(0, 2 * np.pi, steps, endpoint=False)
    if dimension == 2:
        return np.array([np.cos(turn), np.sin(turn)])
    turn, tilt = (axis.ravel() for axis in np.meshgrid(turn, np.linspace(-np.pi / 2, np.pi / 2, steps // 2 + 1)))
    return np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` scenarios that are small enough for the cache."""
    step = max(_CHUNK // max(width, 1), 1)
    return (slice(first, first + step) for first in range(0, count, step))


def hazards(links: Sequence[Link], factors: Floats) -> Floats:
    """Of links of one kind; (G, S)."""
    coefficients = np.array([link.coefficients for link in links])[:, :, None]
    predictor = coefficients[:, 0] + coefficients[:, 1] * factors[0]
    if len(factors) > 1:
        predictor += coefficients[:, 2] * factors[1]
    return hazard(links[0].name, predictor)
