"""Bonds as a part of the bank."""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from tailcap.calibration.links import Link, factor_nodes, probability
from tailcap.core.montecarlo.part import Outcome, Part, Replay, Scenarios
from tailcap.core.obligors import PRIVATE, OwnNoise
from tailcap.credit.simulation.crossings import Crossings, Forced
from tailcap.numerics.arrays import Floats, Ints, inner, share, sum_by
from tailcap.risks.bonds.issuers import Issuers, Tally, default_losses
from tailcap.risks.bonds.moments import LossMoments
from tailcap.risks.bonds.strips import Strips
from tailcap.risks.bonds.valuation import State, Valuation, hazards, spread_directions

_FEW_ISSUERS = 300  # cohorts of so few are simulated issuer by issuer, which lets the sampling force single defaults
_BLOCK_NUMBERS = 1e6
_CERTAIN = 40.0  # the probit of a PD of 1
_LARGEST_BLOCK = 2048  # with two factors, a few thousand scenarios often suffice; the runner draws two blocks at least


def bond_part(
    valuation: Valuation, moments: LossMoments, granular: bool, offset: float = 0.0, noise: OwnNoise | None = None
) -> "BondLoss":
    """Without `granular`, the bonds are infinitely many. `offset` is a further, certain loss.

    `noise` is that of each bond's issuer, where other parts hold some of them.
    """
    pieces = valuation.portfolio.pieces
    if not granular:
        return BondLoss(valuation, moments, offset)
    if pieces is None:
        return HoldingsLoss(valuation, moments, offset, np.arange(len(valuation.portfolio)), noise)
    if pieces.sum() > _FEW_ISSUERS:
        return CohortLoss(valuation, moments, offset)
    single, curve, horizon = valuation.portfolio.one_by_one(pieces.astype(np.int64)), valuation.curve, valuation.horizon
    valuation = Valuation(single, Strips.of(single, curve, horizon), valuation.grades, curve, horizon, valuation.risk)
    return HoldingsLoss(valuation, moments, offset, single.cohort)


class BondLoss(Part):
    """The loss of infinitely many bonds, to which the subclasses add the defaults of single issuers.

    It includes a year's interest, so its ES may lie near 0. The precision is therefore relative to ES less the mean.
    """

    def __init__(self, valuation: Valuation, moments: LossMoments, offset: float) -> None:
        self.valuation, self._moments, self.dimension = valuation, moments, valuation.dimension
        self.offset, self.baseline = offset, moments.mean + offset
        self.expected_loss = self.baseline
        if moments.mean_parts is not None:
            self.expected_losses = moments.mean_parts
        self.block_size = int(np.clip(2 ** round(math.log2(_BLOCK_NUMBERS / valuation.width)), 256, _LARGEST_BLOCK))
        if valuation.risk == "credit":
            self.largest_loss = valuation.loss_if_all_default()
        self._pd = np.array([[grade.physical.pd] for grade in valuation.grades])
        portfolio, grades = valuation.portfolio, len(valuation.grades)
        lines, line = np.unique(portfolio.issuer * grades + portfolio.cohort, return_inverse=True)
        size = portfolio.lgd * valuation.value
        squares = sum_by(line, size if portfolio.pieces is None else size / np.sqrt(portfolio.pieces)) ** 2
        self._sizes = np.array([sum_by(portfolio.cohort, size), sum_by(lines % grades, squares)])[:, :, None]

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        return Outcome(self.mean(scenarios.factors)[None])

    def mean(self, factors: Floats) -> Floats:
        return self.valuation.mean_loss(factors) + self.offset

    def std(self) -> float:
        return self._moments.std

    def tally(self, replay: Replay) -> Floats:
        return np.ravel([self.valuation.by_bond(replay.scenarios.factors, row) for row in replay.tail_weights])

    def room_to_adjust(self, shares: Floats) -> Floats:
        """In proportion to each bond's part of the standard deviation."""
        assert self._moments.std_parts is not None
        return np.abs(self._moments.std_parts)

    def guide(self, factors: Floats) -> Floats:
        """The mean loss or, if more, a bad outcome of the defaults alone.

        Defaults tend to come with falling rates, whose gains would hide this second cause of large losses.
        """
        losses = self.mean(factors) - self.expected_loss
        if self.valuation.risk != "integrated":
            return losses
        pd = -np.expm1(-self.valuation.horizon * hazards(self.valuation.physical, factors))
        mean, variance = (self._sizes * [pd - self._pd, pd * (1 - pd)]).sum(axis=1)
        return np.maximum(losses, mean + 2 * np.sqrt(variance))

    def candidate_directions(self) -> Floats:
        """With two factors, the peaks of the guide on a near and a far circle, and the directions beside them."""
        if self.dimension == 1:
            return super().candidate_directions()
        if self.dimension > 2:
            return spread_directions(self.dimension, 8).T
        circle = spread_directions(2, 48)
        guide = self.guide(np.hstack([3 * circle, 5 * circle])).reshape(2, -1)
        peaks = np.flatnonzero(((guide >= np.roll(guide, 1, 1)) & (guide >= np.roll(guide, -1, 1))).any(axis=0))
        return circle.T[np.unique((peaks[:, None] + [-5, 0, 5]) % circle.shape[1])]

    def _without_defaults(self, replay: Replay, weights: Floats) -> Floats:
        return np.array([self.valuation.by_bond(replay.scenarios.factors, row, defaults=False) for row in weights])


class CohortLoss(BondLoss):
    """Each grade is one bond, held in equal parts from a number of issuers. Their defaults are binomial."""

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        state = self.valuation.state(scenarios.factors)
        at_risk = self.valuation.at_risk(state)
        losses = self.valuation.loss_without_defaults(state, at_risk) + self.offset
        return Outcome(sum(self._default_losses(state, at_risk, generator), losses)[None])

    def tally(self, replay: Replay) -> Floats:
        state, weights = self.valuation.state(replay.scenarios.factors), replay.tail_weights
        losses = self._default_losses(state, self.valuation.at_risk(state), replay.generator)
        defaults = np.column_stack([(weights * row).sum(axis=1) for row in losses])
        return (defaults + self._without_defaults(replay, weights)).ravel()

    def _default_losses(self, state: State, at_risk: Floats, generator: np.random.Generator) -> Iterator[Floats]:
        """Cohort by cohort, thin out the survivors from one payment date to the next."""
        portfolio, paid = self.valuation.portfolio, self.valuation.strips.paid
        assert portfolio.pieces is not None
        for cohort, (hazard, issuers) in enumerate(zip(state.hazard, portfolio.pieces, strict=True)):
            own = paid.bond == cohort
            times = [*paid.time[own], self.valuation.horizon]
            amounts = [*(portfolio.lgd[cohort] * paid.amount[own]), at_risk[cohort]]
            loss, defaults, before = np.zeros(len(hazard)), np.zeros(len(hazard), np.int64), 0.0
            for time, amount in zip(times, amounts, strict=True):
                if math.isinf(issuers) or not self.valuation.physical:
                    loss -= amount * np.expm1(-time * hazard)
                else:
                    defaults += generator.binomial(int(issuers) - defaults, -np.expm1((before - time) * hazard))
                    loss += amount * defaults / issuers
                before = time
            yield loss


class HoldingsLoss(BondLoss):
    """Real bonds. The rare events are the defaults of issuers, the large ones above all.

    With a forced default, the factors are drawn around their mean given a default in that grade. The event ratio is
    the exact density ratio of this way of drawing.
    """

    def __init__(
        self, valuation: Valuation, moments: LossMoments, offset: float, owner: Ints, noise: OwnNoise | None = None
    ) -> None:
        """`owner` is the position to which each bond's loss is allocated."""
        super().__init__(valuation, moments, offset)
        self.issuers = issuers = Issuers.of(valuation, noise)
        self._owner, ones = owner, np.ones(len(issuers.grade))
        self._crossings = Crossings(0 * ones, -ones, issuers.grade, noise=issuers.noise, names=issuers.issuer)
        """The driver of a line is the probit of its grade's PD."""
        links = [grade.physical for grade in valuation.grades]
        self._shift = np.array([_mean_given_default(link) for link in links]).T[: self.dimension]

        prices = valuation.state(np.zeros((self.dimension, 1))).risky[issuers.grade, 0]
        early = sum_by(issuers.line_of_bond[issuers.payment_bond], issuers.payment_at_risk, len(prices))
        size = np.maximum((issuers.late * prices).sum(axis=1) + early, 0)
        appeal = self._pd[issuers.grade, 0] * share(size, size.max()) ** 2 * (issuers.noise.key == PRIVATE)
        self._forcing = share(appeal, appeal.sum())
        self._cumulative = np.cumsum(self._forcing)
        self.has_rare_events = bool(valuation.physical and self._forcing.any())

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        return self.following(self, scenarios, generator)

    def following(self, leader: "HoldingsLoss", scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        """The outcome where the forced events are defaults in `leader`, which has the same issuers."""
        state, nothing = self.valuation.state(scenarios.factors), Tally.empty(self.issuers, np.empty((0, 0)))
        losses, ratio = self._defaults(scenarios, state, leader, generator, nothing)
        losses += self.valuation.loss_without_defaults(state, self.valuation.at_risk(state)) + self.offset
        return Outcome(losses[None], ratio)

    def shares_random_numbers(self, other: Part) -> bool:
        if not isinstance(other, HoldingsLoss):
            return False
        own, theirs = self.issuers, other.issuers
        return np.array_equal(own.issuer, theirs.issuer) and np.array_equal(own.noise.key, theirs.noise.key)

    @classmethod
    def layered(cls, parts: Sequence["HoldingsLoss"]) -> Part:
        return _Versions(parts)

    def tally(self, replay: Replay) -> Floats:
        issuers, weights = self.issuers, replay.tail_weights
        state, tally = self.valuation.state(replay.scenarios.factors), Tally.empty(issuers, weights)
        self._defaults(replay.scenarios, state, self, replay.generator, tally)
        sums = np.einsum("rbt,bt->rb", tally.prices[:, issuers.line_of_bond], self.valuation.late_at_risk)
        sums += [sum_by(issuers.payment_bond, row, sums.shape[1]) for row in tally.payments]
        sums += self._without_defaults(replay, weights)
        return np.ravel([sum_by(self._owner, row) for row in sums])

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        line = np.searchsorted(self._cumulative, np.clip(uniforms, 1e-300, 1) * self._cumulative[-1])
        noise = generator.standard_normal((self.dimension, len(line)))
        return Scenarios(noise + self._shift[:, self.issuers.grade[line]], line)

    def _defaults(
        self, scenarios: Scenarios, state: State, leader: "HoldingsLoss", generator: np.random.Generator, tally: Tally
    ) -> Floats:
        factors, forced = scenarios
        out = np.zeros((2, len(forced)))
        if self.valuation.physical:
            pd = -np.expm1(-self.valuation.horizon * state.hazard)
            shift = self._shift[:, :, None]
            scale = np.exp((shift * (factors[:, None] - shift / 2)).sum(axis=0)) / np.maximum(pd, 1e-250)
            led = state.hazard if leader is self else hazards(leader.valuation.physical, factors)
            below = -np.expm1(-self.valuation.horizon * led[leader.issuers.grade[forced], np.arange(len(forced))])
            forcing = Forced(np.where(forced < 0, -1, self.issuers.issuer[forced]), below)
            for defaults in self._crossings.find(ndtri(pd).clip(-_CERTAIN, _CERTAIN), generator, forced=forcing):
                default_losses(self.issuers, defaults, state.hazard, state.risky, self._forcing, scale, tally, out)
        return out


class _Versions(Part):
    """Holdings whose issuers draw the same numbers. The first has the rare events."""

    def __init__(self, parts: Sequence[HoldingsLoss]) -> None:
        self._parts, first = parts, parts[0]
        self.outputs, self.dimension, self.block_size = len(parts), first.dimension, first.block_size
        self.expected_loss, self.baseline = first.expected_loss, first.baseline
        self.has_rare_events = first.has_rare_events

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        outcomes = [part.following(self._parts[0], scenarios, copy.deepcopy(generator)) for part in self._parts]
        return Outcome(np.vstack([losses for losses, _ in outcomes]), outcomes[0].event_ratio)

    def mean(self, factors: Floats) -> Floats:
        return np.mean([part.mean(factors) for part in self._parts], axis=0)

    def guide(self, factors: Floats) -> Floats:
        return np.mean([part.guide(factors) for part in self._parts], axis=0)

    def candidate_directions(self) -> Floats:
        return self._parts[0].candidate_directions()

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        return self._parts[0].force_events(uniforms, generator)


def _mean_given_default(link: Link) -> Floats:
    nodes, weights = factor_nodes(link.slope)
    moment = inner(weights * nodes, probability(link.name, link.intercept + link.slope * nodes))
    return share(moment * np.array([link.cycle, link.rate, 0.0]), link.slope * link.pd)
