"""What aggregation needs to know of a loan book: the variance of its loss, and how it moves with the factors."""

import math

import numpy as np
from scipy.special import ndtr

from tailcap.aggregation.homogeneous import default_sensitivity, shock_discount
from tailcap.core.montecarlo.part import Aim
from tailcap.core.montecarlo.runner import SimulationSettings, simulate
from tailcap.core.notes import Note, info
from tailcap.credit.guarantees.double_default import DoubleDefault
from tailcap.credit.simulation.events import Events
from tailcap.credit.simulation.loans import Loans
from tailcap.credit.years.paths import PathEvents
from tailcap.numerics.arrays import Floats, inner
from tailcap.numerics.shock import latent_quantile, scale_quadrature

_VARIANCE_SCENARIOS = 2**12, 2**16  # the fewest and the most
_VARIANCE_WORK = 2e8  # events × scenarios


class CreditSensitivity:
    """Of a book whose loss is not certain."""

    def __init__(self, events: Events, may_simulate: bool = True) -> None:
        self.events, self.book, self.factors = events, events.book, events.factors
        self.groups = np.array([self.factors.group, self.factors.of_guarantors(self.book).group])
        self.notes: tuple[Note, ...] = ()
        self.is_rough = not (events.std or may_simulate)
        """Whether the `std` serves only to check the inputs."""
        self.std = events.std or (self._simulated_std() if may_simulate else self._rough_std())

    def _rough_std(self) -> float:
        """Of the loss that is linear in one factor for all, and of each event on its own."""
        own = np.abs(self.events.expected_losses * self.book.default_loss) * (1 - self.book.pd) / self.book.count
        return math.hypot(np.abs(self.sensitivities(math.inf, False)).sum(), math.sqrt(own.sum())) or 1.0

    def _simulated_std(self) -> float:
        scenarios = int(np.clip(_VARIANCE_WORK / len(self.book), *_VARIANCE_SCENARIOS))
        settings = SimulationSettings(scenarios=scenarios, threads=1, contributions=False)
        run = simulate(Loans([self.events], Aim(0.99)), (0.5, 0.9, 0.99), settings)
        sample, mean = run.samples[0], self.events.expected_loss
        variance = inner((sample.distribution.losses - mean) ** 2, sample.distribution.probabilities)
        error = sample.standard_error(slice(None), (sample.losses - mean) ** 2) / variance / 2
        message = (
            "The inter-risk correlation and its bounds rest on a simulated standard deviation of the credit loss, as "
            f"the exact one is out of reach. Their relative standard error is {error:.2%}."
        )
        self.notes = (info("simulated-standard-deviation", message),)
        return math.sqrt(variance)

    def sensitivities(self, market_freedom: float, common: bool) -> Floats:
        """Each event's covariance with a standardised market loss that follows one factor, through that factor alone.

        The two rows are for the `groups` of its obligor and of its guarantor.
        """
        book, out = self.book, np.zeros(self.groups.shape)
        if isinstance(self.events, PathEvents):
            out[0] = self.events.sensitivities() * shock_discount(market_freedom)
            return out
        out[0] = self._unguaranteed(market_freedom, common) * (1 - book.guaranteed)
        if book.has_guarantees:
            both = DoubleDefault(book, self.factors, self.events.lgd_threshold)
            slopes = sum(
                weight * _shock(scale, market_freedom, common) * x for scale, weight, x in both.sensitivities()
            )
            out[:, both.positions] += slopes * (book.exposure * book.guaranteed)[both.positions]
        return out

    def _unguaranteed(self, market_freedom: float, common: bool) -> Floats:
        if self.events.lgd_threshold is not None:
            return self._downturn_sensitivities(self.events.lgd_threshold, market_freedom, common)
        unit = default_sensitivity(self.book.pd, self.factors.degrees_of_freedom, market_freedom, common)
        return self.book.default_loss * self.factors.loading * unit

    def _downturn_sensitivities(self, lgd_threshold: Floats, market_freedom: float, common: bool) -> Floats:
        """Given the shock, the mean loss rate is a bivariate normal probability, and the factor moves both limits."""
        book, factors = self.book, self.factors
        threshold, root = latent_quantile(book.pd, factors.degrees_of_freedom), math.sqrt(factors.lgd_correlation)
        tie, c = factors.loading * root, lgd_threshold.clip(-40, 40)
        rest, total = np.sqrt(1 - tie**2), np.zeros(len(book))
        rarest = float(book.pd[book.pd > 0].min(initial=1))
        for scale, weight in zip(*scale_quadrature(factors.degrees_of_freedom, rarest), strict=True):
            d = (scale * threshold).clip(-1e3, 1e3)
            by_default = factors.loading * np.exp(-(d**2) / 2) * ndtr((c - tie * d) / rest)
            by_lgd = root * np.exp(-(c**2) / 2) * ndtr((d - tie * c) / rest)
            total += weight * _shock(scale, market_freedom, common) * (by_default + by_lgd)
        return book.exposure * total / math.sqrt(2 * math.pi)


def _shock(scale: float, market_freedom: float, common: bool) -> float:
    """What the market's shock makes of a covariance, given the scale of the book's."""
    return math.sqrt(1 - 2 / market_freedom) / scale if common else shock_discount(market_freedom)
