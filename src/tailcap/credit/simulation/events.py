"""What a loan book can lose, as default-like events on its obligors' latent variables."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from tailcap.core.book import Book
from tailcap.core.factor_model import FactorModel
from tailcap.core.montecarlo.allocation import Shares
from tailcap.core.notes import Note
from tailcap.core.result import Allocation
from tailcap.credit.downturn import lgd_thresholds
from tailcap.credit.guarantees.double_default import DoubleDefault, expected_losses
from tailcap.credit.simulation.moments import Covariances, covariances
from tailcap.credit.years.economy import Economy
from tailcap.numerics.arrays import Bools, Floats, Ints, inner, share, sum_by
from tailcap.numerics.bivariate import bivariate_normal_cdf
from tailcap.numerics.shock import latent_quantile, scale_quadrature


@dataclass(frozen=True, eq=False)
class Events:
    """Each row of `book` is an event with a probability and a cost. In default mode these are the positions."""

    book: Book
    factors: FactorModel
    positions: Book
    """The user's book, to which the losses are allocated."""
    position: Ints | None = None
    """The position of each event, unless they are the same."""
    certain: Floats | None = None
    """What each position loses beside its events."""
    is_default: Bools | None = None
    """The events that make up the loss from default, where there are others."""
    life: Floats | None = field(default=None, kw_only=True)
    """As for an `Allocation`."""

    @classmethod
    def of_defaults(cls, book: Book, factors: FactorModel) -> "Events":
        return cls(book, factors, book)

    @property
    def economy(self) -> Economy | None:
        """None where one draw of the factors stands for the whole horizon."""
        return None

    @property
    def dimension(self) -> int:
        """The factors of the model and then, under the t copula, one that sets the global shock."""
        return self.factors.directions.shape[1] + (not self.factors.gaussian)

    @property
    def offset(self) -> float:
        return 0.0 if self.certain is None else float(self.certain.sum())

    @cached_property
    def expected_losses(self) -> Floats:
        """Of each event, after its guarantee."""
        return expected_losses(self.book, self.factors, self.lgd_threshold if self.book.has_guarantees else None)

    @property
    def expected_loss(self) -> float:
        return float(self.expected_losses.sum()) + self.offset

    @cached_property
    def is_certain(self) -> bool:
        """Whether there is nothing to simulate."""
        book = self.book
        open_lgd = book.lgd_sd + self.factors.lgd_correlation * book.lgd * (1 - book.lgd)
        doubt = book.lgd * (1 - book.pd) + open_lgd
        if book.has_guarantees:
            fails = np.nan_to_num(book.guarantor_pd)
            doubt = doubt * (1 - book.guaranteed * (1 - fails)) + book.lgd * book.guaranteed * fails * (1 - fails)
        return not (book.exposure * book.pd * doubt).any()

    @cached_property
    def lgd_threshold(self) -> Floats | None:
        return lgd_thresholds(self.book, self.factors) if self.factors.lgd_correlation else None

    @cached_property
    def _covariances(self) -> Covariances:
        if self.is_certain:
            return Covariances(np.zeros(len(self.book)))
        return covariances(self.book, self.factors, self.lgd_threshold)

    @property
    def covariances(self) -> Floats | None:
        """Of each event's loss with the whole, where they are in reach."""
        return self._covariances.values

    @property
    def std_notes(self) -> tuple[Note, ...]:
        """Where the standard deviation is missing, or not quite exact."""
        return self._covariances.notes

    @property
    def std(self) -> float | None:
        return None if self.covariances is None else math.sqrt(max(self.covariances.sum(), 0))

    def of_positions(self, counts: Bools) -> "Events":
        """With losses on these positions alone. The events and their numbering stay."""
        kept = counts if self.position is None else counts[self.position]
        certain = None if self.certain is None else self.certain * counts
        return replace(self, book=replace(self.book, exposure=self.book.exposure * kept), certain=certain)

    def of_events(self, kept: Bools) -> "Events":
        """With the losses of these events alone, and none beside them."""
        return replace(self, book=replace(self.book, exposure=self.book.exposure * kept), certain=None)

    def write_offs(self, chosen: Bools) -> Bools:
        """The events that cost these positions' exposure × LGD. Under migration it is the last of each."""
        if self.position is None:
            return chosen
        return chosen[self.position] & ((np.diff(self.position, append=-1) != 0) | (self.is_default is None))

    def by_position(self, values: Floats) -> Floats:
        return values if self.position is None else sum_by(self.position, values, len(self.positions))

    def allocation(self, shares: Shares | None, std: Floats | None) -> Allocation:
        """The events' contributions, summed for each position. Without `shares`, the loss is certain."""
        expected = self.expected_losses
        var, es, deviations = (expected, expected, None) if shares is None else shares[:3]
        if (position := self.position) is None:
            return Allocation(self.positions, expected, std, var, es, deviations=deviations, life=self.life)
        size, certain = len(self.positions), 0.0 if self.certain is None else self.certain
        figures = {"expected_loss": expected, "var": var, "es": es}
        expected, var, es = (sum_by(position, values, size) + certain for values in figures.values())
        return Allocation(
            self.positions,
            expected,
            None if std is None else sum_by(position, std, size),
            var,
            es,
            {
                f"default_{name}": sum_by(position, values * self.is_default, size)
                for name, values in figures.items()
                if self.is_default is not None
            },
            deviations and deviations.summed(position, size),
            self.life,
        )

    def given(self, mean: Floats, root: Floats) -> "Events | None":
        """Where the factors are `mean + root @ Z`, a Gaussian model is again one, with other PDs and loadings.

        Under a shock or downturn LGD it is not.
        """
        factors = self.factors
        if self.is_certain:
            return self
        if not factors.gaussian or factors.lgd_correlation:
            return None
        book = self.book
        pd, loading = _given(book.pd, factors, mean, root)
        if book.has_guarantees:
            theirs, their_loading = _given(book.guarantor_pd, factors.of_guarantors(book), mean, root)
            book, factors = replace(book, guarantor_pd=theirs), replace(factors, guarantor_loading=their_loading)
        left = factors.directions @ root
        length = np.linalg.norm(left, axis=1, keepdims=True)
        directions = np.where(length > 1e-9, share(left, length), factors.directions)
        return replace(
            self, book=replace(book, pd=pd), factors=replace(factors, loading=loading, directions=directions)
        )

    def expected_given(self, mean: Floats, root: Floats) -> float:
        """The expected loss where the factors are `mean + root @ Z`. The shock is none of those that move."""
        book, factors = self.book, self.factors
        shift, variance, spread = _moments(factors, mean, root)
        threshold = latent_quantile(book.pd, factors.degrees_of_freedom)
        tie, lgd_spread = math.sqrt(factors.lgd_correlation), np.sqrt(1 - factors.lgd_correlation * (1 - variance))
        scales, weights = scale_quadrature(factors.degrees_of_freedom, book.pd[book.pd > 0].min(initial=1))
        total, unguaranteed = self.offset, book.exposure * (1 - book.guaranteed)
        if book.has_guarantees:
            both = DoubleDefault(book, factors, self.lgd_threshold)
            total += inner((book.exposure * book.guaranteed)[both.positions], both.loss_rate(mean, root))
        for scale, weight in zip(scales, weights, strict=True):
            default = (scale * threshold - factors.loading * shift) / spread
            if self.lgd_threshold is None:
                rate = book.lgd * ndtr(default)
            else:
                correlation = factors.loading * tie * variance / (spread * lgd_spread)
                rate = bivariate_normal_cdf(default, (self.lgd_threshold - tie * shift) / lgd_spread, correlation)
            total += weight * inner(unguaranteed, rate)
        return total


def _given(pd: Floats, factors: FactorModel, mean: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The PDs and loadings of a Gaussian model whose factors are `mean + root @ Z`."""
    shift, variance, spread = _moments(factors, mean, root)
    loading = np.minimum(factors.loading * np.sqrt(variance) / spread, 1)
    return ndtr((latent_quantile(pd, math.inf) - factors.loading * shift) / spread), loading


def _moments(factors: FactorModel, mean: Floats, root: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean and variance of each event's own factor, and the deviation of its latent variable."""
    size = factors.directions.shape[1]
    variance = ((factors.directions @ root[:size]) ** 2).sum(axis=1)[factors.group]
    spread = np.sqrt(np.maximum(1 - factors.loading**2 * (1 - variance), 1e-14))
    return (factors.directions @ mean[:size])[factors.group], variance, spread
